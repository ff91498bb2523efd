"""Usage: stream.py ADDRESS... Connects to port 5432 of each address over and over, and keeps one connection to each busy, until /tmp/stop is there.
Prints, for each, how many connections worked and failed, and whether the kept one lasted."""
import contextlib
import json
import os
import socket
import sys
from concurrent.futures import ThreadPoolExecutor


def answers(own):
    try:
        own.sendall(b"?")
        return bool(own.recv(99))
    except OSError:
        return False


def connected(address):
    own = socket.socket()
    own.settimeout(5)
    with contextlib.suppress(OSError):
        own.connect((address, 5432))
    return own


def stream(address):
    kept, counts = connected(address), {"worked": 0, "failed": 0, "lasted": True}
    while not os.path.exists("/tmp/stop"):
        with connected(address) as own:
            counts["worked" if answers(own) else "failed"] += 1
        counts["lasted"] = counts["lasted"] and answers(kept)
        open("/tmp/started", "w").close()
    return counts


with ThreadPoolExecutor(len(sys.argv)) as pool:
    print(json.dumps(list(pool.map(stream, sys.argv[1:]))))
