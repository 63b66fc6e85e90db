"""Erasing runs and models from the project's own store. MLflow's own deletion only hides them."""

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from apnealab.core.errors import InputError
from apnealab.tracking import internals
from apnealab.tracking.identity import OWNER_TAG, project_id
from apnealab.tracking.local_state import ARTIFACTS, DATABASE, KEY_TAG, MODEL_TAG, artifact_folder


@dataclass(frozen=True)
class Erasure:
    #: Their IDs.
    runs: frozenset[str]
    models: frozenset[str]
    #: The folders of their files, and the copies of the database that a migration left.
    paths: tuple[Path, ...]

    def erase_rows(self) -> None:
        if not Path(DATABASE).exists():
            return
        with _opened() as store:
            store.execute("PRAGMA secure_delete = ON")
            with store:
                internals.erase(store, self.runs, self.models)
            # Rows that were changed or deleted long ago are still in the free pages, and in the log.
            store.execute("VACUUM")
            if store.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
                raise sqlite3.OperationalError("another program is reading it")


@contextmanager
def _opened() -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(DATABASE, timeout=10)) as store:
            yield store
    except sqlite3.Error as error:
        raise InputError(
            f"{DATABASE} cannot be cleared: {error}. Close whatever has it open, such as `apnealab ui`, or "
            "delete it if it is damaged. Then give this command again."
        ) from error


def logged_studies() -> set[str]:
    return {run.tags["study"] for run in _stored()[0] if KEY_TAG in run.tags and "study" in run.tags}


def artifact_folders(study: str) -> list[Path]:
    return [Path(ARTIFACTS, artifact_folder(name).name) for name in _experiments(study)]


def _experiments(study: str) -> tuple[str, str]:
    return study, f"{study} (checks)"


def _stored() -> tuple[list[internals.StoredRun], list[internals.StoredModel]]:
    if not Path(DATABASE).exists():
        return [], []
    with _opened() as store:
        return internals.runs_and_models(store)


def plan_erasure(studies: Collection[str], keys: Collection[str], models: Collection[str]) -> Erasure:
    """All of ``studies``, whatever learnt from them, and the runs that have one of these keys or models.

    The runs of another project that logs to this store stay.
    """
    all_runs, all_models = _stored()
    experiments = {name for study in studies for name in _experiments(study)}
    uris, starts = {f"models:/{model}" for model in models}, tuple(f" model of {one}" for one in studies)
    owners = (None, project_id())

    def goes(run: internals.StoredRun) -> bool:
        return run.tags.get(OWNER_TAG) in owners and (
            run.experiment in experiments
            or run.tags.get("study") in studies
            or run.tags.get("trained_on") in studies
            or run.tags.get(KEY_TAG) in keys
            or run.tags.get(MODEL_TAG) in uris
            or run.start.endswith(starts)
        )

    runs = {run.id for run in all_runs if goes(run)}
    kept = {run.id for run in all_runs} - runs
    gone = {
        model.id
        for model in all_models
        if model.run in runs or (model.experiment in experiments and model.run not in kept)
    } | set(models)
    kept |= {model.id for model in all_models} - gone
    paths = [
        *(path for path in Path(ARTIFACTS).glob("*/*") if path.name in runs),
        *(path for path in Path(ARTIFACTS).glob("*/models/*") if path.name in gone),
        *Path().glob(f"{DATABASE}.backup-*"),
        *Path().glob(f"{DATABASE}.partial"),
    ]
    # These also have the files of a database that was lost. Two studies' names can give one folder.
    for folder in (folder for study in studies for folder in artifact_folders(study)):
        inside = [path for path in (*folder.glob("*"), *folder.glob("models/*")) if path != folder / "models"]
        paths += [path for path in inside if path.name not in kept]
    return Erasure(frozenset(runs), frozenset(gone), tuple(dict.fromkeys(paths)))
