from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from datasets import GRIDS, PLAIN, learner, noisy, windows
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, LeaveOneGroupOut
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from xgboost import XGBClassifier

from apnealab.models.datasets.experiments import Tables
from apnealab.models.datasets.feature_sets import select_columns
from apnealab.models.families import svm
from apnealab.models.validation.protocol import cross_validate, hold_out
from apnealab.settings.learning import ValidationSettings

pytestmark = pytest.mark.slow

#: Every way to fit: exactly, by a shortcut, and by an estimator of the user's.
WAYS = [
    *((model, {}) for model in GRIDS),
    *((model, {"fitting": "fast"}) for model in ("linear", "svm", "bagged_trees", "boosted_trees")),
    ("logistic", {"estimator": "sklearn.linear_model.LogisticRegression", "grid": {"C": [1, 100]}}),
]


def nested_search(data, estimator, grid):
    steps = Pipeline([("impute", SimpleImputer()), ("scale", StandardScaler()), ("m", estimator)])
    scoring = "accuracy" if data.classes else "neg_mean_absolute_error"
    predictions = np.zeros(len(data.y))
    for train, test in LeaveOneGroupOut().split(data.x, groups=data.subjects):
        search = GridSearchCV(
            steps, {f"m__{k}": v for k, v in grid.items()}, cv=LeaveOneGroupOut(), scoring=scoring
        )
        search.fit(data.x[train], data.y[train], groups=data.subjects[train])
        predictions[test] = search.predict(data.x[test])
    return predictions


@pytest.mark.parametrize(
    ("model", "n_classes", "estimator"),
    [
        ("linear", 2, LogisticRegression()),
        ("knn", 2, KNeighborsClassifier()),
        ("knn", 3, KNeighborsClassifier()),
        ("knn", 0, KNeighborsRegressor()),
        ("svm", 2, SVC()),
        ("svm", 3, SVC()),
        ("bagged_trees", 2, RandomForestClassifier(random_state=0)),
        ("bagged_trees", 0, RandomForestRegressor(random_state=0)),
        ("boosted_trees", 2, XGBClassifier(random_state=0, n_jobs=1)),
    ],
)
def test_one_block_per_subject_equals_scikit_learns_nested_search(model, n_classes, estimator):
    # Folds of 16 rows make every accuracy exact in binary, so that ties are ties in both.
    data = noisy(n_classes, subjects=5, each=16)
    settings = ValidationSettings(blocks=5, selection="fold_mean", calibration="none")
    ours = cross_validate(data, learner(model), settings).predictions["prediction"]
    if n_classes > 2:
        ours = ours.map(data.classes.index)
    np.testing.assert_allclose(ours, nested_search(data, estimator, GRIDS[model]))


@pytest.mark.parametrize(("model", "tuning"), WAYS)
def test_knowing_only_who_the_subject_is_scores_high_when_shuffled_and_at_chance_by_subject(model, tuning):
    rng = np.random.default_rng(1)
    who = np.repeat(np.arange(30), 12)
    x = rng.normal(size=(30, 30))[who] + rng.normal(scale=0.01, size=(len(who), 30))
    data = windows(x, rng.permutation(30)[who] % 2, who)
    k_fold = PLAIN.model_copy(update={"outer": "grouped_k_fold"})
    shuffled = cross_validate(data, learner(model, **tuning), k_fold, units=np.arange(len(who))).predictions
    honest = cross_validate(data, learner(model, **tuning), ValidationSettings()).predictions
    assert (shuffled["prediction"] == data.y).mean() > 0.95
    # A coin gets more than 19 of 30 right once in twenty tries.
    assert (honest["prediction"] == data.y).mean() <= 19 / 30


OPTUNA = {"search": "optuna", "trials": 4, "ranges": {"C": {"low": 0.01, "high": 100.0, "log": True}}}


@pytest.mark.parametrize(
    ("model", "tuning", "settings"),
    [
        *((model, tuning, {}) for model, tuning in WAYS),
        ("svm", OPTUNA, {}),
        ("svm", OPTUNA | {"fitting": "fast"}, {}),
        ("logistic", OPTUNA | WAYS[-1][1], {}),
        *(
            (model, {"fitting": "fast", "grid": GRIDS[model] | {"class_weight": ["balanced"]}}, {})
            for model in ("svm", "bagged_trees", "boosted_trees")
        ),
        ("svm", {"grid": {"class_weight": ["balanced", 3]}, "max_rows": 60, "max_columns": 2}, {}),
        ("boosted_trees", {}, {"sensitivity": 0.9}),
        ("knn", {}, {"outer": "grouped_k_fold", "selection": "fold_mean", "calibration": "none"}),
    ],
)
def test_a_held_out_subjects_labels_never_reach_its_predictions(model, tuning, settings):
    """The default settings smooth, calibrate, and turn the windows into an AHI."""
    data, settings = noisy(subjects=8), ValidationSettings(blocks=4, **settings)
    own = data.subjects == "s03"
    changed = replace(
        data, y=np.where(own, 1 - data.y, data.y), rows=data.rows.assign(ahi=data.rows["ahi"] + 70 * own)
    )
    before, after = (cross_validate(one, learner(model, **tuning), settings) for one in (data, changed))
    columns = ["prediction", "probability"]
    pd.testing.assert_frame_equal(
        before.predictions[own][columns], after.predictions[own][columns], check_exact=True
    )
    first, second = (one.estimates.set_index("subject")["prediction"] for one in (before, after))
    assert first["s03"] == second["s03"]
    # The change was one that matters: it reaches the others.
    assert not before.predictions[~own][columns].equals(after.predictions[~own][columns])
    assert not first.equals(second)


@pytest.mark.parametrize(
    ("model", "tuning", "n_classes"),
    [*((*way, 2) for way in WAYS), *((*way, n) for way in WAYS if "fitting" in way[1] for n in (0, 3))],
)
def test_a_held_out_subjects_other_rows_never_reach_a_rows_prediction(model, tuning, n_classes, monkeypatch):
    """They would through a shared scale, bin, landmark, split or starting point."""
    monkeypatch.setattr(svm, "LANDMARKS", 30)
    data = noisy(n_classes, subjects=8)
    own = data.subjects == "s03"
    spoilt = own & (data.rows["onset_s"] >= 300).to_numpy()
    y = np.where(own, (data.y + 1) % n_classes if n_classes else 9 * data.y, data.y)
    changed = replace(data, x=np.where(spoilt[:, None], 50 * data.x + 9, data.x), y=y)
    settings = ValidationSettings(blocks=3, calibration="none")
    before, after = (
        cross_validate(one, learner(model, **tuning), settings).predictions.drop(columns="truth")
        for one in (data, changed)
    )
    pd.testing.assert_frame_equal(before[own & ~spoilt], after[own & ~spoilt], check_exact=True)
    assert not before[~own].equals(after[~own])


@pytest.mark.parametrize(("model", "tuning"), [*WAYS, ("svm", OPTUNA)])
def test_threads_do_not_change_predictions(model, tuning):
    settings = ValidationSettings(blocks=3)
    one, four = (cross_validate(noisy(), learner(model, **tuning), settings, n) for n in (1, 4))
    pd.testing.assert_frame_equal(one.predictions, four.predictions, check_exact=True)


@pytest.mark.parametrize(
    ("patterns", "c", "published"),
    [(["*"], 0.1, [21, 19, 18, 11]), (["pauses", "recovery"], 1, [20, 20, 16, 12])],
)
def test_bonnesens_table_gives_the_known_counts_at_a_fixed_c(patterns, c, published):
    nights = pd.read_csv(ROOT / "data/published/bonnesen-2017.csv")
    tables = Tables(pd.DataFrame(), nights, ahi_boundary="above")
    right = []
    for experiment in ("ahi5", "ahi10", "ahi15", "severity"):
        data = tables.dataset(experiment, select_columns(nights.columns, patterns))
        linear = learner("svm", grid={"kernel": ["linear"], "C": [c]})
        predictions = cross_validate(data, linear, ValidationSettings()).predictions
        right.append((predictions["truth"] == predictions["prediction"]).sum())
    assert right == published


def test_baseline_of_a_balanced_study_scores_half_and_not_zero():
    who = np.arange(10)
    predictions = cross_validate(
        windows(np.zeros((10, 1)), who % 2, who), learner("baseline"), PLAIN
    ).predictions
    assert (predictions["truth"] == predictions["prediction"]).mean() == 0.5


def test_baseline_learns_nothing_from_dropouts():
    data = noisy()
    data.x[np.flatnonzero(data.y)[::3]] = np.nan
    assert cross_validate(data, learner("baseline"), PLAIN).predictions["probability"].nunique() == 1


@pytest.mark.parametrize(("model", "tuning"), WAYS)
def test_a_fold_that_lacks_a_class_is_reported(model, tuning):
    data = noisy()
    data = replace(data, y=(data.subjects == "s02").astype(int))
    outcome = cross_validate(data, learner(model, **tuning), ValidationSettings(blocks=3))
    assert outcome.warnings == (
        'Without s02, the training rows hold no "apnea", so that fold cannot predict it.',
    )
    assert not outcome.predictions["prediction"][data.y == 1].any()


def test_subsampling_leaves_every_held_out_row_in():
    data = noisy()
    outcome = cross_validate(data, learner("knn", max_rows=30), PLAIN)
    assert outcome.final.pipeline(data.columns)[-1].n_samples_fit_ == outcome.final.fitted.rows == 30
    pd.testing.assert_frame_equal(
        outcome.predictions[["recording", "onset_s"]], data.rows[["recording", "onset_s"]]
    )


def test_an_operating_point_holds_on_unseen_subjects():
    data = noisy(subjects=10, each=100)
    found = cross_validate(data, learner("svm"), ValidationSettings(sensitivity=0.95)).predictions
    assert found["prediction"][data.y == 1].mean() == pytest.approx(0.95, abs=0.025)


def test_smoothing_helps_where_apnea_comes_in_long_stretches():
    rng = np.random.default_rng(0)
    y = np.repeat(rng.integers(2, size=48), 25)
    data = windows(rng.normal(size=(1200, 1)) + y[:, None], y, np.repeat(np.arange(6), 200))
    plain, smooth = (
        cross_validate(data, learner("svm"), s).predictions for s in (PLAIN, ValidationSettings())
    )
    # One window alone allows at best Φ(0.5) = 69%.
    assert (plain["prediction"] == y).mean() < 0.73
    assert (smooth["prediction"] == y).mean() > 0.85


def test_importance_finds_the_group_that_matters():
    data = replace(noisy(each=60), columns=("signal.a", "signal.b", "noise.a", "noise.b"))
    importance = cross_validate(data, learner("svm"), PLAIN).importance.set_index("group")["importance"]
    assert importance["signal"] > 0.2
    assert abs(importance["noise"]) < 0.05


def test_a_declared_test_side_cannot_steer_its_own_predictions():
    data = noisy(subjects=8, each=100)
    train, test = data.where(data.subjects < "s05"), data.where(data.subjects >= "s05")
    first, second = (
        hold_out(train, one, learner("boosted_trees"), ValidationSettings()).predictions
        for one in (test, replace(test, y=1 - test.y))
    )
    assert first["probability"].equals(second["probability"])
    assert (first["prediction"] == test.y).mean() > 0.7


def test_only_a_fitted_calibration_counts_as_calibrated():
    windows = noisy()
    nights = replace(windows, rows=windows.rows.drop(columns="onset_s"))
    calibrated = [
        hold_out(data, data, learner("svm"), ValidationSettings(calibration=which)).final.calibrated
        for data, which in [(windows, "windows"), (nights, "windows"), (nights, "all"), (noisy(3), "all")]
    ]
    assert calibrated == [True, False, True, False]


def test_a_users_own_windows_give_no_ahi():
    outcome = cross_validate(replace(noisy(), of_ahi=False), learner("knn"), PLAIN)
    assert outcome.estimates.empty
    assert outcome.final.decision.ahi_curve == ()


@pytest.mark.parametrize(
    ("tuning", "words"),
    [
        ({"max_rows": 120, "max_columns": 4}, ""),
        ({"max_rows": 30, "max_columns": 3}, "at most 30 of 120 rows; best 3 of 4 features"),
    ],
)
def test_a_cap_is_told_only_if_it_cuts(tuning, words):
    assert cross_validate(noisy(), learner("knn", **tuning), PLAIN).approximation == words
