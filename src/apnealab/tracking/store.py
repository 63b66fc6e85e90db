"""Reaching the MLflow store, or saying quickly that it cannot be reached. No message shows a password."""

import atexit
import logging
import os
import re
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from unittest.mock import patch
from urllib.parse import quote, unquote, urlsplit

import mlflow
from mlflow.exceptions import MlflowException

from apnealab.core.errors import InputError
from apnealab.tracking import database, internals
from apnealab.tracking.experiments import note
from apnealab.tracking.identity import own_name, project_id
from apnealab.tracking.local_state import DATABASE, MODEL_TAG, NAMED_STORE, is_local, sqlite_file
from apnealab.tracking.registry import find_model

_PATIENCE_S = 5
_PORTS = {"postgresql": 5432, "mysql": 3306, "mssql": 1433}
_SECRETS = re.compile(r"(?<=://)[^/@:]*:(.*)(?=@)|[?&;](?:password|pwd|token)=([^&;]*)", re.IGNORECASE)


def shown(text: str) -> str:
    """``text`` without the credentials that ``MLFLOW_TRACKING_URI`` holds."""
    for found in _SECRETS.finditer(NAMED_STORE or ""):
        text = text.replace(f"{found[0]}@", "")
        secret = found[1] or found[2] or ""
        for spelling in filter(None, {secret, unquote(secret), quote(secret, safe="")}):
            text = text.replace(spelling, "***")
    return text


@contextmanager
def explained(advice: str = "") -> Iterator[None]:
    """A traceback would quote the store's address, so a failure of another's store becomes one sentence."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if not (NAMED_STORE or isinstance(error, MlflowException | OSError)):
            raise
        cause = shown(" ".join(str(error).split()))[:300].rstrip(".")
        raise InputError(f"MLflow at {shown(NAMED_STORE or DATABASE)} failed: {cause}.{advice}") from None


def connect(project: Path = Path(), create: bool = False) -> mlflow.MlflowClient:
    """Point MLflow at the project's store, or at the one that ``MLFLOW_TRACKING_URI`` names."""
    logging.getLogger("mlflow").setLevel(logging.ERROR)
    if NAMED_STORE and not is_local():
        mlflow.set_tracking_uri(NAMED_STORE)
        _reach(NAMED_STORE, create)
        return mlflow.MlflowClient()
    file = project.resolve() / DATABASE
    if not file.exists():
        if not create:
            raise InputError(f"There is no {DATABASE} in {file.parent}. Run the workflow there first.")
        database.create(file)
    elif create or database.is_a_projects(file):
        database.migrate(file)
        database.mend_paths(file)
    else:
        _require_present_schema(database.uri_of(file), create)
    mlflow.set_tracking_uri(database.uri_of(file))
    return mlflow.MlflowClient()


def _require_present_schema(uri: str, create: bool) -> None:
    """MLflow's client would create or migrate the tables of any database that it is pointed at."""
    file = sqlite_file(uri)
    found = None if file and not file.exists() else database.revision_of(uri)
    if found == internals.latest_revision() or (found is None and create):
        return
    if not found:
        raise InputError(f"{shown(uri)} is not an MLflow store. Check MLFLOW_TRACKING_URI.")
    raise InputError(
        f"The store {shown(uri)} has the schema of another MLflow than {mlflow.__version__}. It is not this "
        "project's own, so it was not changed. If it is older, its owner can back it up and run "
        "`mlflow db upgrade` on it."
    )


@cache
def _reach(uri: str, create: bool) -> None:
    """Left to itself, MLflow retries for minutes in silence."""
    logging.getLogger("urllib3").setLevel(logging.ERROR)
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "2")
    address = urlsplit(uri)
    kind = address.scheme.partition("+")[0]
    quick = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": str(_PATIENCE_S)}
    try:
        if kind in _PORTS and address.hostname:
            socket.create_connection((address.hostname, address.port or _PORTS[kind]), _PATIENCE_S).close()
        if kind in (*_PORTS, "sqlite"):
            _require_present_schema(uri, create)
        with patch.dict(os.environ, quick):
            mlflow.MlflowClient().search_experiments(max_results=1)
    except (MlflowException, OSError) as error:
        if isinstance(error, OSError) or re.search("Max retries|timed out|timeout|Connection", str(error)):
            raise ConnectionError("it cannot be reached. Check MLFLOW_TRACKING_URI and the server") from None
        raise


def _note_a_namesake(client: mlflow.MlflowClient, uri: str) -> None:
    if (named := re.match(r"models:/([^/@']+)[/@]", uri)) and (project := project_id()):
        ours = own_name(named[1], project)
        if find_model(client, ours):
            note(f"{uri} belongs to another project. This project's is models:/{ours}@best.")


def fetch_model(uri: str) -> Path:
    """A local folder with the saved model that a URI such as ``models:/demo-apnea@best`` names."""
    if uri.startswith(("models:", "runs:")):
        with explained():
            _note_a_namesake(client := connect(), uri)
        # Every model was once named "model", and that address still finds a run's.
        if run := re.fullmatch(r"runs:/(\w+)/model/?", uri):
            with suppress(MlflowException):
                uri = client.get_run(run[1]).data.tags.get(MODEL_TAG, uri)
    os.environ["MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR"] = "false"
    scratch = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    try:
        folder = Path(mlflow.artifacts.download_artifacts(uri, dst_path=scratch))
    except (MlflowException, OSError) as error:
        raise InputError(f"MLflow has no model at {uri}: {shown(' '.join(str(error).split()))}") from None
    for about in folder.rglob("model.json"):
        return about.parent
    raise InputError(f"{uri} is not a model that apnealab saved.")
