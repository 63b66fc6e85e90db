"""Raw samples, from a signal to the array that an estimator gets."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin

import apnealab
from apnealab.core.recording import Recording, Signal
from apnealab.extraction import extract_groups
from apnealab.features.samples import sample_groups
from apnealab.models.datasets.feature_sets import groups_behind_reference, select_columns
from apnealab.settings.extraction import ExtractionSettings
from apnealab.settings.project import Settings

NAME = "samples-thorax+airflow-2hz"
ASKED = {"channels": ["thorax", "airflow"], "rate_hz": 2}
GIVEN = []


class Spy(ClassifierMixin, BaseEstimator):
    """Calls a window an apnea if its second channel is still."""

    def fit(self, x, y):
        GIVEN.append(x)
        self.classes_ = np.array([0, 1])
        return self

    def predict(self, x):
        return (x[:, 1].std(axis=1) < 0.5).astype(int)


def windows_of(name=NAME, **signals):
    recording = Recording("p", next(iter(signals.values())).duration_s, signals=signals)
    return extract_groups(recording, ExtractionSettings(), sample_groups([name])).windows


def sine(hz, seconds=360, rate_hz=25):
    return np.sin(2 * np.pi * hz * np.arange(seconds * rate_hz) / rate_hz)


def settings(**tuning):
    net = {"estimator": f"{__name__}.Spy", "samples": ASKED, **tuning}
    return Settings(tuning={"net": net}, feature_sets={"everything": ["*"]})


@pytest.fixture(scope="module")
def table():
    apnea = np.array([0, 1, 0, 0, 1, 0])
    thorax = 500 + np.arange(9000) / 25
    thorax[1500:1750] = np.nan
    flow = sine(0.25) * np.repeat(1 - apnea, 1500)
    night = windows_of(thorax=Signal(thorax, 25), airflow=Signal(flow, 25)).assign(apnea=apnea)
    return pd.concat([night.assign(recording=name, subject=name) for name in "abcd"], ignore_index=True)


def test_a_tone_above_half_the_rate_is_removed_and_the_breathing_keeps_its_phase():
    # Taken at 2 Hz as it is, 1.75 Hz would cancel 0.25 Hz exactly.
    windows = windows_of("samples-airflow-2hz", airflow=Signal(sine(0.25) + sine(1.75), 25))
    assert windows.iloc[2, 1:].tolist() == pytest.approx(sine(0.25, 60, 2), abs=0.01)


def test_a_slower_signal_is_interpolated_and_its_gap_stays_where_it_was():
    values = np.arange(60.0)
    values[3] = np.nan
    first = windows_of("samples-thorax-2hz", thorax=Signal(values, 1)).iloc[0, 1:10]
    np.testing.assert_array_equal(first, [0, 0.5, 1, 1.5, 2, 2, np.nan, np.nan, 4])


def test_the_estimator_gets_windows_by_channels_by_samples_and_so_does_its_saved_copy(table, tmp_path):
    found = apnealab.evaluate(table, "apnea", features=NAME, model="net", settings=settings())
    x = max(GIVEN, key=len)
    assert x.shape == (24, 2, 120)
    assert (x[1, 0, :20] == 0).all()
    # The ramp is still a ramp, which it would not be if each sample had its own mean.
    thorax = table.filter(like="thorax__").to_numpy()
    slope = 0.5 / np.nan_to_num(thorax, nan=np.nanmean(thorax)).std()
    assert np.diff(x[2, 0]) == pytest.approx(slope, rel=1e-3)
    assert found.metrics["kappa"] == 1
    assert found.feature_importance["feature"].tolist() == [f"{NAME}.airflow", f"{NAME}.thorax"]

    found.model.save(tmp_path / "model")
    with pytest.raises(apnealab.InputError, match=f"own: {__name__}.Spy. Loading"):
        apnealab.load_model(tmp_path / "model")
    loaded = apnealab.load_model(tmp_path / "model", trusted=[f"{__name__}.Spy"])
    assert loaded.predict(table)["prediction"].tolist() == table["apnea"].tolist()
    assert loaded.pipeline.predict(table).tolist() == table["apnea"].tolist()


def test_only_a_set_that_names_them_takes_samples_and_they_count_as_sharing_a_references_channel():
    columns = ["spo2.mean", f"{NAME}.thorax__0"]
    assert select_columns(columns, ["*"]) == select_columns(columns, ["s*"]) == columns[:1]
    assert select_columns(columns, [NAME], (), [NAME]) == columns[1:]
    assert groups_behind_reference(sample_groups([NAME, "samples-accel_z-2hz"]), True) == [NAME]


@pytest.mark.parametrize(
    ("tuning", "features", "words"),
    [
        ({"estimator": "svm"}, NAME, "needs an estimator of your own"),
        ({"max_columns": 5}, NAME, "max_columns cannot choose"),
        ({}, [f"{NAME}.airflow*"], "it takes whole windows of raw samples"),
        ({"samples": {"channels": "airflw", "rate_hz": 2}}, NAME, 'Did you mean "airflow"'),
    ],
)
def test_what_cannot_work_is_refused(table, tuning, features, words):
    with pytest.raises((apnealab.InputError, ValueError), match=words):
        apnealab.evaluate(table, "apnea", features=features, model="net", settings=settings(**tuning))
