"""A window model's estimates of the AHI compete in the experiments about the night."""

import json
import shutil

import pandas as pd
import pytest

from apnealab.settings.targets import Target
from apnealab.workflow.steps.from_windows import score_nights
from apnealab.workflow.steps.specs import FromWindows

SCORED = [2.0, 15.0, 12.0, 40.0, 25.0]
ESTIMATED = [4.0, 15.0, 20.0, 28.0, 7.0]


@pytest.fixture
def answered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source = tmp_path / "results/study/apnea/spo2/svm"
    (source / "model").mkdir(parents=True)
    (source / "model/model.json").write_text("the window model")
    about = {"experiment": "apnea", "site": None, "settings": {"validation": {"resamples": 100, "seed": 0}}}
    (source / "metrics.json").write_text(json.dumps({"run": about}))
    (source.parents[2] / "study.json").write_text("{}")
    people = pd.DataFrame({"recording": list("abcde"), "subject": list("abcde")})
    people.assign(sex=list("ffmmm")).to_parquet(source.parents[2] / "nights.parquet")
    people.assign(truth=SCORED, prediction=ESTIMATED).to_parquet(source / "ahi_estimates.parquet")

    def run(experiment, ahi_boundary="at_or_above", target=None, subgroup=None):
        names = {"study": "study", "feature_set": "spo2", "window_model": "svm", "experiment": experiment}
        asked = {"ahi_boundary": ahi_boundary, "target": target, "subgroup": subgroup}
        spec = FromWindows(**names, **asked, counted="windows", source_key="", columns={}, code="")
        score_nights(spec)
        return spec.run

    return run


def test_the_ahi_is_the_window_models_held_out_estimate(answered):
    run = answered("ahi", subgroup="sex")
    assert run.folder.as_posix() == "results/study/ahi/spo2/svm.windows"
    assert run.metrics["mae"] == pytest.approx((2 + 0 + 8 + 12 + 18) / 5)
    assert run.table("subgroups.csv")["mae"].tolist() == pytest.approx([1, 38 / 3])
    assert (run.folder / "model/model.json").read_text() == "the window model"


@pytest.mark.parametrize(
    ("experiment", "options", "truth", "prediction"),
    [
        ("ahi15", {}, [0, 1, 0, 1, 1], [0, 1, 1, 1, 0]),
        ("ahi15", {"ahi_boundary": "above"}, [0, 0, 0, 1, 1], [0, 0, 1, 1, 0]),
        ("treat", {"target": Target(ahi=22)}, [0, 0, 0, 1, 1], [0, 0, 0, 1, 0]),
    ],
)
def test_a_cut_off_treats_the_estimate_as_it_treats_the_scored_ahi(
    answered, experiment, options, truth, prediction
):
    table = answered(experiment, **options).table("predictions.parquet")
    assert (table["truth"].tolist(), table["prediction"].tolist()) == (truth, prediction)
    assert table["probability"].argsort().tolist() == [0, 4, 1, 2, 3]


def test_the_severity_is_the_class_of_the_estimate_and_has_the_highest_score(answered):
    table = answered("severity").table("predictions.parquet")
    assert table["prediction"].tolist() == ["none", "moderate", "moderate", "moderate", "mild"]
    highest = table.filter(like="score_").idxmax(axis=1).drop(index=1)
    assert highest.tolist() == ["score_none", "score_moderate", "score_moderate", "score_mild"]


def test_a_window_model_without_estimates_gives_a_run_without_rows(answered, tmp_path):
    (tmp_path / "results/study/apnea/spo2/svm/ahi_estimates.parquet").unlink()
    assert answered("severity").about["rows"] == 0


@pytest.mark.xdist_group("clinic")
def test_an_earlier_commands_window_models_compete_without_being_trained_again(project):
    trained = project.changed_at("results/clinic/apnea/*/*/predictions.parquet")
    board = project.rank("experiments=ahi", "models=baseline").query("experiment == 'ahi'").set_index("model")
    assert set(board.index) == {"baseline", "knn.windows", "svm.windows"}
    assert project.changed_at("results/clinic/apnea/*/*/predictions.parquet") == trained
    held_out = pd.read_parquet(project.folder / "results/clinic/apnea/spo2/svm/ahi_estimates.parquet")
    error = (held_out["truth"] - held_out["prediction"]).abs().mean()
    assert board.loc["svm.windows", "mae"] == pytest.approx(error)

    shutil.rmtree(project.folder / "results/clinic/apnea")
    printed = project.run("experiments=ahi", "models=baseline", flags=["results/clinic/leaderboard.csv"])
    assert project.board()["model"].tolist() == ["baseline"]
    assert "`apnea` is not among the experiments" in printed
