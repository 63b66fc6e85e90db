"""One command's jobs as they run: the lock, the workers, the display and the closing words."""

import fcntl
import os
import shutil
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import IO, Any

from rich.progress import TaskID

from apnealab.core.storage import read_json
from apnealab.store.results import REPORTS, RESULTS, StudyResults
from apnealab.workflow.engine.jobs import ORDERS, Job
from apnealab.workflow.engine.progress import Display
from apnealab.workflow.engine.resources import is_large
from apnealab.workflow.engine.workers import Stopped, Worker, Workers

#: The rules whose jobs are counted together: what the stage is called, and what it counts.
STAGES = {
    "extract": ("extracting", "recordings"),
    "train": ("training", "runs"),
    "check": ("checking", "runs"),
}
_DOINGS = {
    "prepare": "getting the recordings",
    "tables": "joining the tables",
    "pool": "pooling the tables",
    "design": "choosing the runs",
    "compare": "ranking the runs",
    "learning_curves": "learning curves",
    "shipped_models": "fitting the shipped models",
    "report": "writing the report",
    "track": "logging to MLflow",
}
#: The lines of their logs that start with "Note: " are for the terminal.
_WITH_NOTES = ("prepare", "compare", "report", "night", "track")


BUSY = "the workflow is already running in this folder. Wait for it to end."


def take_lock() -> IO[str] | None:
    """None if another command has it.

    Snakemake's own lock outlives a kill, and this ends with its process.
    """
    ORDERS.parent.mkdir(parents=True, exist_ok=True)
    lock = (ORDERS.parent / "lock").open("a")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return None
    except OSError:
        print("This file system has no locks: run one workflow at a time here.", file=sys.stderr)
    return lock


def clear_leftovers() -> None:
    """What a killed command was writing."""
    hidden = [*RESULTS.rglob(".*-*"), *REPORTS.rglob(".*-*")]
    for leftover in (path for path in hidden if path.name.startswith((".partial-", ".replaced-"))):
        shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink(missing_ok=True)


class Execution:
    def __init__(self, planned: Callable[[str, str], list[Job]]) -> None:
        """``planned`` gives the jobs that a rule has to do for a study."""
        usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self.display, self._workers, self._planned = Display(), Workers(usable), planned
        #: By rule and study: the display's task, and how many of its recordings or runs are left.
        self._stages: dict[tuple[str, str], tuple[TaskID, int]] = {}
        self._lock = threading.Lock()
        #: Simultaneous first writers break a new SQLite store.
        self._mlflow = threading.Lock()
        self.errors: list[str] = []

    def run(self, step: str, order: Path, log: str, threads: int) -> bool:
        content = read_json(order)
        rule, wildcards = content["rule"], content["wildcards"]
        task = {"step": step, "order": str(order), "log": log, "threads": threads}
        try:
            with self._mlflow if rule == "track" else nullcontext(), self._workers.one_for(rule) as worker:
                error = self._follow(worker, rule, wildcards, task)
        except Stopped:
            return False
        for line in (
            Path(log).read_text(errors="replace").splitlines() if rule in _WITH_NOTES and not error else ()
        ):
            if line.startswith("Note: "):
                self.display.say(line)
        self.errors += filter(None, [error])
        return not error

    def _follow(
        self, worker: Worker, rule: str, wildcards: Mapping[str, str], task: dict[str, Any]
    ) -> str | None:
        study, display = wildcards.get("study", ""), self.display
        if rule in ("design", "train", "check", "learning_curves") and is_large(study):
            self._workers.end_idle()
        self._advance(rule, study, 0)
        if rule == "extract":
            return worker.run(task, lambda done, total: self._advance(rule, study, 1))
        names = [wildcards[n] for n in ("check", "experiment", "feature_set", "model") if n in wildcards]
        label = f"  {' / '.join(names)}" if names else f"{study}: {_DOINGS.get(rule, rule)}".lstrip(": ")
        if rule == "prepare":
            display.say(label)
        row = display.add_task(label, total=1, unit="fits" if names else "steps")
        error = worker.run(task, lambda done, total: display.update(row, completed=done, total=total))
        display.remove_task(row)
        self._advance(rule, study, 1)
        return error

    def _advance(self, rule: str, study: str, by: int) -> None:
        if rule not in STAGES:
            return
        with self._lock:
            if (rule, study) not in self._stages:
                doing, unit = STAGES[rule]
                total = sum(len(job.arguments.get("nights", [job])) for job in self._planned(rule, study))
                self._stages[rule, study] = (
                    self.display.add_task(f"{study}: {doing}", total=total, unit=unit),
                    total,
                )
                self.display.say(f"{study}: {doing} {total} {unit if total != 1 else unit[:-1]}")
            row, left = self._stages[rule, study]
            self._stages[rule, study] = row, left - by
            self.display.update(row, advance=by, visible=left > by)

    def stop(self) -> None:
        """The running jobs fail at once, and so do those that wait for a worker."""
        self._workers.end()

    def end(self) -> None:
        self.display.end()
        self.stop()


def closing_words(studies: Sequence[str]) -> str:
    text, page = "", REPORTS / "index.html"
    for work in (StudyResults.of(study).work for study in studies):
        text += "\n" + "".join(path.read_text("utf-8") for path in sorted(work.glob("summary*.txt")))
        (work / "summary_of_changes.txt").unlink(missing_ok=True)
    return text + (f"\nOpen {page}, or browse the runs with `apnealab ui`." if page.exists() else "")
