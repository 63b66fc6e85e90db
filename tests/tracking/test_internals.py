"""If one of these fails, MLflow has changed something private that tracking/internals.py relies on."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import mlflow
import pytest
from conftest import ROOT

from apnealab.tracking import internals

pytestmark = pytest.mark.xdist_group("stores")


def test_the_latest_revision_is_that_of_a_new_store(empty_store):
    with closing(sqlite3.connect(empty_store)) as store:
        assert store.execute("SELECT * FROM alembic_version").fetchall() == [(internals.latest_revision(),)]


def test_our_queries_fit_the_tables(empty_store):
    with closing(sqlite3.connect(empty_store)) as store:
        assert internals.rows_of_study(store, "none")[1:] == [[], [], [], []]
        ((default, ours),) = internals.artifact_locations(store, "a tag")
        assert not ours
        internals.move_artifacts(store, default, "/elsewhere")
        assert internals.artifact_locations(store, "a tag") == [("/elsewhere", 0)]
        store.rollback()


def test_no_table_has_gained_a_path_that_a_move_would_break(empty_store):
    with closing(sqlite3.connect(empty_store)) as store:
        columns = store.execute(
            "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'"
        ).fetchall()
    paths = {pair for pair in columns if re.search("artifact_(location|uri)|storage_location", pair[1])}
    assert paths <= set(internals.PATH_COLUMNS) <= set(columns)


def test_a_location_is_read_as_an_address():
    assert internals.path_of("file:///a%20b/mlruns") == Path("/a b/mlruns")


def test_the_ui_knows_our_tags_and_the_keys_of_a_view():
    scripts = Path(mlflow.__file__).parent.glob("server/js/build/static/js/*.js")
    wanted = {internals.VIEW_TAG, "viewStateShareKey", "workflowType", *internals.view("", "", True, [], {})}
    wanted |= {*internals.RUN_TABLE_TAGS, *internals.RUN_TABLE_TAGS.values(), internals.VERSIONS_TAG}
    for script in scripts:
        text = script.read_bytes()
        wanted = {word for word in wanted if word.encode() not in text}
    assert not wanted


def test_no_other_module_reaches_into_mlflow():
    private = re.compile(r"mlflow\.(store|utils|server)\b|\b(mlflow|client)\._[a-z]|\bSELECT\b")
    sources = (ROOT / "src/apnealab").rglob("*.py")
    assert [path.name for path in sources if private.search(path.read_text())] == ["internals.py"]
