import numpy as np
import pandas as pd
import pytest
from scipy.stats import t

from apnealab.metrics.comparison import BOARD_COLUMNS, PAIR_COLUMNS, Comparison
from apnealab.metrics.intervals import Scorer
from apnealab.metrics.permutation import p_values

BINARY = Scorer(("no", "yes"))
NAMES = [f"s{number:02d}" for number in range(40)]
TRUTH = np.arange(40) % 2


def nights(truth, prediction):
    table = pd.DataFrame({"recording": NAMES, "subject": NAMES, "truth": truth, "prediction": prediction})
    return table.assign(probability=0.2 + 0.6 * table["prediction"])


def wrong_on(*numbers):
    return nights(TRUTH, TRUTH ^ np.isin(np.arange(40), numbers))


def compared(runs, scorer=BINARY, p=0.001):
    """As if the features of every run had that p-value."""
    return Comparison(runs, scorer, dict.fromkeys(runs, (p, p)))


def ranked(scorer, **runs):
    board = compared({(name, "svm"): table for name, table in runs.items()}, scorer).against_best()
    return board.set_index("feature_set")


@pytest.mark.parametrize("real_errors", [range(20, 26), range(2, 40, 7)])
def test_a_lucky_run_on_8_nights_does_not_outrank_a_real_one_on_40(real_errors):
    board = ranked(BINARY, lucky=wrong_on()[:8], real=wrong_on(*real_errors))
    assert board.index.tolist() == ["real", "lucky"]
    assert board["shared_recordings"].tolist() == [40, 8]


def test_a_constant_on_8_alike_nights_does_not_outrank_a_real_estimate():
    ahi = np.r_[np.linspace(1, 3, 8), np.linspace(5, 70, 32)]
    real = nights(ahi, ahi + np.where(TRUTH, 5, -5))
    board = ranked(Scorer(()), noise=nights(ahi, 2.0)[:8], real=real)
    assert board["verdict"].to_dict() == {"real": "best", "noise": "not comparable"}


def test_a_better_run_that_lacks_a_quarter_of_the_nights_still_wins():
    board = ranked(BINARY, narrow=wrong_on(0)[:30], wide=wrong_on(*range(0, 40, 3)))
    assert board.index.tolist() == ["narrow", "wide"]


@pytest.mark.parametrize("scorer", [BINARY, Scorer(())])
def test_the_leaderboard_and_the_pairs_give_one_verdict(scorer):
    runs = {(f"set{n}", f"model{n}"): wrong_on(*range(n)) for n in range(1, 20, 2)}
    comparison = compared(runs | {("set3", "baseline"): nights(TRUTH, 0)}, scorer)
    board, pairs = comparison.against_best()[1:], comparison.pairs()
    pairs = pairs[(pairs["model"] == "model1") & (pairs["metric"] == scorer.metric)]
    assert set(board["verdict"]) == {"undecided", "behind"}
    assert (board["verdict"] == "undecided").tolist() == pairs["within_noise"].tolist()
    assert (pairs["ci_low"] * pairs["ci_high"] <= 0).tolist() == pairs["within_noise"].tolist()


@pytest.mark.parametrize(("named", "answer", "choices"), [((), None, 4), ((2,), 2, 1), ((2, 3), 2, 2)])
def test_the_least_gain_allows_for_the_runs_that_the_answer_is_picked_from(named, answer, choices):
    ahi = np.arange(40.0)
    runs = {(str(n), "svm"): nights(ahi, ahi + 1 + n) for n in range(4)}
    board = Comparison(runs, Scorer(()), {}, primary=[(str(n), "svm") for n in named]).against_best()
    assert board["primary"].tolist() == [n == answer for n in range(4)]
    reach = t.ppf(1 - 0.05 / choices, 39) * np.abs(ahi - 19.5).std(ddof=1) / 40**0.5
    assert board["gain_over_baseline_low"][2] == pytest.approx(10 - 3 - reach)


def test_a_run_that_wins_every_resample_keeps_its_score():
    board = ranked(BINARY, good=wrong_on(0, 1), bad=wrong_on(*range(20)))
    assert board.loc["good", ["expected_score", "expected_accuracy"]].tolist() == pytest.approx(
        [0.9, 0.95], abs=0.01
    )


def test_the_pick_of_equal_runs_is_expected_to_do_worse_than_it_did():
    board = ranked(BINARY, **{f"set{n}": wrong_on(*range(8 * n, 8 * n + 8 - (n == 0))) for n in range(5)})
    assert board["expected_accuracy"].iloc[0] < 33 / 40 - 0.02


@pytest.mark.parametrize(
    ("errors", "p", "beats"), [(0, 0.05, True), (0, 0.06, False), (0, np.nan, False), (18, 0.001, False)]
)
def test_a_claim_needs_both_signal_in_the_features_and_a_good_model(errors, p, beats):
    (row,) = compared({("a", "svm"): wrong_on(*range(errors))}, p=p).against_best().itertuples()
    assert row.beats_baseline == beats
    assert (row.baseline_score, row.gain_over_baseline) == pytest.approx((0, 1 - errors / 20))


def test_an_estimate_is_set_against_the_median_even_without_a_baseline_run():
    ahi = np.arange(40.0)
    (row,) = compared({("a", "svm.windows"): nights(ahi, ahi + 3)}, Scorer(())).against_best().itertuples()
    gains = np.abs(ahi - 19.5) - 3
    low = 7 - t.ppf(0.95, 39) * gains.std(ddof=1) / 40**0.5
    assert (row.baseline_score, row.gain_over_baseline, row.gain_over_baseline_low) == pytest.approx(
        (10, 7, low)
    )


def test_a_paired_difference_has_nadeau_and_bengios_corrected_interval():
    comparison = compared({("a", "svm"): wrong_on(0, 1), ("b", "svm"): wrong_on(*range(1, 10))})
    differences = np.repeat([-1, 1, 0], [1, 8, 31])
    reach = t.ppf(0.975, 39) * np.sqrt((1 / 40 + 1 / 39) * differences.var(ddof=1))
    found = comparison.difference(("a", "svm"), ("b", "svm"), "accuracy")
    assert found == pytest.approx(7 / 40 + np.array([0, -reach, reach]))


def test_independent_tests_are_adjusted_as_by_sidak_and_copies_not_at_all():
    statistics = np.random.default_rng(0).normal(size=(10, 20_000))
    statistics[:, 0] = [2.326, *[0] * 9]
    alone, adjusted = p_values(statistics)
    assert (alone[0], adjusted[0]) == pytest.approx((0.01, 1 - 0.99**10), rel=0.2)
    assert p_values(statistics[[0] * 10])[1] == pytest.approx(alone[0])


def test_a_single_run_has_no_pairs_but_their_header():
    comparison = compared({("a", "svm"): wrong_on(0)})
    assert (len(comparison.pairs()), tuple(comparison.pairs())) == (0, PAIR_COLUMNS)
    assert set(BOARD_COLUMNS) < set(comparison.against_best())
