"""The processes that run the jobs. Each serves many, since starting one costs more than most jobs do."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

#: Work is shared out by whole fits. Threads inside one would let the number of cores change its rounding.
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
#: Else glibc gives each large array back to the system, and pays to map the next one. See mallopt(3).
_REUSE_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
_FULL_BYTES = 2**20


class Stopped(Exception):
    """The command is ending, and starts no more jobs."""


class Worker:
    """It leads a process group, so that whatever a plugin starts ends with it."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __package__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_REUSE_MEMORY | os.environ | _ONE_THREAD,
            text=True,
            bufsize=1,
            process_group=0,
        )
        #: The rules that it has run, whose libraries it has therefore imported.
        self.rules: set[str] = set()
        self._ended = threading.Event()
        threading.Thread(target=self._end_its_children_with_it, daemon=True).start()

    def _end_its_children_with_it(self) -> None:
        """They would otherwise keep its pipe open, and the job would never be seen to end."""
        self._process.wait()
        with suppress(OSError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._ended.set()

    @property
    def alive(self) -> bool:
        return not self._ended.is_set()

    def run(self, task: dict[str, Any], progress: Callable[[int, int], None]) -> str | None:
        """Returns what went wrong, if anything."""
        assert self._process.stdin and self._process.stdout
        with suppress(OSError, ValueError):
            self._process.stdin.write(json.dumps(task) + "\n")
            for message in map(json.loads, self._process.stdout):
                if "error" in message:
                    if message["retire"]:
                        self.end()
                    return message["error"]
                progress(*message["progress"])
        self._ended.wait()
        return _cause_of_death(self._process.returncode, task["log"])

    def end(self) -> None:
        self._process.kill()
        self._ended.wait()


def _cause_of_death(status: int, log: str) -> str:
    if shutil.disk_usage(Path.cwd()).free < _FULL_BYTES:
        return f"A job could not go on, because the disk of {Path.cwd()} is full. Free some space."
    if status == -signal.SIGKILL:
        return "A job was killed before it was done. Lack of memory is the usual cause."
    how = f'by the signal "{signal.strsignal(-status)}"' if status < 0 else f"with status {status}"
    return f"A job ended {how} before it was done. See {log}."


class Workers:
    def __init__(self, most: int) -> None:
        # The handler of Ctrl-C may ask for the lock in a thread that has it.
        self._turns, self._lock = threading.Semaphore(most), threading.RLock()
        self._idle: list[Worker] = []
        self._all: list[Worker] = []
        self._stopped = False

    @contextmanager
    def one_for(self, rule: str) -> Iterator[Worker]:
        with self._turns:
            with self._lock:
                if self._stopped:
                    raise Stopped
                self._idle = sorted((one for one in self._idle if one.alive), key=lambda w: rule in w.rules)
                if not self._idle:
                    self._all.append(Worker())
                    self._idle.append(self._all[-1])
                worker = self._idle.pop()
            worker.rules.add(rule)
            try:
                yield worker
            finally:
                with self._lock:
                    self._idle.append(worker)

    def end_idle(self) -> None:
        """Each holds a few hundred megabytes of libraries."""
        with self._lock:
            while self._idle:
                self._idle.pop().end()

    def end(self) -> None:
        with self._lock:
            self._stopped = True
        for worker in self._all:
            worker.end()
