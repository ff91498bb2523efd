"""Asks DNS questions as real clients do, and prints what came back, so that two containers can be compared."""
import json
import select
import socket
import struct
import sys
import threading
import time

GOOD, FAILING, SILENT, BUSY, ABSENT = (f"198.51.100.{last}" for last in range(53, 58))


def query(name, number=1, kind=1, flags=0x100, options=None):
    question = b"".join(bytes([len(label)]) + label.encode() for label in name.split(".")) + struct.pack(">BHH", 0, kind, 1)
    edns = b"" if options is None else struct.pack(">BHHIH", 0, 41, 1232, 0x8000, len(options)) + options
    return struct.pack(">6H", number, flags, 1, 0, 0, bool(edns)) + question + edns


def over_udp(*asked, seconds=5):
    """Sends all from one port, and gives each reply with its source."""
    own = socket.socket(socket.AF_INET6 if ":" in asked[0][0] else socket.AF_INET, socket.SOCK_DGRAM)
    replies = []
    for server, message in asked:
        own.sendto(message, (server, 53))
        while select.select([own], [], [], 0.001)[0]:
            replies.append(own.recvfrom(4096))
    while len(replies) < len(asked) and select.select([own], [], [], seconds)[0]:
        replies.append(own.recvfrom(4096))
    return sorted(f"{source[0]} {reply.hex()}" for reply, source in replies)


def over_tcp(server, *messages):
    own = socket.create_connection((server, 53))
    own.sendall(b"".join(struct.pack(">H", len(message)) + message for message in messages))
    stream = own.makefile("rb")
    return [stream.read(int.from_bytes(stream.read(2))).hex() for _ in messages]


def own_server():
    server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    server.bind(("127.0.0.1", 53))
    threading.Thread(target=lambda: server.sendto(b"mine", server.recvfrom(512)[1]), daemon=True).start()
    return over_udp(("127.0.0.1", query("nas.home")))


def by_library(name):
    began = time.monotonic()
    found = sorted({one[4][0] for one in socket.getaddrinfo(name, 443, socket.AF_INET)})
    return found, time.monotonic() - began < 4.5


CASES = {
    "a slow answer": lambda: by_library("slow.test."),
    "a reply cut within a record": lambda: [over_udp((GOOD, query("cut.test"))), by_library("cut.test.")],
    "a failing server": lambda: over_udp((FAILING, query("registry.test"))),
    "a silent server": lambda: over_udp((SILENT, query("registry.test")), seconds=3),
    "a host without a server, and then the next": lambda: by_library("registry.test."),
    "a busy server": lambda: over_udp(*((BUSY, query(f"n{n}.many.test", n)) for n in range(600))),
    "two servers from one port": lambda: over_udp((GOOD, query("registry.test")), (FAILING, query("registry.test", 2))),
    "flags, case and EDNS": lambda: over_udp((GOOD, query("ReGiStRy.test", flags=0x130, options=b"\0\x0a\0\x0812345678"))),
    "IPv6": lambda: over_udp(("2001:db8:1::53", query("six.test", kind=28))) + over_tcp("2001:db8:1::53", query("six.test")),
    "a fast query behind a slow one": lambda: over_tcp(GOOD, query("slow.test"), query("registry.test", 2)),
    "a service record": lambda: [over_udp((GOOD, query("_db._tcp.registry.test", kind=33))), by_library("edge.provider.test.")],
    "its own server": own_server,
    "an unlisted name": lambda: over_udp((GOOD, query("other.test", options=b""))),
    "data in an option": lambda: over_udp((GOOD, query("registry.test", options=b"\xfd\xe9\0\x06secret"))),
}
print(json.dumps(CASES[sys.argv[1]]()))
