import math

import pandas as pd
import pytest
from hand_built import spans

from apnealab.metrics.detection import pool, score_night
from apnealab.recording import Events

REFERENCE = spans(
    (10, 30), (50, 70), (100, 120), (200, 220), (300, 305),
    kind=["apnea", "hypopnea", "apnea", "hypopnea", "snore"],
)  # fmt: skip


@pytest.mark.parametrize(("detected", "hits"), [((29.9, 40), 1), ((30, 40), 0), ((0, 10), 0), ((0, 10.1), 1)])
def test_any_overlap_is_a_hit_and_touching_is_not(detected, hits):
    night = score_night(REFERENCE, spans(detected))
    assert (night["hits"], night["false_alarms"]) == (hits, 1 - hits)


def test_one_detection_can_hit_two_events_and_two_can_share_one():
    night = score_night(REFERENCE, spans((20, 60), (100, 105), (110, 115), (300, 305)), 1800, 900)
    assert (night["hits"], night["misses"], night["false_alarms"]) == (3, 1, 1)
    assert (night["reference_per_hour"], night["detected_per_hour"]) == (8, 16)


def test_scores_are_pooled_over_events():
    first = score_night(REFERENCE, spans((20, 60), (100, 105), (400, 410)), 3600, 3600)
    second = score_night(spans((0, 10)), Events.none(), 3600, 3600)
    scores = pool(pd.DataFrame([first, second]))
    expected = {
        "sensitivity": 3 / 5,
        "ppv": 2 / 3,
        "apneas_found": 2 / 3,
        "hypopneas_found": 1 / 2,
        "kind_accuracy": 2 / 3,
        "rate_bias": -1,
    }
    assert {name: scores[name] for name in expected} == pytest.approx(expected)


def test_the_kind_is_that_of_the_larger_overlap():
    detected = spans((8, 12), (14, 30), kind=["apnea", "hypopnea"])
    assert score_night(spans((10, 30), kind="hypopnea"), detected)["kinds_right"] == 1
    assert score_night(spans((10, 30)), detected)["kinds_right"] == 0


def test_scores_without_a_denominator_are_missing():
    scores = pool(pd.DataFrame([score_night(Events.none(), Events.none())]))
    assert all(math.isnan(scores[name]) for name in ("sensitivity", "ppv", "rate_mae"))
    assert pool(pd.DataFrame())["nights"] == 0


def test_a_detector_that_tells_no_kinds_has_no_kind_accuracy():
    night = score_night(REFERENCE, spans((10, 30)), tells_kinds=False)
    assert math.isnan(pool(pd.DataFrame([night]))["kind_accuracy"])
