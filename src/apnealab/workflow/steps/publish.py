"""Handing finished results to people: the reports and MLflow."""

import shutil

from apnealab.core.storage import atomic, write_text
from apnealab.settings.report import ReportSettings
from apnealab.store.results import REPORTS, StudyResults


def report(study: str, settings: ReportSettings) -> None:
    from apnealab.reports.study import write_report

    write_report(StudyResults.of(study), REPORTS / study, settings)
    # For `snakemake --report`. Snakemake clears a declared folder, which would lose the figures that still
    # hold.
    with atomic(StudyResults.of(study).work / "figures") as folder:
        folder.mkdir()
        for figure in (REPORTS / study / "figures").glob("*.png"):
            shutil.copyfile(figure, folder / figure.name)


def night(study: str, name: str) -> None:
    from apnealab.reports.held_out import add_night

    add_night(StudyResults.of(study), REPORTS / study, name)


def index() -> None:
    """It links every study that has a report, and not only those of this command."""
    from apnealab.reports.study import write_index

    studies = [StudyResults.of(page.parent.name) for page in sorted(REPORTS.glob("*/index.html"))]
    whole = ("leaderboard.csv", "study.json")
    write_index([study for study in studies if all((study.folder / n).exists() for n in whole)], REPORTS)


def track(study: str) -> None:
    from apnealab.tracking import local_state
    from apnealab.tracking.runs import log_study

    results = StudyResults.of(study)
    log_study(results)
    write_text(results.work / "tracked.txt", local_state.of(study))
