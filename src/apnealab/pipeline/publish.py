"""Handing finished results to people: the reports and MLflow."""

from apnealab.results import REPORTS, RESULTS, StudyResults
from apnealab.settings.project import Settings
from apnealab.storage import write_json


def report(settings: Settings, study: str) -> None:
    from apnealab.reports.study import write_report

    write_report(StudyResults.of(study), REPORTS / study)


def index(settings: Settings) -> None:
    """It links every study that has a report, and not only those of this run."""
    from apnealab.reports.study import write_index

    studies = [StudyResults.of(page.parent.name) for page in sorted(REPORTS.glob("*/index.html"))]
    write_index([study for study in studies if (study.folder / "leaderboard.csv").exists()], REPORTS)


def track(settings: Settings) -> None:
    """One job logs everything, since simultaneous first writers break a new SQLite store."""
    from apnealab.tracking import log_study

    write_json(
        RESULTS / ".work" / "tracked.json", {name: log_study(StudyResults.of(name)) for name in settings.run}
    )
