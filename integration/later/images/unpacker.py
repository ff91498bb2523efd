"""Unpacks a native library into /tmp under a random name, and loads it from there."""

import ctypes
import glob
import os
import shutil

library = ctypes.CDLL(shutil.copy(glob.glob("/usr/lib/*/libz.so.1")[0], f"/tmp/libz-{os.urandom(8).hex()}.so"))


def serve(_, start_response):
    start_response("200 OK", [])
    return [str(library.compressBound(100)).encode()]
