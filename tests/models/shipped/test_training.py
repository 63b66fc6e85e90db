from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from apnealab.core.errors import InputError
from apnealab.core.storage import write_json, write_parquet
from apnealab.models.shipped import FOLDER, GROUP_BY_SENSOR, STUDIES, load_shipped
from apnealab.models.shipped.fitting import Design, Night, fit
from apnealab.models.shipped.model import ShippedModel
from apnealab.models.shipped.training import rebuild

MINUTES = 80
PLAIN = Design(1e-4, blur_minutes=0.0)


def minutes(rng, share, sign=1.0, level=0.0):
    """Apnea minutes, at one event a minute, stand out by ``sign`` in ``log_spread``."""
    apnea = 1.0 * (rng.random(MINUTES) < share)
    table = pd.DataFrame({"onset_s": 60.0 * np.arange(MINUTES), "apnea": apnea})
    for group in ("heart", "spo2"):
        table[f"{group}.log_spread"] = 4 * sign * apnea + rng.normal(size=MINUTES)
    return table.assign(
        **{
            "heart.cycle_hz": rng.normal(1 / 60, 1e-4, MINUTES),
            "heart.level": level + rng.normal(0, 0.1, MINUTES),
        }
    )


def write_cohorts(folder, reversed_in=None, hop=1):
    rng = np.random.default_rng(0)
    for study in STUDIES:
        sign = -0.5 if study == reversed_in else 1.0
        nights = {
            f"n{n}": minutes(rng, share, sign)[::hop] for n, share in enumerate(np.linspace(0.02, 0.9, 10))
        }
        ahi = np.array([60 * night["apnea"].mean() for night in nights.values()])
        facts = {"recording": list(nights), "subject": list(nights), "ahi": ahi, "spo2.odi3": ahi}
        facts["group"] = np.where(ahi < 10, "control", "patient")
        write_parquet(folder / study / "nights.parquet", pd.DataFrame(facts))
        windows = pd.concat(nights, names=["recording"]).reset_index(level=0)
        write_parquet(folder / study / "windows.parquet", windows)
        write_json(folder / study / ".work" / "signatures.json", {})
    return {study: folder / study for study in STUDIES}


def test_the_package_holds_under_two_megabytes_of_weights_and_no_rows():
    assert sum(path.stat().st_size for path in FOLDER.iterdir()) < 2e6
    for model in map(load_shipped, GROUP_BY_SENSOR.values()):
        arrays = [value for value in vars(model).values() if isinstance(value, np.ndarray)]
        assert max(array.size for array in arrays) <= 3 * len(model.columns)


def test_rebuilt_models_give_the_ahi_of_a_new_night(tmp_path):
    rebuild(tmp_path / "out", write_cohorts(tmp_path))
    night = minutes(np.random.default_rng(1), 0.5)
    model = ShippedModel.load(tmp_path / "out" / "heart.json")
    ahi = model.ahi(model.index(night, model.probability(night), np.nan))
    assert ahi == pytest.approx(60 * night["apnea"].mean(), abs=4)
    assert pd.read_csv(tmp_path / "out" / "scores.csv")["auc"].min() > 0.95


def test_a_cohort_is_scored_by_a_model_that_has_not_seen_it(tmp_path):
    rebuild(tmp_path / "out", write_cohorts(tmp_path, reversed_in="slpdb"))
    scores = pd.read_csv(tmp_path / "out" / "scores.csv").query("model == 'heart'")
    assert scores.query("tested_on == 'slpdb' or trained_on == 'slpdb'")["auc"].max() < 0.3


def test_a_cohorts_ahis_set_neither_the_scale_nor_the_range_that_it_is_scored_by(tmp_path):
    tables = write_cohorts(tmp_path)
    facts = pd.read_parquet(tables["slpdb"] / "nights.parquet")
    write_parquet(tables["slpdb"] / "nights.parquet", facts.assign(ahi=2 * facts["ahi"]))
    rebuild(tmp_path / "out", tables)
    scores = pd.read_csv(tmp_path / "out" / "scores.csv").dropna(subset="mae").set_index("tested_on")
    # This clinic scores two events where the others score one, and nothing could have known.
    assert scores.loc["slpdb", "bias"] == pytest.approx(-facts["ahi"].mean(), rel=0.05)
    assert scores.loc["slpdb", "coverage"] <= 0.2


def test_tables_of_other_windows_are_refused(tmp_path):
    with pytest.raises(InputError, match="consecutive minutes"):
        rebuild(tmp_path / "out", write_cohorts(tmp_path, hop=2))


def test_a_feature_that_only_tells_the_cohorts_apart_is_not_learnt():
    rng, cohorts = np.random.default_rng(0), {"patients": (0.7, 1.0), "controls": (0.1, -1.0)}
    nights = [
        Night(study, f"{study}{n}", minutes(rng, share, 0.2, level), pd.Series())
        for study, (share, level) in cohorts.items()
        for n in range(10)
    ]

    def weight(design):
        model = fit("heart", nights, replace(design, penalty=0.02))
        return model.weights[model.columns.index("heart.level")]

    assert weight(replace(PLAIN, cohort_intercepts=False)) > 0.5
    assert abs(weight(PLAIN)) < 0.05


def test_many_nights_of_one_person_weigh_as_one():
    rng = np.random.default_rng(0)
    others = [Night("s", f"p{n}", minutes(rng, 0.5, 0.5), pd.Series()) for n in range(5)]
    odd = [Night("s", "odd", minutes(rng, 0.5, -0.5), pd.Series())]
    once, often = (fit("heart", others + odd * times, PLAIN) for times in (1, 20))
    night = others[0].minutes
    assert often.probability(night) == pytest.approx(once.probability(night), abs=0.02)
