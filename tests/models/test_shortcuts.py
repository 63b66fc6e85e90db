from dataclasses import replace

import numpy as np
import pytest
from datasets import PLAIN, learner, noisy, prepared
from scipy.special import expit
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR
from xgboost import XGBClassifier

from apnealab.models.families import boosted_trees, family, svm
from apnealab.models.fitting import estimator
from apnealab.models.fitting.fitted import answers
from apnealab.models.validation.protocol import cross_validate
from apnealab.models.validation.splits import deal
from apnealab.settings.learning import ValidationSettings

pytestmark = pytest.mark.slow

WORDS = {
    "linear": "scaling shared within blocks",
    "svm": "Nyström approximation",
    "bagged_trees": "bagged by subject",
    "boosted_trees": "splits shared within blocks",
}


@pytest.mark.parametrize(
    ("n_classes", "candidate"),
    [
        (2, {"C": 1}),
        (2, {"C": 30}),
        (2, {"kernel": "linear"}),
        (2, {"gamma": 0.01, "class_weight": "balanced"}),
        (3, {"C": 1}),
        (0, {"C": 1}),
    ],
)
def test_the_nystroem_svm_answers_nearly_as_scikit_learns_exact_one(n_classes, candidate, monkeypatch):
    monkeypatch.setattr(svm, "LANDMARKS", 300)
    data = noisy(n_classes, subjects=8, each=200)
    train, x = data.subjects < "s05", data.x[data.subjects >= "s05"]
    ours = answers(learner("svm", fitting="fast").fit(data, train, candidate).scores(x))
    exact = SVC(**candidate) if n_classes else TransformedTargetRegressor(SVR(), transformer=StandardScaler())
    theirs = prepared(exact).fit(data.x[train], data.y[train]).predict(x)
    if n_classes:
        assert (ours == theirs).mean() > 0.95
    else:
        assert np.abs(ours - theirs).mean() < 0.03 * data.y.std()


#: For each parameter, a value that moves the library's own fit away from that of the first entry.
MOVES = {
    "linear": ({}, {"C": 0.001, "class_weight": 5}),
    "svm": ({}, {"kernel": "linear", "C": 0.01, "gamma": 0.001, "class_weight": 5}),
    "bagged_trees": (
        {"n_estimators": 30},
        {"n_estimators": 2, "max_depth": 1, "max_features": 1.0, "max_samples": 20, "min_samples_leaf": 150}
        | {"class_weight": 5},
    ),
    "boosted_trees": (
        {"n_estimators": 15, "max_depth": 2},
        {"n_estimators": 2, "max_depth": 1, "learning_rate": 0.02, "subsample": 0.3, "colsample_bytree": 0.25}
        | {"colsample_bynode": 0.25, "min_child_weight": 60, "gamma": 40, "reg_alpha": 60, "reg_lambda": 1000}
        | {"max_bin": 2, "class_weight": 5},
    ),
}


def by_the_library(model, candidate, data, train, seed=0):
    options = dict(candidate)
    weight = options.pop("class_weight", None)
    kind = {"linear": LogisticRegression, "svm": SVC, "bagged_trees": RandomForestClassifier}.get(model)
    pipeline = prepared((kind or XGBClassifier)(**options, random_state=seed))
    weights = weight and np.where(data.y[train], weight, 1.0)
    pipeline.fit(data.x[train], data.y[train], **{f"{pipeline.steps[-1][0]}__sample_weight": weights})
    if model == "svm":
        return expit(2 * pipeline.decision_function(data.x[~train]))
    return pipeline.predict_proba(data.x[~train])[:, 1]


@pytest.mark.parametrize(
    ("model", "parameter"), [(model, name) for model in WORDS for name in family(model).PARAMETERS]
)
def test_every_parameter_acts_in_a_large_tables_fit_as_in_the_library(model, parameter, monkeypatch):
    monkeypatch.setattr(svm, "LANDMARKS", 150)
    data, (plain, moves) = noisy(subjects=40, each=40), MOVES[model]
    candidate = plain | {parameter: moves[parameter]}
    # One subject with many rows is left out, from a block that has three more.
    data = replace(data, rows=data.rows.assign(subject=data.rows["subject"].clip(upper="s28")))
    out, mates = data.subjects == "s28", data.subjects < "s03"
    fast = learner(model, fitting="fast", grid=candidate)
    if fast.shares_folds(data):
        fitted = next(fast.fit_folds(data, [out, mates], candidate, None))
    else:
        fitted = fast.fit(data, ~out, candidate)
    ours, theirs = fitted.scores(data.x[out])[:, 1], by_the_library(model, candidate, data, ~out)
    chance = np.abs(by_the_library(model, candidate, data, ~out, seed=1) - theirs).mean()
    effect = np.abs(by_the_library(model, plain, data, ~out) - theirs).mean()
    assert effect > 0.05
    assert np.abs(ours - theirs).mean() < 1.3 * chance + effect / 2
    assert abs(ours.mean() - theirs.mean()) < 0.025 + chance / 3


@pytest.mark.parametrize("search", [{"grid": {"class_weight": [None, 5]}}, {"grid": {"max_samples": 0.5}}])
def test_a_forest_whose_search_sets_what_its_shortcut_cannot_follow_is_exact(search):
    data = noisy(subjects=50, each=101)
    assert learner("bagged_trees", **search).approximation(data, shared_folds=True) == ""
    unset = dict.fromkeys(search["grid"])
    assert learner("bagged_trees", grid=unset).approximation(data) == WORDS["bagged_trees"]


@pytest.mark.parametrize("model", WORDS)
def test_a_fold_learns_from_the_other_subjects_of_its_block(model):
    data = noisy(subjects=10)
    blocks, own = deal(data.subjects, PLAIN.blocks, PLAIN.seed), data.subjects == "s03"
    mate = (blocks == blocks[own][0]) & ~own
    fast = learner(model, fitting="fast", grid={"n_estimators": 10} if "trees" in model else {})
    before, after = (
        cross_validate(replace(data, y=y), fast, PLAIN) for y in (data.y, np.where(mate, 1, data.y))
    )
    assert (after.predictions["probability"] - before.predictions["probability"])[own].mean() > 0
    assert (before.approximation, before.final.fitted.rows) == (WORDS[model], 200)


@pytest.mark.parametrize(
    ("model", "subjects", "each", "tuning", "words"),
    [
        *((model, 50, 100, {}, "") for model in WORDS),
        *((model, 50, 101, {}, words) for model, words in WORDS.items()),
        *((model, 50, 101, {"fitting": "exact"}, "") for model in WORDS),
        *((model, 50, 180, {"max_rows": 6000}, "at most 6,000 of 9,000 rows") for model in WORDS),
        ("svm", 10, 900, {"max_rows": 9000}, WORDS["svm"]),
        ("bagged_trees", 9, 900, {}, ""),
        ("boosted_trees", 49, 200, {}, ""),
        ("knn", 100, 1000, {}, ""),
        ("knn", 101, 1000, {}, "at most 40,000 of 101,000 rows; search scored on 1 subject in 2"),
        ("knn", 101, 1000, {"fitting": "exact"}, ""),
        (
            "svm",
            101,
            1000,
            {},
            f"{WORDS['svm']}; at most 100,000 of 101,000 rows; searched on 40,000 rows; "
            "search scored on 1 subject in 2",
        ),
        ("baseline", 101, 1000, {}, ""),
    ],
)
def test_the_size_of_the_study_decides_and_the_run_says_what_was_done(model, subjects, each, tuning, words):
    data = noisy(subjects=subjects, each=each)
    data = replace(data, x=np.nan_to_num(data.x))
    assert learner(model, **tuning).approximation(data, shared_folds=True) == words


def test_boosted_trees_are_exact_where_each_fold_is_a_block():
    k_fold = PLAIN.model_copy(update={"outer": "grouped_k_fold"})
    fast, exact = (
        cross_validate(noisy(), learner("boosted_trees", fitting=way), k_fold) for way in ("fast", "exact")
    )
    assert fast.approximation == ""
    assert fast.predictions.equals(exact.predictions)


def test_a_capped_search_still_leaves_the_folds_every_row(monkeypatch):
    k_fold, one = PLAIN.model_copy(update={"outer": "grouped_k_fold"}), learner("svm", grid={"C": 1})
    whole = cross_validate(noisy(), one, k_fold)
    monkeypatch.setattr(estimator, "HUGE_ROWS", 100)
    monkeypatch.setattr(estimator, "ROWS_OF_HUGE", 30)
    capped = cross_validate(noisy(), one, k_fold)
    assert capped.approximation == "searched on 30 rows; search scored on 1 subject in 2"
    assert capped.predictions.equals(whole.predictions)
    assert not capped.search.equals(whole.search)


@pytest.mark.parametrize("class_weight", [None, 3])
def test_boosted_trees_that_take_a_table_in_pieces_equal_xgboosts_on_the_whole(monkeypatch, class_weight):
    for module in (estimator, boosted_trees):
        monkeypatch.setattr(module, "HUGE_ROWS", 50)
    data, options = noisy(), {"n_estimators": 6, "max_depth": 2}
    candidate = options | {"class_weight": class_weight}
    fitted = learner("boosted_trees").fit(data, np.ones(len(data.y), bool), candidate)
    weights = np.where(data.y, class_weight or 1, 1)
    theirs = prepared(XGBClassifier(**options)).fit(data.x, data.y, xgbclassifier__sample_weight=weights)
    np.testing.assert_allclose(fitted.scores(data.x), theirs.predict_proba(data.x), atol=1e-6)


def test_a_search_scored_on_some_subjects_calibrates_without_the_held_out_one(monkeypatch):
    monkeypatch.setattr(estimator, "HUGE_ROWS", 200)
    data, settings = noisy(subjects=20), ValidationSettings(outer="grouped_k_fold")
    # The first subject of a block is always among those scored.
    own = data.subjects == "s00"
    before, after = (
        cross_validate(replace(data, y=y), learner("knn"), settings).predictions
        for y in (data.y, np.where(own, 1 - data.y, data.y))
    )
    assert before["probability"][own].equals(after["probability"][own])
    assert not before["probability"][~own].equals(after["probability"][~own])
    assert (before["prediction"] == data.y).mean() > 0.7
