"""A small `demo`, as people meet it: in the report, in MLflow and in the notebooks."""

import json
import re

import mlflow
import nbformat
import pandas as pd
import pytest
from browser import browser, figures_of, visit  # noqa: F401
from conftest import ROOT
from nbclient import NotebookClient
from project import Project, free_port, serving

pytestmark = pytest.mark.xdist_group("demo")

METRICS = ("accuracy", "balanced_accuracy", "sensitivity", "specificity", "ppv", "npv", "f1", "kappa", "auc")
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = Project.init(tmp_path_factory.mktemp("demo"), demo={"subjects": 4, "minutes": 10})
    project.run(
        "run=demo", "experiments=apnea,ahi", "features=everything,spo2", "models=boosted_trees,baseline"
    )
    return project


@pytest.fixture(scope="module")
def client(project):
    store = f"sqlite:///{project.folder / 'mlflow.db'}"
    return mlflow.MlflowClient(store, store)


def find_run(client, name):
    experiment = client.get_experiment_by_name("demo").experiment_id
    (run,) = client.search_runs([experiment], f"run_name = '{name} (simulated)'")
    return run


def test_the_report_opens_offline_with_the_answer_first(project, browser):  # noqa: F811
    with visit(browser, project.folder / "reports/index.html") as page:
        assert page.locator("a[href='demo/index.html']").count()
    with visit(browser, project.folder / "reports/demo/index.html") as page:
        answer = page.locator("section").first.inner_text()
        assert "boosted_trees" in answer
        assert "baseline" in answer.lower()
        assert "4 simulated recordings of 4 subjects" in page.locator("#methods").inner_text()
        widths = page.locator("figure img").evaluate_all("all => all.map(image => image.naturalWidth)")
        links = page.locator("a:not([href^='#'])").evaluate_all("all => all.map(a => a.getAttribute('href'))")
    assert len(widths) > 8
    assert all(widths)
    assert [link for link in links if not (project.folder / "reports/demo" / link).is_file()] == []


def test_every_figure_says_that_it_is_simulated(project):
    report = project.folder / "reports/demo"
    figures = figures_of(report / "index.html")
    assert len(figures) == len(list(report.glob("figures/*.png"))) > 0
    assert all("SIMULATED" in figure for figure in figures)
    for path in (report / "paper/results.txt", *report.glob("paper/tables/*")):
        assert "SIMULATED" in path.read_text()


def test_a_run_holds_its_metrics_settings_data_and_tables(project, client):
    run = find_run(client, "apnea / spo2 / boosted_trees")
    stored = json.loads((project.folder / "results/demo/apnea/spo2/boosted_trees/metrics.json").read_text())
    assert [run.data.metrics[name] for name in METRICS] == [stored[name] for name in METRICS]
    assert {"data_hash", "code_version", "tuning.grid.max_depth", "chosen.max_depth"} <= set(run.data.params)
    assert (run.data.tags["feature_set"], run.data.tags["simulated"]) == ("spo2", "true")
    assert run.inputs.dataset_inputs[0].dataset.name == "demo/apnea/spo2"
    files = {"confusion_matrix.png", "confusion.csv", "predictions.parquet", "search.csv", "subjects.csv"}
    assert files <= {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    assert "sensitivity" in find_run(client, "detector / entropy").data.metrics


def test_the_registered_model_is_the_leader_and_predicts_through_mlflow(project, client):
    leader = (
        pd.read_csv(project.folder / "results/demo/leaderboard.csv").query("experiment == 'apnea'").iloc[0]
    )
    best = client.get_model_version_by_alias("demo-apnea", "best")
    assert best.run_id == find_run(client, f"apnea / {leader.feature_set} / {leader.model}").info.run_id
    model = mlflow.pyfunc.load_model(client.get_model_version_download_uri("demo-apnea", best.version))
    windows = pd.read_parquet(project.folder / "results/demo/windows.parquet")
    predicted = model.predict(windows)
    assert list(predicted) == model.metadata.signature.outputs.input_names() == ["prediction", "probability"]
    # These are its own training windows.
    assert (predicted["prediction"] == windows["apnea"]).mean() > 0.9


def test_the_printed_link_opens_on_one_experiments_scores_and_leads_to_a_confusion_matrix(project, browser):  # noqa: F811
    port = free_port()
    process = project.start("apnealab", "ui", f"--port={port}")
    with serving(process, port):
        link = next(found[1] for line in process.stdout if (found := re.match(r"demo: (\S+)", line)))
        # MLflow's own pages log errors that are not ours to mend.
        with visit(browser, link, strict=False) as page:
            page.set_default_timeout(120_000)
            names = page.locator(".ag-row a", has_text="(simulated)")
            page.locator(".ag-header-cell", has_text="kappa").wait_for()
            page.get_by_text("4 matching runs").wait_for()
            board = project.board("demo").query("experiment == 'apnea'")
            best = board.sort_values("kappa", ascending=False, kind="stable")
            assert names.count() == len(board)
            assert f"{best['feature_set'].iloc[0]} / boosted_trees" in names.first.inner_text()
            cut = "a => a.getBoundingClientRect().right > a.closest('.ag-cell').getBoundingClientRect().right"
            assert not any(name.evaluate(f"{cut} || a.scrollWidth > a.clientWidth") for name in names.all())
            page.get_by_text("apnea / spo2 / boosted_trees (simulated)").click()
            page.get_by_role("tab", name="Artifacts").click()
            page.get_by_text("confusion_matrix.png").click()
            page.wait_for_function("document.querySelector('img[alt$=\".png\"]')?.naturalWidth > 300")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_a_table_and_a_figure(project, path):
    folder = project.folder / "notebooks"
    copy = nbformat.read(folder / path.name, 4)
    stored = [output for cell in copy.cells for output in cell.get("outputs", ())]
    notebook = NotebookClient(copy, resources={"metadata": {"path": folder}}).execute()
    for outputs in (stored, [output for cell in notebook.cells for output in cell.get("outputs", ())]):
        assert any("<table" in output.get("data", {}).get("text/html", "") for output in outputs)
        assert any("image/png" in output.get("data", {}) for output in outputs)


def test_the_python_for_inspecting_a_model_runs(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    page, found = (ROOT / "docs/how-to/inspect-a-model.md").read_text(), {}
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), found)
    margins = found["pipeline"][-1].predict(found["scaled"], output_margin=True)
    assert found["shap"].sum(axis=1) == pytest.approx(margins, abs=1e-4)
