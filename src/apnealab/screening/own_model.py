"""Applying a model that the user has trained, where the night allows it."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from apnealab.core.errors import InputError
from apnealab.core.recording import Array, Recording
from apnealab.detectors.sensors import valid_time_s
from apnealab.extraction import Extraction
from apnealab.features.group import Group
from apnealab.io.cohorts import COHORTS
from apnealab.models.datasets.dataset import group_of
from apnealab.models.prediction.ahi_range import around
from apnealab.screening import slow_spo2, trust
from apnealab.screening.by_level import LEVELS, Sensors
from apnealab.screening.estimate import Estimate, ModelFacts
from apnealab.screening.learnt_span import NEVER_VALIDATED, LearntSpan, never_validated, route_of
from apnealab.settings.project import Settings

if TYPE_CHECKING:
    from apnealab.models.saving.saved import SavedModel

#: Less than a shipped model needs, since a user's study may be one of short recordings.
LEAST_SIGNAL_S = 8 * 60
#: A model knows the pulse rate if its heart features came from one in this share of its recordings.
_PULSE_SHARE = 0.25
_ABOUT_THE_AHI = r"apnea|severity|ahi(5|10|15|30)?"
_HOW_TO_GIVE = {
    "audio": "audio (--audio or --edf)",
    "spo2": "SpO2 (--oximetry or --edf)",
    "pulse": "pulse (--oximetry or --edf)",
    "beats": "heartbeats (--beats or --edf)",
    "motion": "motion (--motion or --edf)",
    "mattress": "a mattress log (--mattress)",
    "questionnaire": "questionnaire answers (--sheet)",
}
_USER_SIGNAL = 'the signal "{}" (--edf, with its channel named under `signals` in params.yaml)'


@dataclass(frozen=True, eq=False)
class OwnModel:
    saved: SavedModel
    facts: ModelFacts
    #: The groups whose columns have to be computed for it, since the sheet does not give them.
    groups: Mapping[str, Group]
    #: None if it gives no AHI, or is too old to tell.
    span: LearntSpan | None

    @classmethod
    def load(
        cls, folder: Path, settings: Settings, groups: Mapping[str, Group], given: Collection[str]
    ) -> OwnModel:
        from apnealab.models.saving.saved import load_model

        saved = load_model(folder, trusted=settings.trusted_types)
        names = (saved.study, saved.experiment, saved.feature_set, saved.family)
        facts = ModelFacts(
            *names, saved.simulated, saved.class_names, saved.predictor.calibrated, saved.level == "event"
        )
        needed = dict.fromkeys(group_of(column) for column in saved.columns if column not in given)
        for name in needed:
            if name in saved.plugins and name not in groups:
                raise InputError(
                    f'The model {facts.name} needs the group "{name}", which comes from a plugin that is not '
                    "loaded. Add the plugin to `plugins` in params.yaml, or pass it with --plugin."
                )
        needed_groups = {name: groups[name] for name in needed if name in groups}
        return cls(saved, facts, needed_groups, LearntSpan.of(saved, folder))

    @property
    def _sensors(self) -> list[tuple[str, ...]]:
        """It needs one sensor from each of these."""
        return list(dict.fromkeys(choices for group in self.groups.values() for choices in group.sensors))

    def require_sensors(self, recording: Recording) -> None:
        """Refuse a night whose sensor was not even given, before it is decoded."""
        present = dict.fromkeys([*recording.signals, *valid_time_s(recording)], True)
        present |= {"audio": recording.audio is not None, "questionnaire": bool(recording.attributes)}
        # Asking for a pulse rate would only lead to its refusal.
        refused = ("pulse",) if self._refuses_a_pulse_rate() else ()
        needs = [
            " or ".join(
                _HOW_TO_GIVE.get(sensor, _USER_SIGNAL.format(sensor))
                for sensor in choices
                if sensor not in refused or "beats" not in choices
            )
            for choices in self._sensors
            if not any(map(present.get, choices))
        ]
        if needs:
            raise InputError(
                f"The model {self.facts.name} needs {'; and '.join(needs)}, which this night lacks. "
                "Add what is missing, or choose a model trained without it."
            )
        if recording.beats_s is None:
            self._refuse_a_pulse_rate()

    def apply(self, recording: Recording, found: Extraction) -> Estimate:
        saved = self.saved
        level = LEVELS[saved.level](saved, self.facts, recording, found)
        x = level.features()
        lacking = [saved.columns[place] for place in np.flatnonzero(~np.isfinite(x).any(axis=0))]
        irregular = trust.irregular_rhythm(found) if "heart" in self.groups else None
        no_beats = math.isnan(found.night.get("heart.rmssd_ms", 0))
        from_pulse = bool(found.quality.get("pulse")) and no_beats and not irregular
        if reason := (no_beats and irregular) or self._too_slow(found, from_pulse):
            return replace(level.blank(), reason=reason, refused=True)
        self._require_groups(lacking, level.table, found)
        if from_pulse:
            self._refuse_a_pulse_rate()
        # A rhythm is made of beats or of the pulse rate, never of each in turn.
        unused = "beats" if from_pulse else "pulse"
        sensors = [
            (*(sensor for sensor in choices if sensor != unused or choices != ("beats", "pulse")),)
            for choices in self._sensors
            if "questionnaire" not in choices
        ]
        estimate, x, signal_s = level.apply(x, sensors)
        unusual = self._unusual(x)
        warnings = (
            *trust.trained_on(recording, found.windows, saved),
            *self._doubts(lacking, from_pulse),
            *self._sensor_faults(sensors, recording, found),
            *estimate.warnings,
            *unusual,
        )
        estimate = replace(estimate, warnings=warnings)
        # A clip's sound, or a target of the user's own, may need no more than a window.
        least_s = (
            LEAST_SIGNAL_S
            if self.facts.finds_events or re.fullmatch(_ABOUT_THE_AHI, saved.experiment)
            else 0.0
        )
        if short := trust.too_little(float(signal_s), least_s, "signal from the model's sensors"):
            refusal = Estimate(self.facts, reason=irregular or short, refused=True, warnings=warnings)
            return replace(
                refusal, windows=estimate.windows, events=estimate.events, searched=estimate.searched
            )
        return self._with_a_range(estimate, float(signal_s), found, bool(unusual))

    def _sensor_faults(self, sensors: Sensors, recording: Recording, found: Extraction) -> Iterator[str]:
        if any("spo2" in choices for choices in sensors):
            yield from trust.stuck_oximeter(found)
        if "heart" in self.groups and (fault := trust.fixed_rhythm(recording)):
            yield fault

    @property
    def _reads_dips(self) -> bool:
        """A plugin's group may be made for slow SpO2. The built-in ones are not."""
        built_in = [group for group in self.groups.values() if not group.fingerprint]
        return any("spo2" in choices for group in built_in for choices in group.sensors)

    def _too_slow(self, found: Extraction, from_pulse: bool) -> str | None:
        resolution = found.spo2_resolution
        from_oximeter = self._reads_dips or (from_pulse and "heart" in self.groups)
        return resolution.warning if resolution and resolution.too_slow and from_oximeter else None

    def _require_groups(self, lacking: list[str], table: pd.DataFrame, found: Extraction) -> None:
        computed = {group_of(column) for column in table}
        for group in dict.fromkeys(map(group_of, lacking)):
            if group not in computed or len(lacking) == len(self.saved.columns):
                reason = found.notes.get(group, "They were not computed from this night's signals.")
                raise InputError(f'The model {self.facts.name} needs the "{group}" features. {reason}')

    def _knows_the_pulse_rate(self) -> bool | None:
        """Whether its heart features were learnt from an oximeter's pulse rate. None if that is unknown."""
        saved, fitted = self.saved, self.saved.predictor.fitted
        if saved.sensors:
            return min(saved.sensors.get("pulse", 0), 1 - saved.sensors.get("beats", 0)) >= _PULSE_SHARE
        if saved.study in COHORTS:
            return False
        # Only beat times give these features a value, and a feature that had none has an infinite unit.
        kept = zip(np.array(saved.columns)[fitted.kept_columns], fitted.unit, strict=True)
        varied = [np.isfinite(unit) for column, unit in kept if column.startswith("heart.rmssd")]
        return not any(varied) if varied else None

    def _refuses_a_pulse_rate(self) -> bool:
        return "heart" in self.groups and self._knows_the_pulse_rate() is False

    def _refuse_a_pulse_rate(self) -> None:
        if self._refuses_a_pulse_rate():
            raise InputError(
                f"The model {self.facts.name} learnt from heartbeat times, and this night has only an "
                "oximeter's pulse rate, which is smoothed and on which the model is not validated. Give "
                "heartbeats (--beats, or an ECG in --edf), or choose a model trained without them."
            )

    def _doubts(self, lacking: list[str], from_pulse: bool) -> Iterator[str]:
        saved = self.saved
        if saved.simulated:
            yield "The model was trained on simulated data, so its estimate says nothing about a person."
        if saved.extraction.automatic_reference:
            yield (
                "The model was trained against an automatic reference, the detector aasm. It estimates what "
                "that detector would count, and has not been compared with a technician's scoring."
            )
        for name, group in self.groups.items():
            if name in saved.plugins and group.fingerprint != saved.plugins[name]:
                yield (
                    f'The code of the plugin group "{name}" has changed since the model was trained. If its '
                    "values have changed too, the model's answer is wrong: train it again."
                )
        if "heart" in self.groups:
            knows_pulse = self._knows_the_pulse_rate()
            if from_pulse and knows_pulse is None:
                yield (
                    "The heart's features come from an oximeter's pulse rate, and the model does not record "
                    "whether it learnt from one. If it learnt from heartbeat times, its answer is not valid."
                )
            elif knows_pulse and not from_pulse and not saved.sensors.get("beats"):
                yield "The model learnt from an oximeter's pulse rate, and is not validated on heartbeats."
        if lacking:
            yield (
                f"This night has no value for {len(lacking)} of the model's {len(saved.columns)} features, "
                f"such as {lacking[0]}. Typical values from the model's training stand in for them."
            )

    def _unusual(self, x: Array) -> list[str]:
        fitted = self.saved.predictor.fitted
        medians = pd.DataFrame(x[:, fitted.kept_columns]).median().to_numpy(float)
        columns = [self.saved.columns[number] for number in fitted.kept_columns]
        return trust.unusual(columns, (medians - fitted.centre) / fitted.unit)

    def _with_a_range(
        self, estimate: Estimate, signal_s: float, found: Extraction, unusual: bool
    ) -> Estimate:
        """Or without its AHI, if that cannot be trusted."""
        if estimate.ahi is None:
            return replace(estimate, reason="This model was not trained to estimate an AHI.")
        if never_validated(self.saved):
            return replace(estimate, ahi=None, reason=NEVER_VALIDATED, withheld=True)
        span = around(estimate.ahi, self.saved.ahi_range, signal_s)
        if self._reads_dips:
            span = slow_spo2.allowing_for(found.spo2_resolution, span, corrected=False)
        estimate = replace(estimate, range=span, route=route_of(self.saved))
        if self.span:
            return self.span.bound(estimate, unusual)
        return replace(estimate, source="This older model does not record which AHIs it learnt from.")
