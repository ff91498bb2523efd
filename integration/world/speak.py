"""Usage: speak.py HOST PORT PIECE... Sends the pieces one by one, and prints all that comes back.
A piece is text with Python's escapes, or hello:NAME for a ClientHello in records of seven bytes."""
import codecs
import socket
import ssl
import sys
import time


def hello(name):
    sent = ssl.MemoryBIO()
    try:
        ssl.create_default_context().wrap_bio(ssl.MemoryBIO(), sent, server_hostname=name).do_handshake()
    except ssl.SSLWantReadError:
        pass
    message = sent.read()[5:]
    return b"".join(b"\x16\3\1\0" + bytes([len(part)]) + part for part in (message[at:at + 7] for at in range(0, len(message), 7)))


host, port, *pieces = sys.argv[1:]
own = socket.create_connection((host, int(port)), timeout=3)
received = b""
try:
    for piece in pieces:
        data = hello(piece[6:]) if piece.startswith("hello:") else codecs.escape_decode(piece)[0]
        for half in data[:len(data) // 2], data[len(data) // 2:]:
            own.sendall(half)
            time.sleep(0.2)
    while more := own.recv(65536):
        received += more
        own.settimeout(1)
except OSError:
    pass
print(repr(received)[2:-1])
