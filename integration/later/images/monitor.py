"""Pings the host that a request names, and itself as it starts."""

import subprocess


def is_up(host):
    return subprocess.run(["ping", "-c1", "-W2", host], check=False).returncode == 0


is_up("127.0.0.1")


def serve(request, start_response):
    start_response("200 OK" if is_up(request["PATH_INFO"][1:] or "127.0.0.1") else "502 Bad Gateway", [])
    return [b""]
