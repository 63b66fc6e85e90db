"""Which runs a study's sensors allow, and the notes on those that it does not."""

import json

import pandas as pd
import pytest

from apnealab.workflow.steps.design import design
from apnealab.workflow.steps.specs import Choices, Design
from apnealab.workflow.steps.start_specs import StartRequest


def designed(folder, sensor, label=None, ablation=False, groups=("spo2",)):
    """Four people with scored snores and apneas, of whom one sensor was recorded."""
    results = folder / "results/study"
    (results / ".work/design").mkdir(parents=True)
    people = list("abcd")
    nights = pd.DataFrame({"recording": people, "subject": people, "ahi": None, "label": label})
    windows = pd.DataFrame({"recording": people * 3, "subject": people * 3, "onset_s": range(12)})
    windows["sound"] = ["normal"] * 4 + ["snore"] * 4 + ["apnea"] * 4
    windows["apnea"] = 1.0 * (windows["sound"] == "apnea")
    windows.assign(**{f"{group}.level": range(12) for group in groups}).to_parquet(
        results / "windows.parquet"
    )
    nights.to_parquet(results / "nights.parquet")
    recordings = [
        {"recording": name, "subject": name, "quality": {sensor: 1.0}, "reference": None} for name in people
    ]
    (results / "study.json").write_text(
        json.dumps({"recordings": recordings, "extraction": {"window_s": 60}})
    )
    choices = Choices(
        experiments=None,
        feature_sets={"everything": ("*",)},
        targets={},
        ablation=ablation,
        ahi_boundary="at_or_above",
        site=None,
    )
    out = results / ".work/design/made.json"
    design("study", choices, {}, {}, StartRequest(), None, None, (), True, out)
    return Design.model_validate_json(out.read_text())


@pytest.fixture(autouse=True)
def in_a_project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_scored_snores_are_no_experiment_for_an_oximeter(tmp_path):
    made = designed(tmp_path, "spo2")
    assert [task.experiment for task in made.tasks] == ["apnea"]
    assert made.skipped["sound"] == "no recording has sound"


@pytest.mark.parametrize(("sensor", "label"), [("audio", None), ("spo2", ["x", "y", "x", "y"])])
def test_sound_runs_with_a_microphone_or_with_the_sheets_own_labels(tmp_path, sensor, label):
    assert [task.experiment for task in designed(tmp_path, sensor, label).tasks] == ["apnea", "sound"]


def test_an_ablation_of_one_group_says_why_it_trains_nothing(tmp_path):
    assert (
        '"spo2"' in designed(tmp_path, "spo2", ablation=True).skipped["the ablation of everything in apnea"]
    )


def test_an_ablation_of_two_groups_needs_no_note(tmp_path):
    made = designed(tmp_path, "spo2", ablation=True, groups=("spo2", "heart"))
    assert len(made.tasks) == 3
    assert not any("ablation" in name for name in made.skipped)
