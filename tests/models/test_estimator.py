import numpy as np
import pytest
from datasets import learner, noisy, prepared
from sklearn.compose import TransformedTargetRegressor
from sklearn.feature_selection import SelectKBest, f_classif, f_regression
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

from apnealab.core.errors import InputError
from apnealab.models.datasets.feature_sets import select_columns
from apnealab.models.families import svm
from apnealab.models.fitting import preparation
from apnealab.models.fitting.estimator import answers

EVERYONE = np.ones(120, bool)


def test_svm_estimates_equal_scikit_learns_on_a_standardised_target():
    data = noisy(0)
    theirs = prepared(TransformedTargetRegressor(SVR(C=3), transformer=StandardScaler())).fit(data.x, data.y)
    ours = learner("svm").fit(data, EVERYONE, {"C": 3})
    np.testing.assert_allclose(answers(ours.scores(data.x)), theirs.predict(data.x), atol=0.05)


@pytest.mark.parametrize(("ours", "theirs"), [(4, {0: 1, 1: 4}), ("balanced", "balanced")])
@pytest.mark.parametrize("precomputed_up_to", [10, 1000])
def test_class_weights_equal_scikit_learns(ours, theirs, precomputed_up_to, monkeypatch):
    monkeypatch.setattr(svm, "_MAX_PRECOMPUTED_ROWS", precomputed_up_to)
    data = noisy()
    expected = prepared(SVC(class_weight=theirs)).fit(data.x, data.y).predict(data.x)
    fitted = learner("svm").fit(data, EVERYONE, {"class_weight": ours})
    np.testing.assert_array_equal(answers(fitted.scores(data.x)), expected)


@pytest.mark.parametrize(("n_classes", "test"), [(3, f_classif), (0, f_regression)])
def test_kept_columns_are_those_of_the_f_test(n_classes, test):
    data = noisy(n_classes)
    expected = prepared(SelectKBest(test, k=3)).fit(data.x, data.y)[-1].get_support(indices=True)
    np.testing.assert_array_equal(
        learner("knn", max_columns=3).fit(data, EVERYONE, {}).kept_columns, expected
    )


def test_a_misspelt_parameter_is_named_with_the_nearest_one():
    with pytest.raises(
        InputError, match=r'tuning\.knn, unknown parameter "n_neighbours". Did you mean "n_neighbors"'
    ):
        learner("knn", grid={"n_neighbours": [3]})


@pytest.mark.parametrize(
    ("model", "candidate"),
    [
        ("svm", {"C": -1}),
        ("svm", {"kernel": "poly"}),
        ("knn", {"n_neighbors": 0}),
        ("boosted_trees", {"subsample": 7}),
    ],
)
def test_an_impossible_value_is_a_clear_error(model, candidate):
    with pytest.raises(InputError, match=rf"params\.yaml: under tuning\.{model}, .*{next(iter(candidate))}"):
        learner(model).fit(noisy(), EVERYONE, candidate)


def test_a_feature_set_takes_groups_and_patterns_less_its_exclusions():
    columns = ["ahi", "subject", "spo2.odi3", "spo2.odi3__mean5", "spo2x.a", "heart.a", "heart.b"]
    assert select_columns(columns, ["spo2", "heart.b", "!*__*"]) == ["spo2.odi3", "heart.b"]
    assert select_columns(columns, ["*", "!spo2", "!heart.a"]) == ["spo2x.a", "heart.b"]


def test_a_table_scaled_a_few_columns_at_a_time_equals_scikit_learns(monkeypatch):
    monkeypatch.setattr(preparation, "_VALUES_AT_ONCE", 150)
    x, rows = noisy().x, np.arange(20, 70)
    ours = np.empty((len(rows), x.shape[1]), np.float32)
    preparation.standardise(x, rows, ours)
    np.testing.assert_allclose(ours, prepared().fit_transform(x[rows]), atol=1e-6)
