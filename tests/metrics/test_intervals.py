import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit
from scipy.stats import beta, binomtest, t
from sklearn import metrics as theirs
from sklearn.linear_model import LogisticRegression

from apnealab.metrics.comparison import Comparison
from apnealab.metrics.intervals import Scorer

BINARY = Scorer(("normal", "apnea"))


def table(truth, probability, subjects):
    names = [f"s{subject}" for subject in subjects]
    columns = {"truth": truth, "prediction": 1 * (np.asarray(probability) > 0.5), "probability": probability}
    return pd.DataFrame({"recording": names, "subject": names, **columns})


def guesses(skill, seed=0):
    truth = np.random.default_rng(0).integers(2, size=1200)
    noise = np.random.default_rng(seed + 1).normal(size=1200)
    return table(truth, np.round(1 / (1 + np.exp(noise - skill * (truth - 0.5))), 2), np.arange(1200) // 40)


def test_binary_metrics_equal_scikit_learns():
    rows = guesses(1)
    truth, prediction = rows["truth"], rows["prediction"]
    expected = {
        "accuracy": theirs.accuracy_score(truth, prediction),
        "balanced_accuracy": theirs.balanced_accuracy_score(truth, prediction),
        "sensitivity": theirs.recall_score(truth, prediction),
        "specificity": theirs.recall_score(truth, prediction, pos_label=0),
        "ppv": theirs.precision_score(truth, prediction),
        "npv": theirs.precision_score(truth, prediction, pos_label=0),
        "f1": theirs.f1_score(truth, prediction),
        "kappa": theirs.cohen_kappa_score(truth, prediction),
        "auc": theirs.roc_auc_score(truth, rows["probability"]),
        "brier": theirs.brier_score_loss(truth, rows["probability"]),
    }
    ours = BINARY.summary(rows)
    assert {name: ours[name] for name in expected} == pytest.approx(expected)


def test_metrics_of_three_classes_equal_scikit_learns_macro_means():
    rng, names = np.random.default_rng(0), np.array(["a", "b", "c"])
    truth = rng.integers(3, size=200)
    scores = rng.random((200, 3)) + 0.3 * np.eye(3)[truth]
    scores /= scores.sum(axis=1, keepdims=True)
    rows = pd.DataFrame(
        {"subject": np.arange(200) // 20, "truth": names[truth], "prediction": names[scores.argmax(1)]}
    )
    ours = Scorer(tuple(names)).summary(
        rows.join(pd.DataFrame(scores, columns=[f"score_{n}" for n in names]))
    )
    assert ours["f1"] == pytest.approx(theirs.f1_score(rows["truth"], rows["prediction"], average="macro"))
    assert ours["kappa"] == pytest.approx(theirs.cohen_kappa_score(rows["truth"], rows["prediction"]))
    assert ours["auc"] == pytest.approx(theirs.roc_auc_score(truth, scores, multi_class="ovr"))


def limits(found, name):
    return found[f"{name}_ci_low"], found[f"{name}_ci_high"]


def slope(rows):
    log_odds = np.log(rows[["probability"]] / (1 - rows[["probability"]]))
    return LogisticRegression(C=np.inf, tol=1e-8).fit(log_odds, rows["truth"]).coef_[0, 0]


@pytest.mark.parametrize(
    ("name", "score", "there", "back", "gradient"),
    [
        (
            "kappa",
            lambda r: theirs.cohen_kappa_score(r.truth, r.prediction),
            np.arctanh,
            np.tanh,
            lambda v: 1 - v**2,
        ),
        ("auc", lambda r: theirs.roc_auc_score(r.truth, r.probability), logit, expit, lambda v: v * (1 - v)),
        ("calibration_slope", slope, float, float, lambda _: 1),
    ],
)
def test_an_interval_is_that_of_a_jackknife_of_the_subjects(name, score, there, back, gradient):
    rows = guesses(1)[:600]
    value = score(rows)
    left_out = np.array([score(rows[rows["subject"] != one]) for one in rows["subject"].unique()])
    reach = t.ppf(0.975, 14) * np.sqrt(14 / 15 * np.sum((left_out - left_out.mean()) ** 2)) / gradient(value)
    expected = back(there(value) - reach), back(there(value) + reach)
    assert limits(BINARY.summary(rows), name) == pytest.approx(
        expected, abs=0.005 if "slope" in name else 1e-9
    )


def test_with_one_night_each_a_proportion_has_the_exact_interval():
    found = BINARY.summary(table(np.ones(20, int), 1.0 * (np.arange(20) < 18), np.arange(20)))
    assert limits(found, "sensitivity") == pytest.approx(binomtest(18, 20).proportion_ci())


def test_a_constant_answer_has_no_interval_for_what_it_scores_by_construction():
    found = BINARY.summary(table(np.arange(23) % 3 // 2, np.zeros(23), np.arange(23)))
    assert (found["kappa"], found["auc"]) == (0, 0.5)
    assert np.isnan([limits(found, name) for name in ("kappa", "auc", "sensitivity", "specificity")]).all()
    assert limits(found, "accuracy") == pytest.approx(binomtest(16, 23).proportion_ci())


def test_no_limit_is_impossible_in_tiny_studies():
    random = np.random.default_rng(0)
    for _ in range(40):
        truth = np.arange(6) % 2
        runs = {
            (name, "svm"): table(truth, random.random(6) / 2 + truth * lift, range(6))
            for name, lift in (("a", 0.4), ("b", 0))
        }
        found = pd.Series(BINARY.summary(runs["a", "svm"])).filter(regex="^(?!calibration)").dropna()
        assert found.between(-1, 1).all()
        assert (found.filter(regex="^(?!kappa)") >= 0).all()
        for pair in Comparison(runs, BINARY, {}).pairs().dropna().itertuples():
            assert -max(1, -pair.difference) <= pair.ci_low <= pair.ci_high <= max(1, pair.difference)


def test_what_is_undefined_for_a_healthy_subject_is_not_zero():
    scores = BINARY.by_subject(table([0, 0, 0], [0.1, 0.2, 0.3], [1, 1, 1])).iloc[0]
    assert scores[["accuracy", "specificity"]].tolist() == [1, 1]
    assert scores[["sensitivity", "ppv", "kappa", "auc", "balanced_accuracy"]].isna().all()


def test_a_proportion_of_windows_has_korn_and_graubards_interval():
    accuracies = np.linspace(0.5, 1, 26)
    right = np.concatenate([np.arange(500) < round(500 * accuracy) for accuracy in accuracies])
    rows = table(np.ones(len(right), int), 1.0 * right, np.arange(len(right)) // 500).assign(onset_s=0.0)
    ours = BINARY.summary(rows)
    effective = 0.75 * 0.25 / (accuracies.var(ddof=1) / 26) * (t.ppf(0.975, 12_999) / t.ppf(0.975, 25)) ** 2
    right, wrong = 0.75 * effective, 0.25 * effective
    expected = beta.ppf(0.025, right, wrong + 1), beta.ppf(0.975, right + 1, wrong)
    assert limits(ours, "accuracy") == pytest.approx(expected)


@pytest.mark.parametrize(("boundary", "sensitivity"), [("at_or_above", 2 / 3), ("above", 1.0)])
def test_estimates_are_screened_at_each_bound(boundary, sensitivity):
    rows = pd.DataFrame(
        {"subject": list("abcde"), "truth": [2, 10, 15, 20, 40], "prediction": [6, 16, 14, 31, 35]}
    )
    ours = Scorer((), boundary).summary(rows)
    assert ours["mae"] == pytest.approx((4 + 6 + 1 + 11 + 5) / 5)
    assert ours["sensitivity_at_15"] == pytest.approx(sensitivity)
    assert (ours["specificity_at_5"], ours["specificity_at_30"]) == (0, 0.75)


@pytest.mark.parametrize("nights", [1, 5])
def test_a_perfect_score_is_no_surer_than_its_subjects_allow(nights):
    who = np.arange(12).repeat(nights)
    found = BINARY.summary(table(who % 2, who % 2, who))
    of_all, of_a_class = 0.025 ** (1 / 12), 0.025 ** (1 / 6)
    expected = {"accuracy": of_all, "kappa": 2 * of_all - 1, "sensitivity": of_a_class, "auc": of_a_class}
    assert {name: found[f"{name}_ci_low"] for name in expected} == pytest.approx(expected)


def test_the_leaderboard_tells_a_real_lead_from_noise():
    runs = {("a", "knn"): guesses(0.3), ("a", "svm"): guesses(2, seed=1), ("b", "svm"): guesses(2, seed=2)}
    board = Comparison(runs, BINARY, {}).against_best()
    assert board["verdict"].tolist() == ["best", "undecided", "behind"]
    assert board["model"].tolist() == ["svm", "svm", "knn"]


def test_runs_are_compared_on_the_recordings_that_both_have():
    full = guesses(1)
    comparison = Comparison({("a", "svm"): full, ("b", "svm"): full[:400]}, BINARY, {})
    assert comparison.difference(("a", "svm"), ("b", "svm"), "kappa")[0] == 0
    assert comparison.pairs()["within_noise"].all()


def test_a_run_that_leads_on_its_few_recordings_is_not_called_behind():
    names = [f"s{number}" for number in range(30)]
    nights = pd.DataFrame({"recording": names, "subject": names, "truth": np.arange(30.0)})
    # The first ten nights are the hard ones, and only they have audio.
    everyone = nights.assign(prediction=nights["truth"] + np.repeat([7, 9, 1], [5, 5, 20]))
    audio = nights.assign(prediction=nights["truth"] + 4)[:10]
    board = Comparison({("spo2", "svm"): everyone, ("audio", "svm"): audio}, Scorer(()), {}).against_best()
    assert board[["verdict", "gap_to_best"]].values.tolist() == [["best", 0], ["not comparable", -4]]
