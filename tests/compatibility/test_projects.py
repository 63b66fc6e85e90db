"""Whole project folders that earlier releases made from the simulated study in format-1/.

Release 1.0.0 made format 1, 1.1.0 (c0c832e) format 2, and 1.2.0 (ec10908) format 3. Each ran `apnea` on
`spo2` with `svm` and `baseline`, and the last also a rule of the user's. Logs, reports and most extracted
nights are left out. So are the machine's paths: format 1 lacks two tags of each logged model, and in the
others the project's folder is renamed /study.
"""

import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest
from project import Project

import apnealab
from apnealab.store.results import StudyResults

STORED = Path(__file__).parent
TABLES = sorted(path.relative_to(STORED) for path in STORED.glob("*/project/results/study/**/*.parquet"))
WHOLE_STORE = (
    "SELECT run_uuid, name, status, lifecycle_stage, start_time FROM runs",
    "SELECT run_uuid, key, value FROM metrics",
    "SELECT run_uuid, key, value FROM params",
    "SELECT run_uuid, key, value FROM tags",
    "SELECT name, version, source FROM model_versions",
)


@pytest.fixture(
    scope="module", params=[pytest.param(n, marks=pytest.mark.xdist_group(f"format-{n}")) for n in (1, 2, 3)]
)
def version(request):
    return request.param


@pytest.fixture(scope="module")
def stored(version):
    return Project(STORED / f"format-{version}/project")


@pytest.fixture(scope="module")
def upgraded(version, stored, tmp_path_factory):
    """With its own Snakefile, profile and settings, and a command that asks for another model."""
    project = stored.copy(tmp_path_factory.mktemp(f"format-{version}") / "project")
    shutil.copytree(STORED / "format-1/study", project.folder / "study")
    asked = ["sheet=study/recordings.csv", "experiments=apnea", "features=spo2", "models=knn"]
    if version > 1:
        asked.append("own_study={simulated: true}")
    if version == 3:
        (project.folder / "results/study/missed.csv").unlink()
        project.run(*asked, "missed_below=2", flags=["all", "results/study/missed.csv"])
    else:
        project.run(*asked)
    return project


def results_of(project):
    return StudyResults(project.folder / "results/study")


@pytest.mark.parametrize("path", TABLES, ids=lambda path: f"{path.parts[0]}-{path.stem}")
def test_a_table_opens_whole(path):
    table = StudyResults(STORED / path.parent).table(path.name)
    assert len(table)
    pd.testing.assert_frame_equal(table, pq.read_table(STORED / path).to_pandas())


def test_a_stored_table_can_be_evaluated():
    results = StudyResults(STORED / "format-1/project/results/study")
    scored = apnealab.evaluate(results.table("windows.parquet"), "apnea", features="spo2", model="svm")
    stored = results.table("apnea/spo2/svm/predictions.parquet")
    assert scored.predictions["probability"].tolist() == pytest.approx(
        stored["probability"].tolist(), abs=0.02
    )


def test_the_project_goes_on_in_place_and_runs_on_the_same_data_stay(version, stored, upgraded):
    assert (upgraded.folder / "Snakefile").read_text() == (stored.folder / "Snakefile").read_text()
    old, new = (results_of(one).table("windows.parquet").filter(like="spo2.") for one in (stored, upgraded))
    pd.testing.assert_frame_equal(new, old, rtol=0, atol=1e-9)
    # A run's data is hashed to the last bit, which differs between processors in logarithms and powers.
    kept = {"svm", "baseline"} if new.equals(old) else set()
    asked = {"knn", "svm"} if version == 3 else {"knn"}
    assert set(upgraded.board("study").query("experiment == 'apnea'")["model"]) == kept | asked
    assert upgraded.about("study/apnea/spo2/baseline") == stored.about("study/apnea/spo2/baseline")
    assert upgraded.about("study/apnea/spo2/baseline")["format_version"] == version
    page = (upgraded.folder / "reports/study/index.html").read_text()
    assert all(model in page for model in kept | asked)
    if version == 3:
        # The user's rule counts the apnea windows below a probability, and every probability is below 2.
        apneas = results_of(stored).table("windows.parquet").groupby("recording")["apnea"].sum()
        assert results_of(upgraded).table("missed.csv")["missed"].tolist() == apneas.tolist()


@pytest.mark.parametrize("query", WHOLE_STORE, ids=lambda query: query.split()[-1])
def test_the_store_loses_nothing(version, stored, upgraded, query):
    if version > 1 and query.endswith("tags"):
        query = "SELECT run_uuid, key, iif(key = 'apnealab.status', '', value) FROM tags"
    before = set(stored.query(query))
    assert before
    assert before <= set(upgraded.query(query))


def test_the_stores_files_and_models_open(version, stored, upgraded):
    import mlflow

    client = upgraded.client()
    run_id = stored.run_id("apnea / spo2 / svm (simulated)" if version > 1 else "apnea / spo2 / svm")
    files = {file.path for file in client.list_artifacts(run_id)}
    assert {"confusion_matrix.png", "predictions.parquet"} <= files
    model = mlflow.pyfunc.load_model(client.get_model_version_download_uri("study-apnea", "1"))
    windows = results_of(stored).table("windows.parquet")
    assert len(model.predict(windows[model.metadata.signature.inputs.input_names()])) == len(windows)


def test_every_output_keeps_its_columns_and_keys(stored, upgraded):
    old, new = results_of(stored), results_of(upgraded)
    for pattern in ("*.parquet", "*.csv", "apnea/spo2/svm/*.parquet", "apnea/spo2/svm/*.csv"):
        for name in (str(path.relative_to(old.folder)) for path in old.folder.glob(pattern)):
            assert set(old.table(name)) - {"C", "kernel"} <= set(new.table(name.replace("svm", "knn"))), name
    before, after = old.run("apnea", "spo2", "svm"), new.run("apnea", "spo2", "knn")
    assert set(old.about) <= set(new.about)
    assert set(before.about) <= set(after.about)
    assert set(before.metrics) <= set(after.metrics)
