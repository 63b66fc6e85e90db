"""A quick, seeded part of benchmarks/claims.py."""

import sys

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from scipy.stats import binom

from apnealab.metrics.comparison import Comparison
from apnealab.metrics.event_scores import EventScorer
from apnealab.metrics.intervals import Scorer
from apnealab.metrics.permutation import Shuffler
from apnealab.metrics.signal import Question, signal_p_values, statistics

sys.path.insert(0, str(ROOT / "benchmarks"))
import claims

pytestmark = pytest.mark.slow

sys.path.pop(0)


def cohorts(subjects, studies):
    for seed in range(studies):
        random = np.random.default_rng([subjects, seed])
        yield random, claims.draw_ahi(random, subjects)


@pytest.mark.parametrize(("subjects", "nights", "estimate"), [(12, 1, False), (9, 3, False), (14, 1, True)])
def test_the_simulations_validate_as_the_workflow_does(subjects, nights, estimate):
    ((random, ahi),) = cohorts(subjects, 1)
    data, new = (claims.dataset(random, ahi, 1.5, each, estimate) for each in (nights, 1))
    for quick, real in zip(
        claims.knn(data, new), claims.through_the_workflow("knn", data, new, search_repeats=1), strict=True
    ):
        pd.testing.assert_frame_equal(quick, real[quick.columns], check_dtype=False)


def means(simulation, subjects, studies):
    return pd.DataFrame(
        [claims.study(simulation, subjects, seed) for seed in range(studies)], dtype=float
    ).mean()


def at_most_5_percent(studies):
    """The largest share that chance gives a true 5%, in all but one test of 100."""
    return binom.ppf(0.99, studies, 0.05) / studies


def p_of_noise(random, ahi, sets):
    """With few permutations, which leaves the level as it is."""
    names = pd.Index(np.arange(len(ahi)).astype(str))
    shuffler, labels = Shuffler(names, int(random.integers(2**31)), 39), 1.0 * (ahi >= 15)[:, None, None]
    questions = (Question(names, random.normal(size=(len(ahi), 1, 2)), labels) for _ in range(sets))
    return signal_p_values([statistics(question, shuffler) for question in questions])


def test_signal_is_seldom_claimed_of_any_of_three_noises():
    alone, adjusted = np.array([np.min(p_of_noise(*cohort, 3), axis=0) for cohort in cohorts(23, 1000)]).T
    assert (adjusted <= 0.05).mean() <= at_most_5_percent(1000) < 0.07 < (alone <= 0.05).mean()


def test_signal_is_found_in_23_subjects():
    assert means(claims.signal, 23, 20)["Signal found, moderate effect: alone"] >= 0.7


def test_so_it_is_for_numbers_several_classes_and_several_nights():
    found = means(claims.signal_in_other_designs, 23, 20)
    assert found.filter(like="False").mean() <= at_most_5_percent(80)
    assert found.filter(like="found").mean() >= 0.5


def test_the_least_gain_holds_for_the_best_of_five_and_would_not_if_the_pick_were_ignored():
    new, wrong = claims.population(0.7, False, 5000), []
    for random, ahi in cohorts(23, 250):
        fitted = {
            (str(n), "linear"): claims.least_squares(claims.dataset(random, ahi, 0.7), new) for n in range(5)
        }
        comparison = Comparison(
            {entry: table for entry, (table, _) in fitted.items()}, Scorer(new.classes), {}
        )
        best = comparison.answer
        wrong.append(
            [gain(best).low > fitted[best][1] for gain in (comparison.assured_gain, comparison.gain)]
        )
    allowed_for, ignored = np.mean(wrong, axis=0)
    assert allowed_for <= 0.05 < at_most_5_percent(250) < ignored


def test_guessed_events_seldom_beat_chance():
    pool, scorer, names = claims.nights_of_events(0, 1500), EventScorer(("normal", "apnea")), np.arange(12)
    claimed = []
    for random, _ in cohorts(12, 300):
        nights = pool.iloc[random.integers(len(pool), size=12)].assign(recording=names, subject=names)
        claimed.append(Comparison({("a", "b"): nights}, scorer, {}).beats_baseline(("a", "b")))
    assert np.mean(claimed) <= at_most_5_percent(300)


def test_every_other_printed_bound_keeps_near_its_level():
    found = means(claims.bounds, 23, 40)
    assert found.filter(regex="^(Lead|Beats)").mean() <= 0.05


def test_a_drift_that_windows_and_labels_share_is_no_signal():
    found = means(claims.signal_in_windows, 12, 40)
    assert found["False signal: windows"] <= at_most_5_percent(40)
    assert found["Signal found: windows"] >= 0.8


def test_unrelated_circumstances_seldom_raise_a_warning():
    assert means(claims.confounders, 23, 20).max() <= at_most_5_percent(20)


def test_the_best_of_twelve_noises_loses_its_luck():
    found = means(claims.picking, 23, 5)
    assert found["Kappa of the best, no effect: expected"] < found["Kappa of the best, no effect: raw"] / 2


def test_intervals_keep_near_their_level_with_12_subjects():
    found = means(claims.intervals, 12, 20)
    # docs/validation.md gives about 90% for so few subjects.
    assert found.filter(like="Coverage").mean() >= 0.85
