"""What the Snakefile and its rules talk to."""

import atexit
import re
import signal
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from types import FrameType
from typing import Any

from snakemake.exceptions import IncompleteCheckpointException
from snakemake.io import ancient
from snakemake.logging import logger

from apnealab.core.code_keys import save_outlines, source_state
from apnealab.core.errors import InputError
from apnealab.core.storage import write_text
from apnealab.settings import template_folder
from apnealab.settings.project import Settings
from apnealab.workflow.engine import chatter, own_keys, resources, server, sources
from apnealab.workflow.engine.deletion import delete_the_rest
from apnealab.workflow.engine.execution import BUSY, Execution, clear_leftovers, closing_words, take_lock
from apnealab.workflow.engine.jobs import ORDERS, Job, date_before, job_name, stamp_path
from apnealab.workflow.engine.plan import Each, Plan
from apnealab.workflow.engine.snakemake_internals import kept_for_until, lift_rate_limit, wants_details
from apnealab.workflow.steps.provenance import note_command


class Session:
    memory_mb, threads = staticmethod(resources.memory_mb), staticmethod(resources.threads)

    def __init__(self, workflow: Any, config: Mapping[str, Any] | None = None) -> None:
        self._workflow, self._config = workflow, dict(workflow.config if config is None else config)
        self._project = Path(str(workflow.current_basedir)).absolute()
        #: False in the process that Snakemake starts for one job, on a cluster or for a user's ``run`` block.
        self.is_main: bool = workflow.is_main_process
        #: Snakemake's object of this name, which the rules hand over.
        self.checkpoints: Any = None
        server.serve(self._run)
        self._began_s, self._source = time.time(), source_state()
        #: By the name of each planned job: its rule, its wildcards, its work, and whether that is due.
        self._jobs: dict[str, tuple[str, dict[str, str], Job, bool]] = {}
        self._execution: Execution | None = None
        self._starting, self._interrupted = threading.Lock(), False
        for handler in logger.handlers if self.is_main else ():
            handler.addFilter(lambda record: wants_details(workflow) or not chatter.is_routine(record))
        in_main_thread = threading.current_thread() is threading.main_thread()
        if in_main_thread and signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
            signal.signal(signal.SIGINT, self._interrupt)

    @cached_property
    def _settings(self) -> Settings:
        """A job on a cluster never asks: it has its order, and an edit of params.yaml must not reach it."""
        with _plain_errors():
            return sources.settings_of(self._project, self._workflow.configfiles, self._config)

    @cached_property
    def _plan(self) -> Plan:
        own_keys.check(self._config, Path(str(self._workflow.main_snakefile)))
        lift_rate_limit(self._workflow)
        self._lock = take_lock()
        # A command beside a running one may look, but must not write over that one's orders.
        self._scratch = None if self._lock else tempfile.TemporaryDirectory(prefix="apnealab-")
        if "--delete-all-output" in sys.argv:
            if not self._lock:
                raise InputError(BUSY)
            atexit.register(delete_the_rest())
        plan = Plan(
            self._settings, lambda name, **wildcards: getattr(self.checkpoints, name).get(**wildcards)
        )
        if self._lock:
            atexit.register(plan.hashes.save)
            atexit.register(save_outlines)
        return plan

    # For the rules

    @property
    def studies(self) -> tuple[str, ...]:
        """The names of the studies that this command runs."""
        return self._settings.run

    @staticmethod
    def rules(name: str) -> str:
        """The rules come with the package, so that an upgrade reaches every project."""
        return str(template_folder() / "workflow" / "rules" / name)

    def known(self, kind: str = "any") -> str:
        """A constraint on ``study``.

        No rule makes the files of one whose sheet is gone, so they stay in use.
        """
        if not self.is_main:
            return "[^/.][^/]*" if kind in ("any", "sheet") else _any_of([])
        kinds = {name: sources.kind_of(self._settings, name) for name in self._settings.studies}
        return _any_of(name for name, its in kinds.items() if kind in ("any", *its))

    def each(self, patterns: str | list[str], which: Callable[..., Each]) -> Callable[[Any], list[str]]:
        """An input function that fills in ``patterns`` once for each item that a method of ``Plan`` lists."""
        patterns = [patterns] if isinstance(patterns, str) else patterns

        def files(wildcards: Any) -> list[str]:
            with _plain_errors():
                items = which(self._plan, **wildcards) if self.is_main else []
            return [pattern.format(**{**wildcards, **item}) for item in items for pattern in patterns]

        return files

    def order(self, method: Callable[..., Job]) -> Callable[[Any], str]:
        """An input function that writes the job's order. ``method`` is ``Plan``'s of the rule's name."""
        rule = method.__name__

        def file(given: Any) -> str:
            wildcards = dict(given.items())
            if not self.is_main:
                return str(ORDERS / f"{job_name(rule, wildcards)}.json")
            with _plain_errors(), kept_for_until(self._workflow, rule, wildcards):
                return self._write_order(rule, wildcards, method(self._plan, **wildcards))

        return file

    def _write_order(self, rule: str, wildcards: dict[str, str], job: Job) -> str:
        name, stamp = job_name(rule, wildcards), stamp_path(rule, **wildcards)
        due, path = not job.is_current(stamp, self._plan.hashes), ORDERS / f"{name}.json"
        if self._scratch and (due or not path.exists()):
            path = Path(self._scratch.name, f"{name}.json")
            write_text(path, "")
        elif self._lock and (name not in self._jobs or self._jobs[name][2].key != job.key):
            mirror = {"mirror": self._settings.mirror} if rule == "prepare" else {}
            # The time makes it a new file for a Snakemake that compares checksums.
            facts = {"rule": rule, "wildcards": wildcards, "source": self._source, "written_s": self._began_s}
            write_text(path, job.order(stamp, extra=mirror, **facts))
            date_before([*job.makes, *job.leaves], path, self._began_s - 1)
        self._jobs[name] = rule, wildcards, job, due
        return str(path) if due else ancient(str(path))

    @staticmethod
    def step(name: str) -> str:
        """The shell command that has a worker call ``module:function`` with the arguments in the order."""
        return f"{server.CALL} {name} {{input.order:q}} {{log:q}} {{threads}}"

    def _run(self, step: str, order: str, log: str, threads: str) -> bool:
        self.start()
        assert self._execution
        return not self._interrupted and self._execution.run(step, Path(order), log, int(threads))

    # For the hooks. Without them, the first job starts the session and the program's end closes it.

    def start(self) -> None:
        with self._starting:
            if self._execution:
                return
            if self.is_main and self._jobs:
                if not self._lock:
                    sys.exit(f"Error: {BUSY}")
                clear_leftovers()
                save_outlines()
                note_command(self._settings)
            self._execution = Execution(self._planned)
            atexit.register(self.fail)

    def _planned(self, rule: str, study: str) -> list[Job]:
        """The rule's jobs that are due or, if none is, those that must have been forced."""
        jobs = [
            one[2:] for one in list(self._jobs.values()) if (one[0], one[1].get("study")) == (rule, study)
        ]
        return [job for job, due in jobs if due] or [job for job, _ in jobs]

    def succeed(self) -> None:
        """A target such as a table has no best run to tell of."""
        self.fail()
        ranked = [wildcards["study"] for rule, wildcards, *_ in self._jobs.values() if rule == "compare"]
        in_order = [study for study in dict.fromkeys([*self.studies, *ranked]) if study in ranked]
        print(closing_words(in_order) if ranked else "Done.")

    def fail(self) -> None:
        """Ends with what the failed jobs said."""
        if not self._execution:
            return
        self._execution.end()
        errors = [f"Error: {error}" for error in dict.fromkeys(self._execution.errors)]
        stopped = ["Interrupted. The same command takes up the work where it stopped."]
        for message in stopped if self._interrupted else errors:
            print(f"\n{message}\n", file=sys.stderr)
        atexit.unregister(self.fail)

    def _interrupt(self, _number: int, _frame: FrameType | None) -> None:
        """Snakemake waits for the running jobs, and the workers do not get the terminal's Ctrl-C."""
        self._interrupted = True
        if self._execution:
            self._execution.stop()
        raise KeyboardInterrupt


def _any_of(names: Iterable[str]) -> str:
    return "|".join(map(re.escape, names)) or "(?!)"


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Snakemake swallows an input function's exception if the output exists, but not an exit."""
    try:
        yield
    except IncompleteCheckpointException:
        raise
    except InputError as error:
        sys.exit(f"Error: {error}")
    except Exception as error:
        traceback.print_exc()
        sys.exit(f"Error: the work could not be planned, because of {error!r}.")
