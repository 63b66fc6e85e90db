"""Files that release 1.0 wrote, from simulated data. Every later release must open them, unchanged."""

import json
from pathlib import Path

import pandas as pd
import pytest
import yaml

import apnealab
from apnealab.io.studies.sheet import read_sheet
from apnealab.models.saving.saved import load_model

STORED = Path(__file__).with_name("format-1")
MODELS = ("knn", "svm", "bagged_trees", "boosted_trees", "baseline")


def leaves(section, path=()):
    for key, value in section.items():
        yield from leaves(value, (*path, key)) if isinstance(value, dict) else [((*path, key), value)]


def test_every_setting_keeps_its_name_and_value():
    loaded = dict(leaves(apnealab.load_settings(STORED / "params.yaml").model_dump(mode="json")))
    stored = dict(leaves(yaml.safe_load((STORED / "params.yaml").read_bytes())))
    assert len(stored) > 150
    assert {key: loaded.get(key) for key in stored} == stored


def test_the_sheet_reads_whole():
    rows = read_sheet(STORED / "study/recordings.csv", apnealab.load_settings()).rows
    assert [row.subject for row in rows] == ["sim01", "sim02", "sim03", "sim04"]
    assert rows[2].files["oximetry"] == (STORED / "study/sim03/oximetry.csv",)
    assert (rows[2].features, rows[2].extra) == ({"clinic.epworth": 12}, {"site": "south"})
    assert rows[2].attributes["bmi"] == pytest.approx(100 / 1.7**2)


@pytest.mark.parametrize("model", MODELS)
def test_a_saved_model_gives_the_same_answers_to_the_same_features(model):
    stored = pd.read_csv(STORED / "windows.csv")
    predicted = load_model(STORED / "models" / model).predict(stored)
    assert predicted["probability"].tolist() == pytest.approx(stored[model].tolist(), abs=1e-6)


def test_screen_still_takes_the_model_and_gives_every_key():
    result = apnealab.screen(
        {"oximetry": STORED / "study/sim04/oximetry.csv"}, model=STORED / "models/boosted_trees"
    )
    assert set(json.loads((STORED / "night-keys.json").read_text())) <= set(result.night)
    assert set(load_model(STORED / "models/boosted_trees").columns) <= set(result.windows)
