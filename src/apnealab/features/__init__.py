"""Signals and events in, named columns out. A new group is a module and a line in this table."""

from collections.abc import Mapping

from apnealab.detectors import DETECTORS
from apnealab.features import (
    breath,
    entropy,
    heart,
    mattress,
    mfcc,
    motion,
    pauses,
    phone_rules,
    questionnaire,
    recovery,
    spo2,
)
from apnealab.features.group import Group

GROUPS: Mapping[str, Group] = {
    "spo2": spo2.GROUP,
    "heart": heart.GROUP,
    "breath": breath.GROUP,
    "mfcc": mfcc.GROUP,
    "entropy": entropy.UNGUIDED,
    "entropy_guided": entropy.GUIDED,
    "pauses": pauses.GROUP,
    "recovery": recovery.GROUP,
    "motion": motion.GROUP,
    "questionnaire": questionnaire.GROUP,
    "oxygen_dips": phone_rules.OXYGEN_DIPS,
    "effort_drops": phone_rules.EFFORT_DROPS,
    "combined": phone_rules.COMBINED,
    "mattress": mattress.GROUP,
}


def needed_sensors(group: Group) -> list[tuple[str, ...]]:
    """The group needs one live sensor from each of these tuples."""
    of_detectors = [(sensor,) for name in group.detectors for sensor in DETECTORS[name].sensors]
    return list(dict.fromkeys([group.sensors, *of_detectors]))
