"""Keeps what is PUT in the current folder, and serves it."""
import signal
import sys
from http.server import HTTPServer, SimpleHTTPRequestHandler


class Notes(SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_PUT(self):
        with open(self.translate_path(self.path), "wb") as note:
            note.write(self.rfile.read(int(self.headers["Content-Length"])))
        self.send_response(204)
        self.end_headers()


signal.signal(signal.SIGTERM, lambda *_: sys.exit())
HTTPServer(("", int(sys.argv[1])), Notes).serve_forever()
