"""What the Snakefiles of older projects import, through ``old_paths``. With it they run today's rules.

Those of versions 1.1 and 1.2 take ``Session``, and that of 1.0 the rest.
"""

import hashlib
import inspect
import sys
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from apnealab.workflow.engine.session import Session
from apnealab.workflow.engine.snakemake_internals import redirect_includes

__all__ = ["Plan", "Session", "Supervisor", "forget_deleted_results"]

#: A 1.0 project's own copies of the rules, each with the start of its SHA-256 hash as it was released.
_OLD_RULES = {
    "workflow/rules/features.smk": "493edac2563bc033",
    "workflow/rules/models.smk": "8caa9ef60fcae787",
    "workflow/rules/reports.smk": "5acb960fe8987e07",
}


class Plan:
    @staticmethod
    def from_config(config: Mapping[str, Any]) -> SimpleNamespace:
        """Makes the Snakefile's ``include`` lines take the package's rules. The user's own rules stay."""
        frames = (info.frame for info in inspect.stack(0))
        workflow = next(frame.f_globals["workflow"] for frame in frames if "workflow" in frame.f_globals)
        session = Session(workflow, config)
        redirect_includes(workflow, _todays_rules, session=session)
        return SimpleNamespace(
            session=session, studies=session.studies if session.is_main else (), settings_file=""
        )


def _todays_rules(included: str, project: Path) -> str:
    if not (released := _OLD_RULES.get(included)):
        return included
    local_copy = project / included
    if local_copy.exists() and not hashlib.sha256(local_copy.read_bytes()).hexdigest().startswith(released):
        print(f"Warning: {local_copy} was edited, but is not used. See docs/upgrading.md.", file=sys.stderr)
    return Session.rules(local_copy.name)


def Supervisor(plan: SimpleNamespace) -> Session:
    return plan.session


def forget_deleted_results(plan: SimpleNamespace) -> None:
    """Snakemake sees to that."""
