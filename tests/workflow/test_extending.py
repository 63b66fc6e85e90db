"""The page on extending apnealab, run as it is written, and then edits to its plugin."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from conftest import ROOT
from project import Project

import apnealab

pytestmark = pytest.mark.xdist_group("extending")

PAGE = "".join((ROOT / "docs" / name).read_text() for name in ("how-to/extending.md", "reference/plugins.md"))
FILES = dict(re.findall(r"```\w+\n# (\S+)\n(.*?)```", PAGE, re.DOTALL))
COMMANDS = [
    shlex.split(text.replace("\\\n", "")) for text in re.findall(r"```sh\n(snakemake.*?)```", PAGE, re.DOTALL)
]
SAMPLES = "samples-spo2+pulse-0_5hz"
BOARD = ["results/demo/leaderboard.csv", "--configfile", "ideas.yaml"]


def with_the_pages_files(folder, **settings):
    project = Project.init(folder, **settings)
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return project


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = with_the_pages_files(tmp_path_factory.mktemp("extending"), demo={"subjects": 5, "minutes": 8})
    project.call(*COMMANDS[0])
    return project


@pytest.fixture
def project(finished, tmp_path):
    return finished.copy(tmp_path / "copy")


def edit(project, old, new):
    assert old in FILES["mine.py"]
    (project.folder / "mine.py").write_text(FILES["mine.py"].replace(old, new))


def test_the_page_leads_to_a_leaderboard_with_its_feature_channel_estimator_and_targets(finished):
    board = finished.board("demo").query("model == 'logistic' and feature_set == 'ideas'")
    assert set(board["experiment"]) == {"apneas", "sex"}
    assert finished.about("demo/apneas/ideas/logistic")["columns"] == ["mine.lowest_percent"]
    assert finished.about("demo/sex/ideas/logistic")["columns"] == ["belt.swing"]
    swing = pd.read_parquet(finished.folder / "results/demo/nights.parquet")["belt.swing"][0]
    assert swing == pytest.approx(
        pd.read_csv(finished.folder / "data/raw/demo/sim01/motion.csv")["z"].std(), rel=0.05
    )


def test_the_detector_is_scored_and_the_network_takes_samples_that_no_other_model_does(finished):
    assert "falls" in set(pd.read_csv(finished.folder / "results/demo/detectors.csv")["detector"])
    runs = finished.board("demo").query("model == 'mlp' or feature_set == @SAMPLES")
    assert set(zip(runs["feature_set"], runs["model"], strict=True)) == {
        (SAMPLES, "mlp"),
        (SAMPLES, "baseline"),
    }
    assert finished.about(f"demo/apneas/{SAMPLES}/mlp")["features"] == 2 * 30


def test_screen_runs_the_detector_and_gives_the_network_the_samples_of_its_study(finished, monkeypatch):
    monkeypatch.chdir(finished.folder)
    run, trusted = f"results/demo/apneas/{SAMPLES}/mlp", ("network.flatten",)
    settings = apnealab.load_settings().model_copy(
        update={"plugins": ("mine.py", "network.py"), "trusted_types": trusted}
    )
    night = apnealab.screen({"oximetry": "data/raw/demo/sim01/oximetry.csv"}, model=run, settings=settings)
    windows = pd.read_parquet("results/demo/windows.parquet").query("recording == 'sim01'")
    expected = apnealab.load_model(run, trusted=trusted).predict(windows)["probability"]
    assert night.windows["probability"].tolist() == pytest.approx(expected.tolist())
    events = pd.read_parquet("results/demo/events.parquet").query("recording == 'sim01'")
    assert night.night["detector.falls.events"] == (events["detector"] == "falls").sum()


def test_the_plugins_source_is_logged_with_the_runs_that_use_it(finished):
    copies = list((finished.folder / "mlruns").rglob("mine.py"))
    assert [copy.read_text() for copy in copies] == [FILES["mine.py"]] * 4


def test_an_edit_computes_that_group_alone_and_trains_only_the_runs_that_use_it(project):
    def trained():
        return {name: project.about(f"demo/{name}/logistic")["started_at"] for name in runs}

    runs = ("apneas/ideas", "apneas/spo2", "sex/ideas")
    before, extracted = trained(), project.changed_at("**/nights/*/*.windows.parquet")
    windows = pd.read_parquet(project.folder / "results/demo/windows.parquet")
    edit(project, "np.nanmin(", "1 + np.nanmin(")
    project.run(flags=BOARD)
    assert [name for name in runs if trained()[name] != before[name]] == ["apneas/ideas"]
    new = project.changed_at("**/nights/*/*.windows.parquet").items() - extracted.items()
    assert [list(pd.read_parquet(path)) for path, _ in new] == [["mine.lowest_percent"]] * 5
    windows["mine.lowest_percent"] += 1
    pd.testing.assert_frame_equal(pd.read_parquet(project.folder / "results/demo/windows.parquet"), windows)


def test_an_edited_detector_is_found_again_and_nothing_else_is(project):
    before = project.changed_at("**/nights/*/*.parquet") | project.changed_at("**/predictions.parquet")
    edit(project, '"duration_s": 21', '"duration_s": 22')
    project.run(flags=BOARD)
    after = project.changed_at("**/nights/*/*.parquet") | project.changed_at("**/predictions.parquet")
    assert {Path(path).name for path, _ in after.items() - before.items()} == {"falls.events.parquet"}
    events = pd.read_parquet(project.folder / "results/demo/events.parquet").query("detector == 'falls'")
    assert events["duration_s"].median() == 22


def test_without_its_plugin_a_run_stays_unless_an_edit_had_outdated_it(project):
    edit(project, "np.nanmin(", "np.nanmax(")
    project.run("features=spo2", flags=BOARD)
    board = project.rank(
        "run=demo",
        "signals={chest: z}",
        "experiments=apnea",
        "features=spo2",
        "models=baseline",
        study="demo",
    )
    assert set(board.query("feature_set == 'ideas'")["experiment"]) == {"sex"}


def test_an_edited_estimator_beside_the_plugin_is_trained_again(project):
    for value in (0, 1):
        own = "from sklearn.dummy import DummyClassifier as Dummy\n"
        own += f"def make():\n    return Dummy(strategy='constant', constant={value})\n"
        (project.folder / "nets.py").write_text(own)
        asked = ["tuning={net: {estimator: nets.make}}", "models=net", "experiments=sex", "features=spo2"]
        project.run(*asked, flags=BOARD)
        run = project.folder / "results/demo/sex/spo2/net"
        assert pd.read_parquet(run / "predictions.parquet")["probability"].mean() == pytest.approx(
            value, abs=0.3
        )
        assert (run / "plugins/nets.py").read_text() == own


def test_a_plugin_that_raises_is_named_with_the_recording_and_its_line(project):
    edit(project, 'cut(recording.signals["spo2"]', 'cut(recording.signals["sp02"]')
    printed = project.run(flags=BOARD, fails=True)
    assert re.search(
        r'Error: The group "mine", on recording "sim0\d", failed at mine.py, line 8: KeyError', printed
    )
    assert "Traceback" not in printed


def test_the_audio_example_tells_real_snoring_from_other_sounds(real_data, tmp_path):
    project = with_the_pages_files(tmp_path)
    (tmp_path / "clips").symlink_to(real_data / "bedroom-sounds")
    program, *arguments = COMMANDS[1]
    project.call(program, "results/clips/leaderboard.csv", *arguments, "name=clips", "features=spectral")
    assert project.about("clips/sound/spectral/svm")["features"] == 6
    assert project.board("clips").query("feature_set == 'spectral' and model == 'svm'")["kappa"].item() > 0.2
