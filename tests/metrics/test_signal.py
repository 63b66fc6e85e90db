import json

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.preprocessing import scale

from apnealab.core.storage import write_parquet
from apnealab.metrics.permutation import Shuffler
from apnealab.metrics.signal import (
    Question,
    Segments,
    held_out_errors,
    kernels,
    signal_p_values,
    standardised,
    statistics,
)
from apnealab.store.results import StudyResults
from apnealab.workflow.steps.signal_tests import signal_in_features


def p_values(labels, *feature_sets, sites=None):
    names = pd.Index([f"s{number:03d}" for number in range(len(labels))])
    questions = [Question(names, x[:, None], 1.0 * labels[:, None, None], sites) for x in feature_sets]
    return signal_p_values([statistics(question, Shuffler(names)) for question in questions])


@pytest.mark.parametrize("parts", [1, 4])
def test_the_closed_form_equals_refitting_scikit_learns_ridge(parts):
    random = np.random.default_rng(0)
    x, y = 5 + 3 * random.normal(size=(9 * parts, 6)), random.normal(size=9 * parts)
    refitted = cross_val_predict(
        Ridge(6), scale(x), y, groups=np.arange(9).repeat(parts), cv=LeaveOneGroupOut()
    )
    np.testing.assert_allclose(held_out_errors(next(kernels(standardised(x))), 9) @ y, y - refitted)


def test_a_perfect_split_of_eight_has_the_p_value_of_its_two_arrangements():
    labels = np.arange(8) < 4
    assert p_values(labels, 1.0 * labels[:, None])[0] == pytest.approx((2 / 70, 2 / 70), abs=0.01)


def test_other_feature_sets_count_against_a_claim():
    random, labels = np.random.default_rng(1), np.arange(40) % 2
    real = random.normal(size=(40, 1)) + 0.9 * labels[:, None]
    alone, adjusted = p_values(labels, real, *random.normal(size=(20, 40, 1)))[0]
    assert alone == p_values(labels, real)[0][1]
    assert adjusted > 8 * alone


def test_an_effect_that_no_line_shows_is_found():
    x = np.random.default_rng(0).normal(size=(80, 2))
    assert p_values(x[:, 0] * x[:, 1] > 0, x)[0][1] <= 0.001


def test_one_good_feature_is_found_among_300_useless_ones():
    labels, x = np.arange(24) % 2, np.random.default_rng(0).normal(size=(24, 301))
    x[:, 0] += 3 * labels
    assert p_values(labels, x)[0][1] <= 0.01


def test_missing_and_constant_features_are_no_signal():
    x = np.column_stack([np.full(12, np.nan), np.full(12, 0.1)])
    assert p_values(np.arange(12) % 2, x)[0] == (1, 1)


def test_a_difference_between_sites_is_no_signal_where_sites_are_left_out():
    sites = np.arange(60) % 2
    labels, x = sites ^ (np.arange(60) < 8), 1.0 * sites[:, None]
    assert p_values(labels, x)[0][1] <= 0.001
    assert p_values(labels, x, sites=sites)[0][1] == 1


def test_windows_are_averaged_in_equal_parts_and_a_short_night_repeats():
    subject = pd.Series(list("ababbbbbccc"))
    values = np.array([1, 10, 2, 20, 30, np.nan, 50, 60, 7, 8, 9])[:, None]
    assert Segments.of(subject, in_time=True).means(values)[..., 0].tolist() == [
        [1, 1, 2],
        [15, 30, 55],
        [7, 8, 9],
    ]
    assert Segments.of(subject, in_time=False).means(values).ravel().tolist() == [1.5, 34, 8]


def test_stored_runs_are_tested_on_their_own_rows_and_columns(tmp_path):
    random, results = np.random.default_rng(0), StudyResults(tmp_path)
    who = np.arange(16).repeat(20)
    truth = 1 * (random.random(320) < who / 16)
    keys = pd.DataFrame(
        {"recording": who.astype(str), "subject": who.astype(str), "onset_s": np.arange(320) % 20 * 0.1}
    )
    features = {"own.real": truth + random.normal(0, 0.5, 320), "own.noise": random.normal(size=320)}
    write_parquet(tmp_path / "windows.parquet", keys.assign(**features)[::-1])
    windows = keys.assign(truth=truth).astype({"onset_s": "float32"})[20:]
    nights = windows.groupby(["recording", "subject"], as_index=False)["truth"].mean()

    def stored(experiment, column, **facts):
        run = results.run(experiment, column, "svm")
        facts |= {"experiment": experiment, "model": "svm", "columns": [column], "data_hash": "1"}
        facts |= {"settings": {"validation": {"seed": 0}}, "plugins": {"own": "1"}}
        run.folder.mkdir(parents=True)
        (run.folder / "metrics.json").write_text(json.dumps({"run": facts}))
        return run

    runs = [(stored("apnea", name, level="window", classes=["no", "yes"]), windows) for name in features]
    runs += [
        (stored("ahi", name, level="night", classes=[], from_windows="svm"), nights) for name in features
    ]
    found = signal_in_features(results, runs)
    assert [found[run][1] <= 0.05 for run, _ in runs] == [True, False, True, False]
    # A command that does not load the plugin leaves its columns out of the table.
    write_parquet(tmp_path / "windows.parquet", keys)
    assert signal_in_features(results, runs) == found
