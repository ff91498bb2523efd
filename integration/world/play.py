"""Usage: play.py HOST DIRECT_PORT TLS_PORT HTTP_PORT SEEDS, in a container's cgroup and network, with the world's network and its own as descriptors 3 and 4.
Holds both ends of a direct and of a relayed connection, and takes the same seeded steps on each. Prints, for each seed, the steps and
what the ends last saw on both."""
import ctypes
import hashlib
import json
import os
import random
import select
import socket
import ssl
import struct
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

HOST, NAME = sys.argv[1], "play.test"
DIRECT, TLS, HTTP, SEEDS = map(int, sys.argv[2:])
SO_ATTACH_FILTER, SO_DETACH_FILTER, TCP_CLOSE = 26, 27, 7
# The sidecar takes two sweeps to find a reset on a socket that it has read to its end.
PATIENCE = 25
DROP_ALL = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))
STEPS = ["send"] * 4 + ["stall", "outage", "idle", "half-close", "half-close", "close", "reset"]

setns = ctypes.CDLL(None).setns
assert setns(3, 0) == 0
listeners = {port: socket.create_server((HOST, port)) for port in (DIRECT, TLS, HTTP)}
assert setns(4, 0) == 0
connecting = threading.Lock()


def hello():
    sent = ssl.MemoryBIO()
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).wrap_bio(ssl.MemoryBIO(), sent, server_hostname=NAME).do_handshake()
    except ssl.SSLWantReadError:
        pass
    return sent.read()


def records(data):
    parts = (data[at:at + 16000] for at in range(0, len(data), 16000))
    return b"".join(b"\x17\3\3" + struct.pack("!H", len(part)) + part for part in parts)


class End:
    def __init__(self, sock):
        sock.setblocking(False)
        self.sock, self.unsent, self.count, self.hash, self.ending = sock, memoryview(b""), 0, hashlib.md5(), None
        self.is_stalled = self.is_shut = False

    def work(self):
        if self.sock.fileno() < 0:
            return
        try:
            while self.unsent:
                self.unsent = self.unsent[self.sock.send(self.unsent):]
        except BlockingIOError:
            pass
        except OSError:
            self.unsent, self.ending = b"", self.ending or "reset"
        try:
            while not self.is_stalled and not self.ending:
                more = self.sock.recv(1 << 20)
                self.count += len(more)
                self.hash.update(more)
                self.ending = None if more else "end"
        except BlockingIOError:
            pass
        except OSError:
            self.ending = "reset"

    def seen(self):
        if self.sock.fileno() < 0:
            return "gone"
        is_dead = self.sock.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1)[0] == TCP_CLOSE
        return [self.count, self.hash.hexdigest()[:8], self.ending, is_dead]


def connect(port, opening):
    with connecting:
        client = socket.create_connection((HOST, port))
        client.sendall(opening)
        assert select.select([listeners[port]], [], [], PATIENCE)[0], "the server got no connection"
        server = listeners[port].accept()[0]
    assert server.recv(len(opening), socket.MSG_WAITALL) == opening
    return [End(client), End(server)]


def play(seed):
    rng = random.Random(seed)
    request = b"POST / HTTP/1.1\r\nHost: %s\r\nContent-Length: 999999999\r\n\r\n" % NAME.encode()
    port, opening = (HTTP, request) if seed % 3 == 0 else (TLS, hello())
    both = [connect(DIRECT, opening), connect(port, opening)]
    views = lambda: [[end.seen() for end in ends] for ends in both]

    def run(seconds):
        deadline = time.time() + seconds
        while time.time() < deadline:
            for ends in both:
                for end in ends:
                    end.work()
            time.sleep(0.02)

    def settles():
        deadline, earlier = time.time() + PATIENCE, None
        while time.time() < deadline:
            run(0.15)
            now = views()
            if now == earlier and now[0] == now[1] and not any(end.unsent for ends in both for end in ends):
                return True
            earlier = now
        return False

    taken = []
    for _ in range(6):
        side, step = rng.randrange(2), rng.choice(STEPS)
        actors, peers = ([ends[at] for ends in both] for at in (side, 1 - side))
        is_peer_there = peers[0].sock.fileno() >= 0
        if actors[0].sock.fileno() < 0 or (actors[0].is_shut and step not in ("idle", "close", "reset")):
            continue
        if step in ("stall", "outage") and not is_peer_there:
            continue
        taken.append(f"{['client', 'server'][side]} {step}")
        data = records(rng.randbytes(8 << 20 if step == "stall" else rng.choice([1, 100, 20000])))
        for actor, peer in zip(actors, peers):
            peer.is_stalled = step == "stall"
            if step == "outage":
                peer.sock.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER, struct.pack("HP", 1, ctypes.addressof(DROP_ALL)))
            if step in ("send", "stall", "outage"):
                actor.unsent = memoryview(data)
            elif step == "half-close":
                actor.is_shut = True
                try:
                    actor.sock.shutdown(socket.SHUT_WR)
                except OSError:
                    pass
            elif step in ("close", "reset"):
                actor.sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", step == "reset", 0))
                actor.sock.close()
        run({"stall": 1, "outage": 2, "idle": 6}.get(step, 0))
        for peer in peers:
            peer.is_stalled = False
            if step == "outage":
                peer.sock.setsockopt(socket.SOL_SOCKET, SO_DETACH_FILTER, 0)
        if not settles():
            break
    direct, relayed = views()
    return {"seed": seed, "steps": taken, "direct": direct, "relayed": relayed}


with ThreadPoolExecutor(SEEDS) as pool:
    print(json.dumps(list(pool.map(play, range(SEEDS)))))
