from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hand_built import edges, spans, steps
from home_tests import night, spo2, wave

from apnealab import extract, load_settings
from apnealab.core.recording import Events, Signal, Stage
from apnealab.extraction import counting
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.sheet import read_sheet
from apnealab.metrics.detection import pool
from apnealab.metrics.indices import hypoxic_burden, night_indices

# An apnea, a hypopnea, a fall without desaturation, a fall of only 20%, and a pause of only 6 s.
FLOW = [(400, 424, 0), (800, 828, 0.5), (1200, 1224, 0.5), (1600, 1624, 0.8), (2000, 2006, 0)]
DIPS = [(424, 6), (828, 3.5), (1624, 5), (2006, 5)]


def scored(recording, **aasm):
    found = extract(recording, load_settings(overrides={"methods": {"aasm": aasm}}).extraction())
    return found.events.get("aasm"), counting.counted(recording, found), found


@pytest.mark.parametrize(("gain", "offset", "rate_hz"), [(1, 0, 25), (-1e-5, 0, 200), (300, 2000, 5)])
def test_events_follow_the_rules_at_any_gain_polarity_and_rate(gain, offset, rate_hz):
    flow = wave(FLOW, rate_hz)
    events, count, _ = scored(
        night(airflow=replace(flow, values=offset + gain * flow.values), spo2=spo2(DIPS))
    )
    assert list(events.kind) == ["apnea", "hypopnea"]
    assert np.array(edges(events)) == pytest.approx(np.array([(400, 424), (800, 828)]), abs=2)
    assert events.details["fall_percent"] == pytest.approx([100, 50], abs=3)
    assert events.details["desaturation_percent"] == pytest.approx([6, 3.5], abs=0.1)
    assert count.indices["ahi"] == pytest.approx(2, abs=0.05) and count.denominator == "monitoring"


def test_the_alternative_rule_asks_for_four_percent():
    events, _, found = scored(night(airflow=wave(FLOW), spo2=spo2(DIPS)), desaturation_percent=4)
    assert list(events.kind) == ["apnea"] and "desaturation of 4%" in found.home_test.sensors


def test_a_hypopnea_that_holds_an_apnea_is_one_apnea():
    events, _, _ = scored(night(airflow=wave([(400, 440, 0.5), (412, 428, 0)]), spo2=spo2([(440, 5)])))
    assert list(events.kind) == ["apnea"] and edges(events)[0] == pytest.approx((400, 440), abs=2)


def test_an_apnea_after_a_lasting_fall_in_the_signal_does_not_begin_with_that_fall():
    events, _, _ = scored(night(airflow=wave([(400, 3600, 0.5), (472, 488, 0)]), spo2=spo2([(488, 5)])))
    assert edges(events) == [pytest.approx((472, 488), abs=2)]


def test_the_thermistor_decides_apneas_and_the_pressure_hypopneas():
    pressure, thermistor = wave([(400, 424, 0), (800, 824, 0)]), wave([(400, 424, 0), (800, 824, 0.9)])
    events, _, found = scored(night(nasal_pressure=pressure, airflow=thermistor, spo2=spo2([(824, 4)])))
    assert list(events.kind) == ["apnea", "hypopnea"]
    assert "Apneas from airflow, or else nasal pressure; hypopneas from nasal" in found.home_test.sensors


APNEAS = [(400, 432, 0), (800, 832, 0), (1200, 1232, 0)]


def test_effort_tells_obstructive_from_central_and_mixed():
    belt = wave([(400, 432, 0.5), (800, 832, 0), (1200, 1218, 0)], 10)
    events, count, _ = scored(night(airflow=wave(APNEAS), thorax=belt, spo2=spo2()))
    assert list(events.details["subtype"]) == ["obstructive", "central", "mixed"]
    assert count.indices["central_index"] == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    "belt",
    [
        steps((3600, 3), rate_hz=10),
        wave([(0, 3600, 0)], 10, noise=1),
        wave([(300, 3600, 0)], 10),
        wave([(360, 480, 0), (790, 900, 0), (1150, 1232, 0)], 10),
    ],
    ids=["flat", "noise", "comes off", "comes off briefly"],
)
def test_a_dead_belt_gives_no_subtype(belt):
    events, count, _ = scored(night(airflow=wave(APNEAS), thorax=belt, spo2=spo2()))
    assert list(events.details["subtype"]) == [""] * 3 and np.isnan(count.indices["central_index"])


@pytest.mark.parametrize(
    "lost", [[(1800, 3000, 0)], [(1800, 3000, 0.05)], [(at, at + 112, 0) for at in range(1800, 3000, 120)]]
)
def test_time_without_airflow_is_neither_apnea_nor_health(lost):
    events, count, found = scored(night(airflow=wave([*APNEAS, *lost]), thorax=wave(), spo2=spo2()))
    assert len(events) == 3 and count.indices["hours"] == pytest.approx(2 / 3, abs=0.05)
    assert any("cannula is off" in warning for warning in found.warnings)


def test_a_long_pause_in_which_oxygen_recovers_is_no_apnea():
    events, _, _ = scored(night(airflow=wave([(400, 540, 0)]), spo2=spo2([(440, 6), (510, 6)])))
    assert not len(events)


def test_a_long_apnea_that_desaturates_is_an_apnea():
    events, _, _ = scored(night(airflow=wave([(400, 500, 0)]), spo2=spo2([(500, 15)])))
    assert edges(events) == [pytest.approx((400, 500), abs=2)]


def test_without_spo2_only_apneas_are_counted_and_there_is_no_ahi():
    events, count, _ = scored(night(airflow=wave(FLOW)))
    assert list(events.kind) == ["apnea"] and "only apneas" in count.reason
    assert np.isnan(count.indices["ahi"]) and count.indices["apnea_index"] == pytest.approx(1, abs=0.03)


def test_time_without_spo2_leaves_the_denominator():
    oxygen = spo2(DIPS)
    oxygen.values[2400:] = np.nan
    _, count, found = scored(night(airflow=wave(FLOW), spo2=oxygen))
    assert count.indices["ahi"] == pytest.approx(3, abs=0.1)
    assert any("SpO2 is missing for 20 min" in warning for warning in found.warnings)


def test_the_belts_sum_gives_events_and_no_index():
    inverted = wave(APNEAS, seed=1)
    recording = night(
        thorax=wave(APNEAS), abdomen=replace(inverted, values=-40 * inverted.values), spo2=spo2()
    )
    events, count, _ = scored(recording)
    assert len(events) == 3 and np.isnan(count.indices["ahi"]) and "belts' sum" in count.reason


def test_dead_airflow_gives_a_reason():
    events, count, _ = scored(night(airflow=wave([(0, 3600, 0)]), spo2=spo2()))
    assert events is None and "shows no breathing" in count.reason


def test_stages_make_the_index_per_hour_of_sleep():
    stages = steps((600, Stage.WAKE), (600, Stage.REM), (1200, Stage.N2), (1200, Stage.WAKE), rate_hz=1 / 30)
    _, count, _ = scored(night(stages, airflow=wave([*APNEAS[:2], (1400, 1420, 0)]), spo2=spo2()))
    assert count.denominator == "sleep"
    assert [count.indices[name] for name in ("ahi", "rem_ahi", "nrem_ahi")] == pytest.approx([4, 6, 3])


def test_indices_by_position_and_length():
    events = spans((100, 110), (200, 230), (2000, 2020), kind=["apnea", "apnea", "hypopnea"])
    found = night_indices(events, spans((0, 3600)), steps((1200, 1), (1800, 0), (600, np.nan)), None, None)
    expected = {"supine_ahi": 6, "nonsupine_ahi": 2, "mean_apnea_s": 20, "longest_s": 30, "hypopnea_index": 1}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("every_s", [60, 300])
def test_hypoxic_burden_is_the_area_of_the_dips(every_s):
    ends_s = np.arange(200, 3400, every_s)
    events = Events.of(ends_s - 20, 20, "apnea")
    # A trapezium 6% deep, of 40 s at its base and 2 s at its top.
    burden = hypoxic_burden(events, spans((0, 3600)), spo2([(end_s, 6) for end_s in ends_s]))
    assert burden == pytest.approx(len(ends_s) * 6 * 21 / 60, rel=0.02)


def test_hypoxic_burden_is_zero_without_events_and_missing_without_spo2():
    assert hypoxic_burden(Events.none(), spans((0, 3600)), spo2()) == 0
    assert np.isnan(hypoxic_burden(spans((10, 30)), spans((0, 3600)), Signal(np.full(3600, np.nan), 1)))


def test_real_home_tests_agree_with_their_commercial_scorer(real_data):
    """The bounds are those that a page of plain rules reaches on these nights, less a margin."""
    settings, rows = load_settings(), []
    for row in read_sheet(real_data / "home-tests/recordings.csv", settings).rows:
        recording = load_recording(row, settings)
        kept = {name: recording.signals[name] for name in ("airflow", "thorax", "spo2")}
        events, _, found = scored(replace(recording, signals=kept))
        rows.append(counting.agreement(recording, events, found.searched["aasm"], tells_kinds=True))
    scores = pool(pd.DataFrame(rows))
    assert scores["f1"] > 0.89 and scores["matched_kind_accuracy"] > 0.9 and scores["rate_mae"] < 3
    assert 0.3 < scores["chance_f1"] < 0.5
