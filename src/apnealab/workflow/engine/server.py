"""Where the rules' shell commands reach the Snakemake process that started them."""

import atexit
import os
import shutil
import socketserver
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

#: The paths are in variables, since Snakemake runs a job again when its command changes.
CALL = '"$APNEALAB_PYTHON" -I -S "$APNEALAB_CLIENT" "$APNEALAB_ADDRESS"'
#: The path of a socket can have about 100 bytes.
_LONGEST_FOLDER = 70


class _Server(socketserver.ThreadingUnixStreamServer):
    daemon_threads, request_queue_size = True, 1024


def serve(run: Callable[..., bool]) -> None:
    """The words after ``CALL`` in a shell command go to ``run``, which says whether all went well."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            succeeded = run(*self.rfile.read().decode(errors="surrogateescape").split("\0"))
            with suppress(OSError):
                self.wfile.write(b"1" if succeeded else b"0")

    # Only this user can enter the folder.
    folder = tempfile.mkdtemp(dir=None if len(tempfile.gettempdir()) < _LONGEST_FOLDER else "/tmp")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    address = f"{folder}/jobs"
    threading.Thread(target=_Server(address, Handler).serve_forever, daemon=True).start()
    client = str(Path(__file__).with_name("client.py"))
    os.environ.update(APNEALAB_PYTHON=sys.executable, APNEALAB_CLIENT=client, APNEALAB_ADDRESS=address)
