"""All that the engine takes from Snakemake beyond its documented interface.

None of it decides what is out of date. If a later Snakemake drops one, only that convenience is lost.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path
from typing import Any


def wants_details(workflow: Any) -> bool:
    """Whether Snakemake's own messages are what the user came for, as in a dry run or on a cluster."""
    with suppress(AttributeError):
        executes = workflow.execution_settings and not (workflow.dryrun or workflow.non_local_exec)
        return not executes or workflow.output_settings.verbose
    return True


def keep_for_until(workflow: Any, path: str, rules: Collection[str], keep: bool) -> None:
    """``--until`` one of ``rules`` would drop the job of ``path``, through which they are found."""
    with suppress(AttributeError):
        for rule in workflow.dag.untilrules.intersection(rules):
            # Once nothing depends on its jobs, only this makes their missing outputs count.
            workflow.dag.targetrules.add(workflow.get_rule(rule))
            workflow.dag.untilfiles.add(path) if keep else workflow.dag.untilfiles.discard(path)


def redirect_includes(workflow: Any, redirect: Callable[[str, Path], str], **names: Any) -> None:
    """For the Snakefile of release 1.0, which includes its own copies of the rules. Those get ``names``."""
    include = workflow.include
    workflow.globals.update(names)

    def include_other(snakefile: Any, *arguments: Any, **options: Any) -> Any:
        if isinstance(snakefile, str):
            snakefile = redirect(snakefile, Path(workflow.basedir))
        return include(snakefile, *arguments, **options)

    workflow.include = include_other
