"""A worker of the workflow. It takes tasks on its standard input, and pays for each import once."""

import errno
import gc
import json
import os
import pkgutil
import queue
import resource
import signal
import sys
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from apnealab.core.code_keys import source_state
from apnealab.core.errors import InputError, PluginError
from apnealab.core.file_hashes import FileHashes
from apnealab.store.stamps import Stamp
from apnealab.workflow.steps import job

#: What the system says of a full disk or quota, and what SQLite says.
_FULL_DISK = (os.strerror(errno.ENOSPC), os.strerror(errno.EDQUOT), "database or disk is full")
_RETIRE_AT_MB = 900


def main() -> None:
    # Imports and compilation make many lasting objects, which the collector would go over again and again.
    gc.set_threshold(50_000, 20)
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    tasks: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(os.dup(0), tasks), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def answer(**message: Any) -> None:
        answers.write(json.dumps(message) + "\n")

    job.listener = lambda done, total: answer(progress=[done, total])
    while True:
        error = _carry_out(tasks.get())
        # A failed job may have imported a plugin that is about to be mended. A large one leaves memory that
        # the allocators do not give back.
        answer(error=error, retire=bool(error) or _peak_mb() > _RETIRE_AT_MB)


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def _listen(descriptor: int, tasks: "queue.SimpleQueue[dict[str, Any]]") -> None:
    """The worker and all that it started end with the command, however that ends."""
    for line in os.fdopen(descriptor):
        tasks.put(json.loads(line))
    os.killpg(os.getpid(), signal.SIGKILL)


def _carry_out(task: dict[str, Any]) -> str | None:
    """Returns what went wrong, if anything."""
    try:
        with Path(task["log"]).open("w") as log:
            os.dup2(log.fileno(), 1)
            os.dup2(log.fileno(), 2)
        job.threads = task["threads"]
        _follow(json.loads(Path(task["order"]).read_bytes()), task["step"])
        sys.stdout.flush()
    except Exception as error:
        message = _in_words(error, task)
        with suppress(OSError):
            sys.stdout.flush()
            if isinstance(error, PluginError) or not isinstance(error, InputError):
                traceback.print_exc()
            print(f"Error: {message}", file=sys.stderr)
        return message
    return None


def _follow(order: dict[str, Any], step: str) -> None:
    from pydantic import validate_call

    assert order["step"] == step, f"the rule calls {step}, but its order is for {order['step']}"
    if order["source"] != source_state():
        raise InputError("apnealab's own code changed while the workflow was running. Run the command again.")
    stamp, amended = Path(order["stamp"]), order["amends"] and Stamp.read(Path(order["amends"]))
    was_whole = amended and amended.key and amended.is_whole(FileHashes())
    validate_call(pkgutil.resolve_name(step))(**order["arguments"], **order["extra"])
    # A run's spec is kept, so that a command that does not ask for the run can mend it.
    spec = {name: value for name, value in order["arguments"].items() if name == "spec"}
    Stamp.of(order["key"], map(Path, order["makes"]), spec).write(stamp)
    if was_whole:
        Stamp.of(amended.key, map(Path, amended.files)).write(Path(order["amends"]))


def _in_words(error: Exception, task: dict[str, Any]) -> str:
    chain = "".join(traceback.format_exception(error, limit=0))
    if cause := next((words for words in _FULL_DISK if words in chain), None):
        return (
            f"A job could not write its results in {Path.cwd()}, because the disk or your quota is full "
            f"({cause}). Free some space, and run the command again."
        )
    if isinstance(error, InputError):
        return str(error)
    return f"The step {task['step']} failed with {error!r}. The details are in {task['log']}."


if __name__ == "__main__":
    main()
