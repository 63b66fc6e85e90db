"""All that the engine takes from Snakemake beyond its documented interface.

None of it decides what is out of date. If a later Snakemake drops one, only that convenience is lost.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

#: By rule: one of its outputs, and the rules whose jobs are found through it.
_HIDDEN_BEHIND = {
    "tables": ("windows.parquet", ["extract"]),
    "compare": ("leaderboard.csv", ["design", "train", "check", "from_windows"]),
}


def wants_details(workflow: Any) -> bool:
    """Whether Snakemake's own messages are what the user came for, as in a dry run or on a cluster."""
    with suppress(AttributeError):
        executes = workflow.execution_settings and not (workflow.dryrun or workflow.non_local_exec)
        return not executes or workflow.output_settings.verbose
    return True


@contextmanager
def kept_for_until(workflow: Any, rule: str, wildcards: Mapping[str, str]) -> Iterator[None]:
    """``--until train`` would drop the job that reveals the runs, while it waits for a checkpoint."""
    output, hidden = _HIDDEN_BEHIND.get(rule, ("", []))
    path, kept = f"results/{wildcards.get('study')}/{output}", set()
    with suppress(AttributeError):
        for name in workflow.dag.untilrules.intersection(hidden):
            # Once nothing depends on its jobs, only this makes their missing outputs count.
            workflow.dag.targetrules.add(workflow.get_rule(name))
            (kept := workflow.dag.untilfiles).add(path)
    yield
    kept.discard(path)


def lift_rate_limit(workflow: Any) -> None:
    """Under a rate limit, each finished job wakes the scheduler once a second ever after.

    No flag lifts it.
    """
    with suppress(AttributeError):
        if workflow.execution_settings and not workflow.non_local_exec:
            workflow.scheduling_settings.max_jobs_per_timespan = None


def redirect_includes(workflow: Any, redirect: Callable[[str, Path], str], **names: Any) -> None:
    """For the Snakefile of release 1.0, which includes its own copies of the rules. Those get ``names``."""
    include = workflow.include
    workflow.globals.update(names)

    def include_other(snakefile: Any, *arguments: Any, **options: Any) -> Any:
        if isinstance(snakefile, str):
            snakefile = redirect(snakefile, Path(workflow.basedir))
        return include(snakefile, *arguments, **options)

    workflow.include = include_other
