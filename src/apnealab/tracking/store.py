"""Finding the MLflow store, also after the project folder has moved."""

import atexit
import logging
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path
from urllib.parse import quote

import mlflow
from mlflow.exceptions import MlflowException

from apnealab.errors import InputError

DATABASE = "mlflow.db"
ARTIFACTS = "mlruns"
#: The columns in which MLflow keeps absolute paths.
_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
#: MLflow writes the variable when a store is chosen, so the user's own value is noted first.
_OWN_STORE = os.environ.get("MLFLOW_TRACKING_URI")


def is_local() -> bool:
    """Whether the store is the project's own file, and not the one that ``MLFLOW_TRACKING_URI`` names."""
    return not _OWN_STORE


def connect(project: Path = Path(), create: bool = False) -> mlflow.MlflowClient:
    """Point MLflow at the project's store."""
    logging.getLogger("mlflow").setLevel(logging.ERROR)
    database = project.resolve() / DATABASE
    if is_local():
        if database.exists():
            _mend_paths(database)
        elif create:
            _create(database)
        else:
            raise InputError(f"There is no {DATABASE} in {database.parent}. Run the workflow there first.")
    mlflow.set_tracking_uri(_OWN_STORE or _uri(database))
    return mlflow.MlflowClient()


def _uri(database: Path) -> str:
    return f"sqlite:///{quote(str(database), safe='/ ') if set('?%#') & set(str(database)) else database}"


def _create(database: Path) -> None:
    """Building the schema takes many steps, and a store that a kill leaves between two never opens."""
    with tempfile.TemporaryDirectory() as folder:
        fresh = Path(folder, DATABASE)
        client = mlflow.MlflowClient(_uri(fresh), _uri(fresh))
        client.search_registered_models()
        scratch = database.with_name(f"{DATABASE}.partial")
        shutil.copyfile(fresh, scratch)
        scratch.replace(database)


def _mend_paths(database: Path) -> None:
    """Artifacts live beside the database, wherever that now is."""
    here = database.parent / ARTIFACTS
    try:
        with closing(sqlite3.connect(database, timeout=60)) as store, store:
            for (location,) in store.execute("SELECT artifact_location FROM experiments").fetchall():
                old, found, name = location.rpartition(f"/{ARTIFACTS}/")
                new = here.as_uri() if location.startswith("file:") else str(here)
                # Experiment 0 is MLflow's own, and has no folder until someone logs to it.
                if found and location != f"{new}/{name}" and (name == "0" or (here / name).is_dir()):
                    _replace_prefix(store, f"{old}{found}{name}", f"{new}/{name}")
    except sqlite3.DatabaseError as error:
        raise InputError(f"{database} cannot be opened as an MLflow store: {error}.") from error


def _replace_prefix(store: sqlite3.Connection, old: str, new: str) -> None:
    for table, column in _PATH_COLUMNS:
        store.execute(
            f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
            f"WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
            {"old": old, "new": new},
        )


def fetch_model(uri: str) -> Path:
    """A local folder with the saved model that a URI such as ``models:/demo-apnea@best`` names."""
    if uri.startswith(("models:", "runs:")):
        connect()
    os.environ["MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR"] = "false"
    scratch = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    try:
        folder = Path(mlflow.artifacts.download_artifacts(uri, dst_path=scratch))
    except (MlflowException, OSError) as error:
        raise InputError(f"MLflow has no model at {uri}: {' '.join(str(error).split())}") from error
    for about in folder.rglob("model.json"):
        return about.parent
    raise InputError(f"{uri} is not a model that apnealab saved.")
