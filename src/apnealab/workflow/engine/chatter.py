"""Which of Snakemake's messages the progress display takes the place of."""

import logging
import re

from apnealab.workflow.engine.server import CALL

_BARE_RULES = ("all", "tracked")
_EVENTS = ("job_started", "job_finished", "progress", "resources_info", "run_info", "workflow_started")
_LINES = re.compile(
    r"Select jobs|Execute \d+ jobs|Updating checkpoint|Using shell|Building DAG|Assuming unrestricted"
    r"|Provided |Complete log|host:|Rules claiming|Touching output|Shutting down|Removing output files"
    r"|Exiting because|Elapsed time|DAG of jobs|Terminating processes"
    r"|\W*WorkflowError\b.*At least one job did not",
    re.DOTALL,
)


def is_routine(record: logging.LogRecord) -> bool:
    """The jobs of a user's own rules are shown as Snakemake shows them."""
    event = str(getattr(record, "event", ""))
    if event in ("job_info", "job_error"):
        return CALL in str(getattr(record, "shellcmd", "")) or getattr(record, "rule_name", "") in _BARE_RULES
    return event in _EVENTS or CALL in str(record.msg) or bool(_LINES.match(str(record.msg)))
