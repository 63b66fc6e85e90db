from dataclasses import replace

import numpy as np
import pytest
from datasets import PLAIN, learner, noisy, prepared
from sklearn.compose import TransformedTargetRegressor
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

from apnealab.models.families import boosted_trees, svm
from apnealab.models.fitting import estimator
from apnealab.models.fitting.fitted import answers
from apnealab.models.validation.protocol import cross_validate
from apnealab.models.validation.splits import deal
from apnealab.settings.learning import ValidationSettings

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
    from xgboost import XGBClassifier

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
