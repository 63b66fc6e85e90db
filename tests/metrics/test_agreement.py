import math

import numpy as np
import pytest
from scipy.stats import pearsonr
from sklearn.metrics import mean_absolute_error

from apnealab.metrics.agreement import agreement

# Bland and Altman, Lancet, 1986: peak flow of 17 people by two meters.
WRIGHT = [494, 395, 516, 434, 476, 557, 413, 442, 650, 433, 417, 656, 267, 478, 178, 423, 427]
MINI = [512, 430, 520, 428, 500, 600, 364, 380, 658, 445, 432, 626, 260, 477, 259, 350, 451]
# Shrout and Fleiss, Psychological Bulletin, 1979: six targets and four judges.
RATINGS = np.array([[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]])


def icc_by_analysis_of_variance(table):
    n, k = table.shape
    rows, columns = k * table.mean(axis=1).var(ddof=1), n * table.mean(axis=0).var(ddof=1)
    error = (table.size * table.var() - (n - 1) * rows - (k - 1) * columns) / ((n - 1) * (k - 1))
    return (rows - error) / (rows + (k - 1) * error + k * (columns - error) / n)


def test_concordance_of_castillo_escario_is_reproduced():
    reference = [19.9, 22.8, 6.1, 34.0, 0.7, 1.0, 26.4, 20.9, 8.7, 3.5, 50.4, 66.6, 7.6]
    detected = [15.4, 20.4, 8.4, 34.8, 1.5, 0.8, 24.3, 20.1, 9.9, 4.2, 45.6, 69.1, 9.3]
    assert round(agreement(reference, detected)["concordance"], 3) == 0.992


def test_rmse_of_al_mardini_is_reproduced():
    reference = [5.2, 14.0, 30.2, 17, 29.0, 80.7, 60.6, 89.9]
    combined = [8.0, 10.8, 19.8, 15, 19.6, 62.8, 39.7, 81.1]
    assert round(agreement(reference, combined)["rmse"], 2) == 11.47


def test_limits_are_those_of_bland_and_altman():
    scores = agreement(MINI, WRIGHT)
    assert round(scores["bias"], 1) == -2.1
    assert scores["limit_low"] == pytest.approx(-2.1 - 1.96 * 38.8, abs=0.1)
    assert scores["limit_high"] == pytest.approx(-2.1 + 1.96 * 38.8, abs=0.1)


def test_icc_is_the_one_that_gives_shrout_and_fleiss_their_figure():
    assert round(icc_by_analysis_of_variance(RATINGS), 2) == 0.29
    for pair in (RATINGS[:, :2], RATINGS[:, 2:], np.transpose([WRIGHT, MINI])):
        assert agreement(*pair.T)["icc"] == pytest.approx(icc_by_analysis_of_variance(pair))


def test_correlation_and_mae_equal_other_libraries():
    scores = agreement(WRIGHT, MINI)
    assert scores["correlation"] == pytest.approx(pearsonr(WRIGHT, MINI).statistic)
    assert scores["mae"] == pytest.approx(mean_absolute_error(WRIGHT, MINI))


def test_a_pair_with_a_missing_side_is_left_out():
    assert agreement([*WRIGHT, np.nan, 5], [*MINI, 7, np.nan]) == agreement(WRIGHT, MINI)


def test_what_is_undefined_is_missing():
    assert all(map(math.isnan, agreement([], []).values()))
    assert math.isnan(agreement([1], [3])["icc"])
    assert agreement([1], [3])["mae"] == 2
    assert math.isnan(agreement([1, 2, 4], [0.1, 0.1, 0.1])["correlation"])
