"""``apnealab forget``."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from apnealab.core.errors import InputError

if TYPE_CHECKING:
    from apnealab.forgetting import Forgetting


def forget(
    study: Annotated[str, typer.Argument(metavar="STUDY", help="Its name under results/.")],
    recordings: Annotated[
        list[str], typer.Argument(metavar="RECORDING...", help="As in the sheet's column `recording`.")
    ],
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before removing.")] = False,
) -> None:
    """Remove all that this project has made from some recordings, as when a patient withdraws consent."""
    from apnealab.forgetting import plan_forgetting
    from apnealab.settings import load_settings
    from apnealab.workflow.engine.execution import clear_leftovers, take_lock

    if not any(Path(name).exists() for name in ("results", "reports", "mlruns", "mlflow.db")):
        raise InputError(f"{Path.cwd()} has no results. Give this command where you run the workflow.")
    if not (lock := take_lock()):
        raise InputError("the workflow is running in this folder. Wait for it to end.")
    with lock:
        plan = plan_forgetting(study, recordings, load_settings())
        _say("This removes for good:", _removed(plan))
        _say("It does not reach these, so see to them yourself:", _out_of_reach(plan))
        if not (yes or typer.confirm("Remove?")):
            raise InputError("nothing was removed.")
        plan.carry_out()
        clear_leftovers()
    typer.echo("Removed. Your usual `snakemake` command rebuilds the study from the other nights.")


def _say(heading: str, lines: Iterator[str]) -> None:
    typer.echo(heading)
    for line in lines:
        typer.echo("  " + "".join(letter if letter.isprintable() else " " for letter in line))


def _removed(plan: "Forgetting") -> Iterator[str]:
    for study, names in plan.nights.items():
        yield f"{study}, which has {', '.join(sorted(names))}:"
        yield f"  all of results/{study}/ and reports/{study}/, with any file of yours in them"
    for study, runs in plan.runs.items():
        yield f"{study}: its leaderboard, report and logs, and {len(runs)} run(s) that learnt from the above"
        yield from (f"  {run}" for run in runs)
    erasure = plan.erasure
    yield f"In MLflow: {len(erasure.runs)} run(s) and {len(erasure.models)} model(s), with your notes on them"
    yield from (f"{path}, a copy of the MLflow store" for path in erasure.paths if len(path.parts) == 1)
    if Path("results/shipped_models") in plan.paths:
        yield "results/shipped_models/"
    yield "reports/index.html, and the logs and caches in .snakemake/ and results/.work/"


def _out_of_reach(plan: "Forgetting") -> Iterator[str]:
    from apnealab.tracking.identity import OWNER_TAG, project_id
    from apnealab.tracking.local_state import is_local

    yield from plan.warnings
    sheets = " and ".join(sorted({one.sheet for one in plan.listed if one.sheet})) or "the sheet"
    yield f"The raw files, and their rows in {sheets}. Delete those rows; no run will use them."
    if (project := project_id()) or not is_local():
        tagged = f" Your runs there have the tag {OWNER_TAG} = {project}." if project else ""
        yield f"The MLflow store that MLFLOW_TRACKING_URI names, or once named.{tagged}"
    yield "Folders of `apnealab screen` and `apnealab check --out`, and pages of `snakemake --report`."
    yield "What your own rules and notebooks wrote elsewhere, and models that you copied or saved."
    yield "Copies of the project, git history, backups, and whatever you have shared."
