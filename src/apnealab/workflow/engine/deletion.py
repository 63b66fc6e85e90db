"""``--delete-all-output``, extended to the files that the steps write beside their declared outputs."""

import shutil
from collections.abc import Callable
from pathlib import Path

from apnealab.store.results import REPORTS, RESULTS, StudyResults
from apnealab.tracking import local_state
from apnealab.workflow.engine.jobs import ORDERS


def delete_the_rest() -> Callable[[], None]:
    """What to call after Snakemake's own deletion. It clears the studies whose tables that has removed."""
    # A run is known by its metrics.json, which is about to go.
    studies = [StudyResults(file.parent) for file in RESULTS.glob("[!.]*/study.json")]
    runs = {study: [run.folder for run in study.stored_runs()] for study in studies}

    def delete() -> None:
        gone = [study for study in studies if not (study.folder / "study.json").exists()]
        for study in gone:
            others = [study.work, study.folder / "logs", study.folder / "learning_curves.csv"]
            for path in (*runs[study], *others, REPORTS / study.name, ORDERS / study.name):
                if path.exists():
                    print(f"Deleting {path}")
                    shutil.rmtree(path) if path.is_dir() else path.unlink()
            _remove_if_empty(study.folder)
        left = [*RESULTS.glob("[!.]*"), *REPORTS.glob("[!.]*"), *Path().glob(local_state.ARTIFACTS)]
        if gone and (names := sorted(map(str, [*left, *Path().glob(local_state.DATABASE)]))):
            print(f"Not deleted, and may contain patients' data: {', '.join(names)}. Delete these yourself.")

    return delete


def _remove_if_empty(folder: Path) -> None:
    """With the empty folders inside it."""
    if folder.is_dir() and not folder.is_symlink():
        for inner in list(folder.iterdir()):
            _remove_if_empty(inner)
        if not any(folder.iterdir()):
            folder.rmdir()
