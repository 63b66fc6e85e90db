from dataclasses import replace

import numpy as np
import pytest

from apnealab.core.recording import Events, Recording, Signal, Stage, Windows
from apnealab.features import GROUPS
from apnealab.features.group import Group, Part
from apnealab.io.studies.automatic_reference import with_detected_events, without_scoring
from apnealab.io.studies.reference import apnea_labels, scored_ahi
from apnealab.models.datasets.feature_sets import groups_behind_reference, select_columns

HOURS_S = 4 * 3600
NIGHT = Recording("night", HOURS_S)
#: Thirty in the first half hour, after which a technician's list would be taken to have stopped.
APNEAS = Events.of(10 + 60 * np.arange(30), 20, "apnea", subtype="central")


def searched(until_s):
    return Signal(np.where(np.arange(HOURS_S) < until_s, 1.0, np.nan), 1.0)


def test_time_that_was_searched_counts_and_the_rest_is_unscored():
    night = with_detected_events(NIGHT, APNEAS, searched(3 * 3600))
    assert scored_ahi(night) == pytest.approx(10)
    labels = apnea_labels(night, Windows.over(0, HOURS_S, 60, 60))
    np.testing.assert_array_equal(labels, [1] * 30 + [0] * 150 + [np.nan] * 60)


def test_a_night_without_events_has_an_ahi_of_zero():
    assert scored_ahi(with_detected_events(NIGHT, Events.none(), searched(3 * 3600))) == 0


def test_stages_stay_and_a_technicians_events_go():
    stages = Signal(np.repeat([Stage.N2, Stage.WAKE], 240).astype(float), 1 / 30)
    given = without_scoring(replace(NIGHT, stages=stages, events=Events.of(5000, 20, "hypopnea")))
    night = with_detected_events(given, APNEAS, searched(HOURS_S))
    assert scored_ahi(night) == pytest.approx(15)
    assert night.warnings == ('"night" has scored events, which are not used: the reference is aasm.',)


def test_too_little_airflow_gives_no_reference():
    night = with_detected_events(NIGHT, APNEAS, searched(1800))
    assert night.events is None
    assert "no automatic reference" in night.warnings[0]
    assert "30 min" in night.warnings[0]


def test_groups_that_may_read_the_references_channels_are_found():
    declared = {"belt": (("thorax",),), "either": (("audio", "spo2"),), "any": (), "radar": (("radar",),)}
    plugins = {name: Group((Part(name, "night", len, sensors, {}),)) for name, sensors in declared.items()}
    assert set(groups_behind_reference(GROUPS | plugins, True)) == {
        *("breathing", "spo2", "oxygen_dips", "entropy_guided", "combined"),
        *("belt", "either", "any"),
    }
    assert groups_behind_reference(GROUPS | plugins, False) == []


@pytest.mark.parametrize(
    ("patterns", "taken"),
    [
        (["*"], ["heart.mean"]),
        (["!heart"], []),
        (["*.mean", "sp*"], ["heart.mean"]),
        (["spo2"], ["spo2.mean", "spo2.odi3"]),
        (["*", "spo2.odi?"], ["heart.mean", "spo2.odi3"]),
    ],
)
def test_a_withheld_group_is_taken_only_by_its_name(patterns, taken):
    assert select_columns(["heart.mean", "spo2.mean", "spo2.odi3"], patterns, (), ["spo2"]) == taken
