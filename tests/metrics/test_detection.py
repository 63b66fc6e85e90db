import math

import numpy as np
import pandas as pd
import pytest
from hand_built import spans

from apnealab.core.recording import Events
from apnealab.metrics.detection import KIND_CELLS, pool, score_night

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
        "ppv": 3 / 4,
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


def test_sensitivity_is_given_for_each_subtype_of_apnea():
    kinds = ["apnea"] * 4 + ["hypopnea"]
    subtypes = ["obstructive", "obstructive", "central", "", "obstructive"]
    reference = Events.of([0, 100, 200, 300, 400], 20, kinds, subtype=subtypes)
    scores = pool(pd.DataFrame([score_night(reference, spans((5, 15), (205, 215), (405, 415)))]))
    assert (scores["obstructive_apneas"], scores["obstructive_found"], scores["central_found"]) == (2, 0.5, 1)
    assert math.isnan(scores["mixed_found"])


def test_a_hypopnea_is_snored_unless_over_six_seconds_of_it_are_free_of_snores():
    # The longest free stretches are 6 s, 7 s at the end, and 4 s. The apnea is never left out.
    events = [(0, 20), (100, 120), (200, 212), (300, 310)]
    snores = [(6, 8), (14, 16), (99, 107), (111, 113), (204, 208), (303, 306)]
    reference = spans(*events, *snores, kind=["hypopnea"] * 3 + ["apnea"] + ["snore"] * 6)
    night = score_night(reference, spans((100, 110), (200, 210), (500, 510)))
    without_snores = score_night(spans((0, 20), kind="hypopnea"), spans((0, 20)))
    scores = pool(pd.DataFrame([night, without_snores]))
    assert (scores["nights_with_snores"], scores["snored_hypopneas"]) == (1, 2)
    assert (scores["sensitivity_unsnored"], scores["ppv_unsnored"]) == (1 / 2, 1 / 2)
    assert scores["hypopneas_found_unsnored"] == 1


def test_an_apnea_with_breathing_by_mouth_is_relabelled_a_hypopnea():
    onsets = [0, 100, 200, 300]
    reference = Events.of(onsets, 20, ["apnea", "apnea", "apnea", "hypopnea"])
    detected = Events.of(onsets, 20, ["apnea", "hypopnea", "hypopnea", "hypopnea"], oral=[math.nan, 1, 0, 1])
    scores = pool(pd.DataFrame([score_night(reference, detected)]))
    assert [scores[name] for name in KIND_CELLS] == [1, 2, 0, 1]
    assert [scores[f"{name}_relabelled"] for name in KIND_CELLS] == [1, 1, 0, 2]
    assert (scores["kind_accuracy"], scores["kind_accuracy_relabelled"]) == (0.5, 0.75)


def test_one_detection_of_the_whole_night_matches_nothing():
    reference = Events.of(np.arange(100) * 280, 20, "apnea")
    scores = pool(pd.DataFrame([score_night(reference, spans((0, 28800)))]))
    assert (scores["sensitivity"], scores["ppv"], scores["f1"]) == (1, 1, 0)


def test_an_event_found_in_pieces_is_one_hit():
    pieces = spans(*((at, at + 9) for at in range(0, 90, 10)), (500, 520))
    scores = pool(pd.DataFrame([score_night(spans((0, 90)), pieces)]))
    assert (scores["ppv"], scores["f1"]) == (0.5, 0)


@pytest.mark.parametrize(("detected", "matched"), [([(0, 4)], 1), ([(0, 3.9)], 0), ([(0, 10), (10, 20)], 1)])
def test_a_match_needs_a_fifth_of_the_joint_span_and_is_used_once(detected, matched):
    assert score_night(spans((0, 20)), spans(*detected))["matched"] == matched


def test_chance_is_the_share_of_shifts_that_line_events_up():
    # Events of 30 s match within 20 s either way, which is 40 s of every 100.
    events = Events.of(np.arange(0, 30_000, 100), 30, "apnea")
    scores = pool(pd.DataFrame([score_night(events, events, span_s=(0, 30_000))]))
    assert scores["f1"] == 1 and scores["chance_f1"] == pytest.approx(0.4, abs=0.1)


def test_the_interval_of_f1_counts_people_and_not_nights():
    events = Events.of(np.arange(10) * 100, 20, "apnea")
    nights = pd.DataFrame([score_night(events, events.where(np.arange(10) < n)) for n in (3, 6, 9)])
    once, twice = pool(nights), pool(pd.concat([nights, nights]).assign(subject=list("abcabc")))
    assert once["f1_ci_low"] < once["f1"] == 2 * 18 / 48 < once["f1_ci_high"]
    assert twice["f1_ci_low"] == pytest.approx(once["f1_ci_low"])
