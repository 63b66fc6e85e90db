"""`snakemake` on a small study of one's own: its first run, its flags, and edits, losses and kills."""

import json
import os
import pty
import shutil
import subprocess
import zipfile
from contextlib import suppress

import pandas as pd
import pytest
from browser import browser, visit  # noqa: F401
from conftest import ROOT
from project import BIN, SUBJECTS, clinic_project, kill, wait_until

pytestmark = pytest.mark.xdist_group("clinic")

RUNS = [
    ("apnea / spo2 / knn", "FINISHED"),
    ("apnea / spo2 / svm", "FINISHED"),
    ("detector / oxygen_dips", "FINISHED"),
]
KNN, SVM = (f"results/clinic/apnea/spo2/{model}" for model in ("knn", "svm"))
BOARD = "results/clinic/leaderboard.csv"


def test_every_window_is_predicted_and_the_planted_apneas_are_found(finished):
    predictions = pd.read_parquet(finished.folder / SVM / "predictions.parquet")
    assert list(predictions) == ["recording", "subject", "onset_s", "truth", "prediction", "probability"]
    counts = predictions.groupby("subject")["truth"].agg(["size", "sum"]).loc[list(SUBJECTS)]
    assert counts.values.tolist() == [[30, count] for count in (1, 5, 9, 13, 17)]
    accuracy = (predictions["truth"] == predictions["prediction"]).mean()
    metrics = json.loads((finished.folder / SVM / "metrics.json").read_text())
    assert metrics["accuracy"] == pytest.approx(accuracy)
    # Each dip is eight times the noise, so at most one of the 150 minutes may be wrong.
    assert accuracy > 0.99
    assert finished.logged() == RUNS


def test_a_log_gets_a_few_lines_that_end_with_the_best_run_and_where_to_look(first_run):
    project, printed = first_run
    assert "clinic: extracting 5 recordings\n" in printed
    assert "clinic: training 2 runs\n" in printed
    assert f"{project.board()['model'][0]} on spo2 (best of 2, capped): kappa" in printed
    assert "reports/index.html" in printed.splitlines()[-1]
    assert "Select jobs" not in printed
    assert "\x1b" not in printed


def test_a_terminal_gets_a_live_display_with_the_fits_done(project):
    screen, end = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    command = [BIN / "snakemake", "--cores=1", BOARD, "--config", "models=boosted_trees"]
    with subprocess.Popen(command, cwd=project.folder, env=environment, stdout=end, stderr=end) as process:
        os.close(end)
        shown = b""
        with suppress(OSError):
            while part := os.read(screen, 65536):
                shown += part
    os.close(screen)
    assert process.returncode == 0
    assert all(words in shown for words in (b"apnea / spo2 / boosted_trees", b"0 of 1 runs", b"\x1b[2K"))


def test_names_stay_text_in_pages_tables_and_shells(finished, browser):  # noqa: F811
    with visit(browser, finished.folder / "reports/clinic/index.html") as page:
        assert set(SUBJECTS) <= set(page.locator("td").all_text_contents())
    tables = [*finished.folder.glob("results/**/*.csv"), *finished.folder.glob("reports/**/*.csv")]
    cells = {cell for path in tables for line in path.read_text().splitlines() for cell in line.split(",")}
    assert "'=1+1" in cells
    assert "=1+1" not in cells
    assert not list(finished.folder.rglob("hacked"))


def test_a_second_run_does_nothing(finished):
    before = finished.changed_at("[rm]*/**/*")
    assert "Nothing to be done" in finished.run()
    assert finished.changed_at("[rm]*/**/*") == before


def test_a_dry_run_shows_the_work_and_changes_no_file(project):
    (project.folder / KNN / "predictions.parquet").unlink()
    before = project.changed_at("[!.]*/**/*") | project.changed_at("*")
    assert "rule train" in project.run(flags=["-n"])
    project.run("models=bagged_trees", "own_study={window_s: 30}", flags=["-n"])
    assert project.changed_at("[!.]*/**/*") | project.changed_at("*") == before


@pytest.mark.parametrize(("flags", "extracts"), [(["-F"], True), (["-R", "train", "--no-hooks"], False)])
def test_forcing_trains_again_with_the_same_result(project, finished, flags, extracts):
    runs, tables = project.changed_at(f"{KNN}/*"), project.changed_at("**/nights/*/spo2.windows.parquet")
    project.run(flags=[BOARD, *flags])
    assert not runs.items() & project.changed_at(f"{KNN}/*").items()
    assert (project.changed_at("**/nights/*/spo2.windows.parquet") != tables) == extracts
    assert project.predictions() == finished.predictions()


def test_snakemakes_own_views_work_and_its_report_holds_the_results(project):
    graph = project.run(flags=["--rulegraph"])
    assert all(f'label = "{rule}"' in graph for rule in ("tables", "train", "compare", "report", "track"))
    project.run(flags=["--report", "about.zip"])
    names = [name.rpartition("/")[2] for name in zipfile.ZipFile(project.folder / "about.zip").namelist()]
    figures = [file.name for file in project.folder.glob("reports/clinic/figures/*.png")]
    assert figures and {"report.html", "leaderboard.csv", *figures} <= set(names)


def test_deleted_files_come_back_whichever_command_made_them(project, finished):
    (project.folder / KNN / "predictions.parquet").unlink()
    shutil.rmtree(project.folder / SVM / "model")
    shutil.rmtree(project.folder / "mlruns")
    project.run("models=knn")
    assert project.predictions() == finished.predictions()
    assert (project.folder / SVM / "model/arrays.npz").exists()
    for name in ("confusion_matrix.png", "MLmodel"):
        assert len(list((project.folder / "mlruns").rglob(name))) == 2
    assert project.logged() == RUNS


def test_a_copy_without_snakemakes_folder_reruns_a_changed_grid_alone(project):
    shutil.rmtree(project.folder / ".snakemake")
    untouched = project.changed_at(f"{SVM}/*") | project.changed_at("results/clinic/*.parquet")
    project.set(tuning={"knn": {"grid": {"n_neighbors": [1]}}}).run()
    assert {path: path.stat().st_mtime_ns for path in untouched} == untouched
    assert project.about("clinic/apnea/spo2/knn")["parameters"] == {"n_neighbors": 1}
    grids = project.query("SELECT value FROM params WHERE key = 'grid' AND value LIKE 'n_neighbors%'")
    assert len(set(grids)) == 2
    assert ("n_neighbors: [1]",) in grids
    assert project.logged() == [RUNS[0], *RUNS]


def test_nested_values_on_the_command_line_keep_their_types(project):
    tuning = "tuning={knn: {max_rows: null, max_columns: 5}, svm: {grid: {C: [1], gamma: [1e-3]}}}"
    project.set(own_study={"experiments": ["apnea"]}, experiments=["ahi"]).rank(tuning, "experiments=null")
    assert set(project.board()["experiment"]) == {"apnea"}
    assert project.about("clinic/apnea/spo2/svm")["parameters"] == {"C": 1, "gamma": 0.001}
    knn = project.about("clinic/apnea/spo2/knn")
    assert (knn["settings"]["tuning"]["max_rows"], knn["features_fitted"]) == (None, 5)


def edited_source(folder, *edits):
    """A copy of the package. Each edit is a file, a text in it, and what takes its place."""
    source = shutil.copytree(ROOT / "src", folder / "src")
    shutil.copy(ROOT / "params.yaml", folder)
    shutil.copytree(ROOT / "workflow", folder / "workflow")
    for module, old, new in edits:
        file = next((source / "apnealab").rglob(module))
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new, 1))
    return str(source)


def test_comments_docstrings_unused_code_and_the_version_rerun_nothing(project, tmp_path):
    edits = [
        ("signal_table.py", "\ndef read(", "\ndef unused():\n    return 1\n\n\n# A comment.\ndef read("),
        ("window_maths.py", '"""NaN where less', '"""In other words, NaN where less'),
        ("__init__.py", '__version__ = "', '__version__ = "9'),
    ]
    # MLflow has yet to learn that this copy has moved.
    pending = project.pending(PYTHONPATH=edited_source(tmp_path, *edits))
    assert pending == {"results/.work/tracked.json", "results/clinic/.work/tracked.txt"}


def test_an_edit_reruns_only_what_uses_it(project, tmp_path):
    edits = [
        ("families/svm.py", "\ndef fit(", "\nprint(end='')\n\n\ndef fit("),
        ("luna.py", "        return None", "        return None or None"),
        ("features/heart.py", "\n@window_features(", "\nprint(end='')\n\n\n@window_features("),
    ]
    patterns = ("**/nights/*/spo2.*", "**/nights/*/_base.*", f"{KNN}/*", "**/nights/*/heart.*", f"{SVM}/*")
    before = [project.changed_at(pattern) for pattern in patterns]
    project.rank(PYTHONPATH=edited_source(tmp_path, *edits))
    kept = [bool(files) and project.changed_at(p) == files for p, files in zip(patterns, before, strict=True)]
    assert kept == [True, True, True, False, False]


def test_an_edit_to_code_that_a_feature_imports_extracts_again(project, tmp_path):
    edit = ("window_maths.py", "MIN_VALID_SHARE = 0.5", "MIN_VALID_SHARE = 0.6")
    assert "results/clinic/windows.parquet" in project.pending(PYTHONPATH=edited_source(tmp_path, edit))


def test_another_version_of_a_library_that_fits_makes_another_run(project, tmp_path):
    (tmp_path / "site/scikit_learn-1.0.dist-info").mkdir(parents=True)
    (tmp_path / "site/scikit_learn-1.0.dist-info/METADATA").write_text("Name: scikit-learn\nVersion: 1.0\n")
    path = os.pathsep.join([str(tmp_path / "site"), os.environ.get("PYTHONPATH", "")])
    before = project.about("clinic/apnea/spo2/svm")
    project.rank("models=svm", PYTHONPATH=path)
    after = project.about("clinic/apnea/spo2/svm")
    assert after["libraries"]["scikit-learn"] == "1.0"
    assert after["key"] != before["key"]


def test_an_added_night_is_extracted_alone(project):
    before = project.changed_at("**/nights/*/spo2.windows.parquet")
    project.edit_sheet(lambda rows: pd.concat([rows[:1].assign(recording="new"), rows]))
    project.run(flags=["results/clinic/windows.parquet"])
    after = project.changed_at("**/nights/*/spo2.windows.parquet")
    assert before.items() < after.items()
    assert len(after) == len(before) + 1
    assert len(pd.read_parquet(project.folder / "results/clinic/windows.parquet")) == 6 * 30


def test_a_run_killed_three_times_ends_as_one_that_was_not_and_cores_do_not_matter(finished, tmp_path):
    project = clinic_project(tmp_path / "killed")
    for moment in (
        "results/clinic/.work/nights/*/*.parquet",
        "results/clinic/apnea/spo2/*/metrics.json",
        "mlruns/clinic/*/artifacts/metrics.json",
    ):
        process = project.start("snakemake", "--cores=1")
        wait_until(lambda moment=moment: any(project.folder.glob(moment)), process)
        kill(process)
    assert "RUNNING" in dict(project.logged()).values()
    project.run(cores=1)
    assert project.predictions() == finished.predictions()
    assert project.logged() == RUNS
    assert not list(project.folder.rglob(".partial-*"))
