"""``apnealab screen`` with a model that needs a user's own code."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from datasets import learner
from nights import save_model, write_oximetry
from typer.testing import CliRunner

from apnealab.cli import app
from apnealab.core.errors import InputError
from apnealab.extraction.plugins import load_plugin
from apnealab.models.datasets.dataset import Dataset
from apnealab.models.prediction.decision import Decision
from apnealab.models.prediction.predictor import Predictor
from apnealab.models.saving.saved import SavedModel
from apnealab.settings.extraction import ExtractionSettings

PLUGIN = """\
import numpy as np
import apnealab

open("plugin-ran", "w").close()

@apnealab.night_features("depth", sensors=["spo2"])
def per_night(recording):
    return {"percent": 100 - np.nanmin(recording.signals["spo2"].values)}

class Constant:
    def fit(self, x, y):
        self.value = float(np.mean(y))
    def predict(self, x):
        return np.full(len(x), self.value)
"""


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    """A model in ``run`` whose stored settings name its plugin, which has not run since."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    write_oximetry(tmp_path / "spo2.csv", 30, [300])
    Path("depths.py").write_text(PLUGIN)
    plugins = {"depth": load_plugin("depths.py").groups["depth"].fingerprint}
    save_model(Path("run"), "ahi", {"depth.percent": [4, 12]}, [1.0, 20.0], (), plugins=plugins)
    about = json.loads(Path("run/model/model.json").read_text())
    about["extraction"]["plugins"] = ["depths.py"]
    Path("run/model/model.json").write_text(json.dumps(about))
    Path("plugin-ran").unlink()
    yield
    sys.modules.pop("depths", None)


def screen(flags):
    words = f"screen --out out --oximetry spo2.csv {flags}".split()
    CliRunner().invoke(app, words, catch_exceptions=False)
    return json.loads(Path("out/night.json").read_text(encoding="utf-8"))


def test_without_its_plugin_the_model_stops_names_the_group_and_runs_nothing():
    # An edited plugin would have to be run again.
    Path("depths.py").write_text(f"{PLUGIN}\n")
    with pytest.raises(InputError, match=r'needs the group "depth".*--plugin'):
        screen("--model run")
    assert not Path("plugin-ran").exists()
    assert not Path("out").exists()


def test_with_its_plugin_the_model_answers():
    night = screen("--model run --plugin depths.py")
    assert (night["depth.percent"], night["estimate.ahi"]) == (12, 20)
    assert "has changed" not in night["warnings"]


def test_a_changed_plugin_is_warned_of():
    Path("depths.py").write_text(PLUGIN.replace("100 -", "99 -"))
    Path("params.yaml").write_text("plugins: [depths.py]")
    assert 'plugin group "depth" has changed' in screen("--model run")["warnings"]


def test_an_estimator_of_the_users_own_type_is_loaded_only_when_trusted():
    data = Dataset(
        pd.DataFrame(index=range(2)), np.array([[0.0], [4]]), np.array([6.0, 8]), ("spo2.odi3",), ()
    )
    fitted = learner("mine", estimator="depths.Constant").fit(data, np.ones(2, bool), {})
    about = ("s", "ahi", "set", "night", False, data.columns, ExtractionSettings())
    SavedModel(*about, Predictor(fitted, Decision(), ())).save(Path("own"))
    with pytest.raises(InputError, match=r"depths\.Constant.*--trust"):
        screen("--model own --plugin depths.py")
    assert screen("--model own --plugin depths.py --trust depths.Constant")["estimate.ahi"] == pytest.approx(
        7
    )
