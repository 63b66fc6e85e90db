"""What is known of one night, and its flat form in ``night.json``."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from apnealab.core.durations import duration
from apnealab.core.recording import Events, Recording, Signal, ratio
from apnealab.core.storage import FORMAT_VERSION, plain
from apnealab.detectors import DETECTORS, described
from apnealab.detectors.breaths import FLOWS
from apnealab.extraction import Extraction, counting
from apnealab.features import GROUPS
from apnealab.features.group import Group
from apnealab.features.verdicts import Verdict, verdicts
from apnealab.io.studies.reference import (
    counted_events,
    reference_warnings,
    scored_ahi,
    scored_span_s,
    why_no_ahi,
)
from apnealab.io.studies.scored_time import scoring_of
from apnealab.metrics.indices import NEEDS
from apnealab.screening.estimate import Estimate, severity_name

SENSORS = {
    "audio": "Sound",
    "spo2": "SpO2",
    "pulse": "Pulse",
    "beats": "Heartbeats",
    "motion": "Motion",
    "mattress": "Mattress",
}
_POOR_VALID_SHARE = 0.5
_SHORT_NIGHT_S = 2 * 3600
_LEAST_SHARED_S = 60
_FIGURES = (
    "events",
    "per_hour",
    "valid_s",
    "shared_per_hour",
    "longest_s",
    "sensitivity",
    "ppv",
    "f1",
    "chance_f1",
)


def sensor_label(sensor: str) -> str:
    return SENSORS.get(sensor) or sensor.replace("_", " ").capitalize()


@dataclass(frozen=True, eq=False)
class ScreenedNight:
    recording: Recording
    extraction: Extraction
    simulated: bool = False
    estimate: Estimate = field(default_factory=Estimate)
    #: An AHI from the study sheet, which overrides the one from the scored events.
    stated_ahi: float | None = None
    groups: Mapping[str, Group] = field(default_factory=GROUPS.copy)

    @property
    def analysed_s(self) -> float:
        from_s, to_s = self.recording.span_s
        return to_s - from_s

    @property
    def valid_s(self) -> float:
        """The valid time of the sensor that has most."""
        return max(self.extraction.quality.values(), default=0) * self.analysed_s

    @property
    def sensors(self) -> list[str]:
        """The usual ones, present or not, and then the night's others."""
        return list(dict.fromkeys([*SENSORS, *self.extraction.quality]))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        poor = [
            f"{sensor_label(sensor)}: {f'only {share:.0%}' if share else 'none'} of the analysed time is "
            "valid."
            for sensor, share in self.extraction.quality.items()
            if share < _POOR_VALID_SHARE
        ]
        if 0 < self.valid_s < _SHORT_NIGHT_S:
            poor.append(
                f"With only {duration(self.valid_s)} of signal, rates may not stand for a whole night."
            )
        # The sheet's AHI stands whatever is wrong with the scoring.
        scoring = reference_warnings(self.recording) if self.stated_ahi is None else []
        found = (
            *self.estimate.warnings,
            *self.extraction.warnings,
            *([self.count.reason] if self.count.reason and self.has_airflow else []),
            *poor,
            *self.recording.warnings,
            *scoring,
        )
        return tuple(dict.fromkeys(found))

    @property
    def other_warnings(self) -> list[str]:
        """Those that a reader has not already met as the reason for "cannot tell"."""
        return [
            warning for warning in self.warnings if warning not in (self.estimate.reason, self.count.reason)
        ]

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return verdicts(self.extraction.night, self.extraction.notes)

    @cached_property
    def count(self) -> counting.Count:
        """What the detector ``aasm`` counted."""
        return counting.counted(self.recording, self.extraction)

    @cached_property
    def scored_indices(self) -> dict[str, float]:
        return counting.scored(self.recording, self.extraction)

    @property
    def has_airflow(self) -> bool:
        """Whether a count is to be expected, even if the sensor proves dead."""
        return self.extraction.home_test is not None or not set(FLOWS).isdisjoint(self.recording.signals)

    @cached_property
    def scored_ahi(self) -> float | None:
        ahi = scored_ahi(self.recording) if self.stated_ahi is None else self.stated_ahi
        return None if math.isnan(ahi) else ahi

    @property
    def scored_basis(self) -> str:
        if self.stated_ahi is not None:
            return "from the sheet"
        if scoring_of(self.recording).knows_sleep:
            return "per hour of sleep"
        return "per hour of scored time, so time awake lowers it"

    @cached_property
    def scored(self) -> Events | None:
        """The reference's events that begin in the analysed span."""
        events = self.recording.events
        return None if events is None else events.starting_between(*scored_span_s(self.recording))

    @cached_property
    def counted(self) -> Events | None:
        """Those of them that count toward the AHI. None if the scoring cannot be read as giving one."""
        if self.recording.events is None or (
            why_no_ahi(self.recording)
            and (not len(counted_events(self.recording)) or scoring_of(self.recording).marks_runs)
        ):
            return None
        return counted_events(self.recording).starting_between(*scored_span_s(self.recording))

    @cached_property
    def shared(self) -> Signal:
        """A value for each second that every detector searched and that the scorer, if any, saw."""
        times_s = np.arange(math.ceil(self.recording.duration_s)) + 0.5
        from_s, to_s = self.recording.span_s if self.counted is None else scored_span_s(self.recording)
        searched = [np.isfinite(signal.at(times_s)) for signal in self.extraction.searched.values()]
        inside = np.all([(times_s >= from_s) & (times_s < to_s), *searched], axis=0)
        return Signal(np.where(inside, 1.0, np.nan), 1.0)

    def shared_per_hour(self, events: Events) -> float:
        if self.shared.valid_s < _LEAST_SHARED_S:
            return math.nan
        return 3600 * float(np.isfinite(self.shared.at(events.onset_s)).sum()) / self.shared.valid_s

    @cached_property
    def detectors(self) -> dict[str, dict[str, float]]:
        """Each detector's figures, all NaN if it could not run."""
        of_plugins = [name for group in self.groups.values() for name in group.plugin_detectors]
        return {name: self._figures(name) for name in dict.fromkeys([*DETECTORS, *of_plugins])}

    def _figures(self, name: str) -> dict[str, float]:
        figures = dict.fromkeys(_FIGURES, math.nan)
        if (events := self.extraction.events.get(name)) is None:
            return figures
        valid_s = self.extraction.valid_s[name]
        figures |= {
            "events": len(events),
            "per_hour": ratio(3600 * len(events), valid_s),
            "valid_s": valid_s,
            "shared_per_hour": self.shared_per_hour(events),
            "longest_s": _longest_s(events),
        }
        if self.counted is not None and described(name).comparable:
            counts = counting.agreement(self.recording, events, self.extraction.searched[name], False)
            figures["sensitivity"] = ratio(counts["hits"], counts["reference_events"])
            figures["ppv"] = ratio(counts["hits"], counts["hits"] + counts["false_alarms"])
            figures["f1"] = counts["f1"]
            both = counts["reference_events"] + counts["detections"]
            figures["chance_f1"] = ratio(2 * counts["matched_by_chance"], both)
        return figures

    @property
    def longest_scored_s(self) -> float:
        return math.nan if self.counted is None else _longest_s(self.counted)

    def flat(self) -> dict[str, Any]:
        """One level of keys. What is missing is None, and a ``reason.`` key says why."""
        recording, found = self.recording, self.extraction
        features = {
            f"{name}.{column}": None for name, group in self.groups.items() for column in group.night_columns
        }
        values: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "recording": recording.name,
            "simulated": self.simulated,
            "start": recording.start.isoformat() if recording.start else None,
            "duration_s": recording.duration_s,
            "analysed_s": self.analysed_s,
            "shared_s": self.shared.valid_s if found.searched else None,
            "warnings": " ".join(self.warnings) or None,
            **_prefixed("valid_fraction", {sensor: found.quality.get(sensor) for sensor in self.sensors}),
            **_prefixed("conditions", found.conditions),
            **_prefixed("counted", self.count.indices),
            "counted.severity": severity_name(self.count.indices["ahi"]),
            "counted.denominator": self.count.denominator,
            "counted.sensors": found.home_test and found.home_test.sensors,
            **_prefixed("scored", self.scored_indices),
            "scored.ahi": self.scored_ahi,
            "scored.severity": severity_name(self.scored_ahi),
            "scored.longest_s": self.longest_scored_s,
            **self.estimate.flat(),
            **features,
            **found.night,
        }
        for name, figures in self.detectors.items():
            values |= _prefixed(f"detector.{name}", figures)
        return plain(values | _prefixed("reason", self.reasons))

    @cached_property
    def reasons(self) -> dict[str, str | None]:
        """Why values are missing, by feature group or detector, or under ``scored`` or ``estimate``."""
        reasons: dict[str, str | None] = dict(self.extraction.notes)
        for column, value in self.extraction.night.items():
            if not np.isfinite(value) and column.partition(".")[0] not in self.extraction.notes:
                reasons.setdefault(column, "This night's signals do not define it.")
        for side, values, reason in (
            ("counted", self.count.indices, self.count.reason),
            ("scored", self.scored_indices, why_no_ahi(self.recording)),
        ):
            missing = [name for name, value in values.items() if math.isnan(value)]
            if reason and not (side == "scored" and self.stated_ahi is not None):
                reasons[side] = reason
            else:
                reasons |= {f"{side}.{name}": reason or NEEDS[name] for name in missing if name != "ahi"}
        # A program that names no model has always found this key, and one that names its own has not.
        if self.estimate.reason or not (model := self.estimate.model) or model.study == "shipped":
            reasons["estimate"] = self.estimate.reason
        if self.estimate.range:
            unknown = [bound for bound, odds in self.estimate.odds.items() if odds is None]
            why = "The model learnt from no night on one side of this cut-off."
            reasons |= {f"estimate.probability_ahi{bound}": why for bound in unknown}
        return reasons


def _prefixed(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": value for name, value in values.items()}


def _longest_s(events: Events) -> float:
    return float(events.duration_s.max()) if len(events) else math.nan
