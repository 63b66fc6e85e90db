"""All that apnealab relies on beyond MLflow's public API: its migrations, its SQL tables and its UI's tags.

``tests/tracking/test_internals.py`` checks each of these against the installed MLflow. Nothing here imports
MLflow until it is called.
"""

import json
import sqlite3
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

# The schema. `mlflow db upgrade` migrates a store, but cannot say whether one needs it.


def latest_revision() -> str:
    from mlflow.store.db.utils import _get_latest_schema_revision

    return _get_latest_schema_revision()


def upgrade(engine: Any) -> None:
    from mlflow.store.db.utils import _upgrade_db

    _upgrade_db(engine)


def path_of(location: str) -> Path:
    """Where MLflow writes the artifacts of a local location."""
    from mlflow.utils.file_utils import local_file_uri_to_path

    return Path(local_file_uri_to_path(location))


# The tables. The client takes seconds to import, and cannot change a path that it has stored.

PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
_OF_STUDY = "JOIN experiments USING (experiment_id) WHERE experiments.name IN (:study, :study || ' (checks)')"
_STUDY_QUERIES = (
    "SELECT version_num FROM alembic_version",
    f"SELECT run_uuid, runs.lifecycle_stage, experiments.lifecycle_stage FROM runs {_OF_STUDY}",
    f"SELECT model_id, logged_models.lifecycle_stage FROM logged_models {_OF_STUDY}",
    f"SELECT v.name, version, current_stage FROM model_versions v JOIN runs ON run_id = run_uuid {_OF_STUDY}",
    "SELECT a.name, alias, version FROM registered_model_aliases a JOIN model_versions USING (name, version) "
    f"JOIN runs ON run_id = run_uuid {_OF_STUDY}",
)


def rows_of_study(store: sqlite3.Connection, study: str) -> list[list[str]]:
    """The schema's revision, and the state of the study's runs, models, versions and aliases."""
    return [sorted(map(repr, store.execute(query, {"study": study}))) for query in _STUDY_QUERIES]


def artifact_locations(store: sqlite3.Connection, tag: str) -> list[tuple[str, bool]]:
    """Each experiment's location, and whether one of its runs has this tag."""
    return store.execute(
        "SELECT artifact_location, experiment_id IN (SELECT experiment_id FROM runs JOIN tags USING "
        "(run_uuid) WHERE key = ?) FROM experiments",
        (tag,),
    ).fetchall()


def move_artifacts(store: sqlite3.Connection, old: str, new: str) -> None:
    for table, column in PATH_COLUMNS:
        store.execute(
            f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
            f"WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'",
            {"old": old, "new": new},
        )


class StoredRun(NamedTuple):
    id: str
    experiment: str
    #: The words for a pretrained model's start.
    start: str
    tags: dict[str, str]


class StoredModel(NamedTuple):
    id: str
    experiment: str
    run: str | None


def _columns(store: sqlite3.Connection) -> list[tuple[str, str]]:
    return store.execute(
        "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'"
    ).fetchall()


def runs_and_models(store: sqlite3.Connection) -> tuple[list[StoredRun], list[StoredModel]]:
    """With the deleted ones."""
    runs = store.execute(
        "SELECT run_uuid, experiments.name, "
        "(SELECT value FROM params WHERE run_uuid = runs.run_uuid AND key = 'chosen.start'), "
        "(SELECT json_group_object(key, value) FROM tags WHERE run_uuid = runs.run_uuid) "
        "FROM runs JOIN experiments USING (experiment_id)"
    ).fetchall()
    models = store.execute(
        "SELECT model_id, e.name, source_run_id FROM logged_models JOIN experiments e USING (experiment_id)"
    ).fetchall()
    return (
        [StoredRun(run, name, start or "", json.loads(tags)) for run, name, start, tags in runs],
        [StoredModel(*model) for model in models],
    )


_ID_COLUMNS = ("run_uuid", "run_id", "source_run_id", "model_id", "source_id", "destination_id")
_ERASED = "(SELECT id FROM temp.erased)"
_ERASED_VERSION = f"run_id IN {_ERASED} OR replace(source, 'models:/', '') IN {_ERASED}"


def erase(store: sqlite3.Connection, runs: Collection[str], models: Collection[str]) -> None:
    """Deletes every row of these runs and logged models, in whichever table."""
    store.execute("CREATE TEMP TABLE erased (id TEXT PRIMARY KEY)")
    store.executemany("INSERT INTO temp.erased VALUES (?)", [(one,) for one in (*runs, *models)])
    for table in ("registered_model_aliases", "model_version_tags"):
        store.execute(
            f"DELETE FROM {table} WHERE (name, version) IN "
            f"(SELECT name, version FROM model_versions WHERE {_ERASED_VERSION})"
        )
    # As MLflow deletes a version. Its blank row keeps its number from being given to another model.
    store.execute(
        "UPDATE model_versions SET current_stage = 'Deleted_Internal', source = 'REDACTED-SOURCE-PATH', "
        "run_id = 'REDACTED-RUN-ID', run_link = NULL, storage_location = NULL, description = NULL, "
        f"status_message = NULL WHERE {_ERASED_VERSION}"
    )
    for table, column in _columns(store):
        if column in _ID_COLUMNS:
            store.execute(f'DELETE FROM "{table}" WHERE {column} IN {_ERASED}')
    store.execute("DELETE FROM input_tags WHERE input_uuid NOT IN (SELECT input_uuid FROM inputs)")
    store.execute("DELETE FROM datasets WHERE dataset_uuid NOT IN (SELECT source_id FROM inputs)")


# The UI

#: Makes an experiment open on its table of runs, and not on the page for language models.
RUN_TABLE_TAGS = {"mlflow.experimentKind": "custom_model_development"}
VIEW_TAG = "mlflow.sharedViewState."
#: Without it, a logged model's page says "Not registered". Only ``mlflow.register_model`` sets it.
VERSIONS_TAG = "mlflow.modelVersions"
RUN_NAME_COLUMN = "attributes.`Run Name`"


def view(
    search: str, order_by: str, ascending: bool, columns: Sequence[str], widths_px: Mapping[str, int]
) -> dict[str, Any]:
    """The state of a table of runs, as an experiment's tag stores it."""
    return {
        "searchFilter": search,
        "orderByKey": order_by,
        "orderByAsc": ascending,
        "selectedColumns": list(columns),
        "columnOrder": list(widths_px),
        "columnWidths": dict(widths_px),
    }


def link(experiment_id: str, view_key: str | None = None) -> str:
    """The UI ignores the view if the address has a filter or an order of its own."""
    shared = f"&viewStateShareKey={view_key}" if view_key else ""
    return f"/#/experiments/{experiment_id}/runs?workflowType=machine_learning{shared}"
