"""What the project's own store holds of a study, read without MLflow and without changing it."""

import os
import re
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote, urlsplit

from apnealab.core.fingerprints import digest
from apnealab.tracking import internals

DATABASE = "mlflow.db"
ARTIFACTS = "mlruns"
#: Marks a run as apnealab's, with the hash of its data, settings and code.
KEY_TAG = "apnealab.key"
MODEL_TAG = "apnealab.model_uri"
#: MLflow writes the variable when a store is chosen, so the user's own value is noted first.
NAMED_STORE = os.environ.get("MLFLOW_TRACKING_URI")


def sqlite_file(uri: str) -> Path | None:
    address = urlsplit(uri)
    if address.scheme.partition("+")[0] != "sqlite":
        return None
    literal = Path(address.path[1:])
    return (literal if literal.exists() else Path(unquote(address.path[1:]))).resolve()


def is_local() -> bool:
    """Whether the store is the project's own file, and not another that ``MLFLOW_TRACKING_URI`` names."""
    return not NAMED_STORE or sqlite_file(NAMED_STORE) == Path(DATABASE).resolve()


def artifact_folder(experiment: str, beside: Path = Path(DATABASE)) -> Path:
    return Path(beside.parent, ARTIFACTS, re.sub(r"[^A-Za-z0-9_-]", "_", experiment)).resolve()


def of(study: str) -> str:
    """A hash that changes when a run, a model or a file is deleted or cut short, or the project moves."""
    if not is_local():
        return "on a server"
    folders = [artifact_folder(name) for name in (study, f"{study} (checks)")]
    paths = (path for folder in folders for path in folder.rglob("*") if path.is_file())
    files = sorted((path, path.stat().st_size) for path in paths)
    try:
        with closing(sqlite3.connect(f"{Path(DATABASE).resolve().as_uri()}?mode=ro", uri=True)) as store:
            rows = internals.rows_of_study(store, study)
    except sqlite3.Error:
        return "not readable"
    return digest(Path.cwd(), rows, files)
