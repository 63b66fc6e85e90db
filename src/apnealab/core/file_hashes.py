"""The SHA-256 hashes of files, cached so that gigabytes of audio are read for them only once."""

import hashlib
import json
import os
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

from apnealab.core.storage import write_text

#: Losing it costs one more reading of each file, and nothing else.
CACHE = Path(".snakemake", "apnealab", "file-hashes.json")
_THREADS = 4


class FileHashes:
    """A cached hash is trusted while the file's size and its times of modification and of change stay.

    A program can set the first time back, as ``cp -p`` and ``rsync`` do, but not the second.
    """

    def __init__(self, cache: Path = CACHE) -> None:
        self._cache, self._grown = cache, False
        self._known: dict[str, list[Any]] = {}
        with suppress(OSError, ValueError, TypeError):
            self._known = dict(json.loads(cache.read_bytes()))

    def of(self, file: Path) -> str | None:
        """None if the file cannot be read."""
        try:
            if (known := self._cached(file)) is not None:
                return known
            stamp, started_ns = _stamp(file), time.time_ns()
            with file.open("rb") as content:
                code = hashlib.file_digest(content, "sha256").hexdigest()
        except OSError:
            return None
        # A write within the same tick of the file system's clock would leave the stamp as it is.
        tick_ns = 2 * 10**9 if stamp[-1] % 10**9 == 0 else 2 * 10**7
        if abs(started_ns - stamp[-1]) > tick_ns:
            self._known[_name(file)], self._grown = [*stamp, code], True
        return code

    def unknown(self, files: Iterable[Path]) -> list[Path]:
        """Those that have yet to be read."""
        return [file for file in dict.fromkeys(files) if self._cached(file) is None]

    def learn(self, files: Iterable[Path]) -> None:
        """Reads the files side by side, and saves what was done even when interrupted."""
        pool = ThreadPoolExecutor(_THREADS)
        try:
            list(pool.map(self.of, files))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            self.save()

    def save(self) -> None:
        with suppress(OSError):
            if self._grown:
                write_text(self._cache, json.dumps(dict(self._known)))
                self._grown = False

    def _cached(self, file: Path) -> str | None:
        *stamp, code = self._known.get(_name(file), [None])
        return code if stamp == _stamp(file) and os.access(file, os.R_OK) else None


def _name(file: Path) -> str:
    return str(file.absolute())


def _stamp(file: Path) -> list[int]:
    status = file.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]
