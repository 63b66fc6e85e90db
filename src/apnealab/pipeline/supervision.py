"""What happens around a run of the workflow: the lock, clearing up after a kill, and the closing words."""

import fcntl
import os
import re
import shutil
import sys
import time
from pathlib import Path
from typing import IO

from apnealab.pipeline.plan import Plan
from apnealab.results import REPORTS, RESULTS, Run, StudyResults
from apnealab.storage import read_json


def forget_deleted_results(plan: Plan) -> None:
    """A job makes many runs, and Snakemake knows only its receipt, which must go if one of them has gone."""
    for study in plan.studies:
        for receipt in filter(Path.exists, [*plan.trainings(study), *plan.checks(study)]):
            if not all(Path(run, name).exists() for run in read_json(receipt) for name in Run.ESSENTIALS):
                receipt.unlink()
    if not os.environ.get("MLFLOW_TRACKING_URI") and not Path("mlflow.db").exists():
        (RESULTS / ".work" / "tracked.json").unlink(missing_ok=True)


class Supervisor:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._started = time.time()
        self._lock: IO[str] | None = None

    def start(self) -> None:
        """Snakemake's own lock outlives a kill, and blocks the next start. This one ends with its process."""
        self._plan.save_settings()
        self._lock = (RESULTS / ".work" / "lock").open("w")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            sys.exit("Error: the workflow is already running in this folder. Wait for it to end.")
        except OSError:
            print("This file system has no locks: run one workflow at a time here.", file=sys.stderr)
        for folder in (RESULTS, REPORTS):
            for leftover in [*folder.rglob(".partial-*"), *folder.rglob(".replaced-*")]:
                shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink(missing_ok=True)

    def succeed(self) -> None:
        for study in self._plan.studies:
            if (summary := StudyResults.of(study).work / "summary.txt").exists():
                print(f"\n{summary.read_text(encoding='utf-8')}", end="")
        print(f"\nOpen {REPORTS / 'index.html'}, or browse the runs with `apnealab ui`.")

    def fail(self) -> None:
        """Repeats what the failed jobs said, which is otherwise lost among Snakemake's own lines."""
        logs = [log for log in RESULTS.rglob("logs/*.log") if log.stat().st_mtime >= self._started]
        texts = (log.read_text(encoding="utf-8", errors="replace") for log in sorted(logs))
        errors = [
            found[0].strip() for text in texts if (found := re.search(r"^Error: .*", text, re.M | re.S))
        ]
        for error in dict.fromkeys(errors):
            print(f"\n{error}\n", file=sys.stderr)
