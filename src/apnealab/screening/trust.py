"""Whether a night is one that a model can speak about."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from apnealab.core.durations import duration
from apnealab.core.recording import Array, Recording, Signal, Windows, runs
from apnealab.detectors import mattress
from apnealab.detectors.detection import in_blocks
from apnealab.detectors.sensors import MAX_BEAT_GAP_S, prepared
from apnealab.extraction import Extraction
from apnealab.features.rhythm import INTERVAL_RANGE_S
from apnealab.io.studies.duplicates import signature
from apnealab.io.studies.training_nights import is_among
from apnealab.models.shipped.model import ShippedModel
from apnealab.models.shipped.recognition import cohorts_of
from apnealab.signals.window_maths import MIN_VALID_SHARE

if TYPE_CHECKING:
    from apnealab.models.saving.saved import SavedModel

#: A night is unusual if a tenth of its features lie this many deviations from the training mean...
_FAR_DEVIATIONS = 4.0
_FAR_SHARE = 0.1
#: ...or if one lies this many from it.
_VERY_FAR_DEVIATIONS = 8.0
#: With this share of the rhythm irregular, that is why too little of it is left.
_MOSTLY = 0.5
#: The deviation of the log interval over 60 beats. No public night's usual minute has under 0.014.
_FIXED_DEVIATION = 0.008
_BLOCK_BEATS = 60
#: In whole numbers, no night of hugcdn2014-oxi holds one value for over 35 min.
_STUCK_S = 60 * 60
_TRAINED_ON = "The model was trained on this very night, so it does better here than on a new person."
#: The traces that have a value wherever a sensor is valid.
_TRACES = {"audio": "sound_level_db", "motion": "activity_m_s2"}


def too_little(signal_s: float, least_s: float, what: str) -> str | None:
    if signal_s >= least_s and signal_s > 0:
        return None
    if not signal_s:
        return f"There is no usable {what}."
    return f"There is only {duration(signal_s)} of usable {what}, and an estimate needs {duration(least_s)}."


def unusual(columns: Sequence[str], deviations: Array) -> list[str]:
    """A warning if the night's features, in the training data's deviations from its mean, lie far out."""
    distance = np.abs(np.nan_to_num(deviations))
    far = distance > _FAR_DEVIATIONS
    if not far.any() or (far.mean() < _FAR_SHARE and distance.max() <= _VERY_FAR_DEVIATIONS):
        return []
    return [
        f"This night lies far outside the model's training data in {far.sum()} of {len(far)} features; "
        f"{columns[int(distance.argmax())]} is {distance.max():.0f} standard deviations from its mean. The "
        "model's answer, and any range, may be wrong."
    ]


def irregular_rhythm(found: Extraction) -> str | None:
    """Why a night with heartbeats has few heart features, if its rhythm is the cause."""
    if (share := found.conditions.get("irregular_rhythm_fraction", 0.0)) < _MOSTLY:
        return None
    return (
        f"The heart rhythm is irregular for {share:.0%} of the night, as in atrial fibrillation or with many "
        "early or missed beats. Apneas cannot be told from such a rhythm."
    )


def fixed_rhythm(recording: Recording) -> str | None:
    """Why the heart's rhythm says nothing of the breathing, if it hardly varies."""
    beats_s = prepared(recording).beats_s
    intervals_s = np.diff([] if beats_s is None else beats_s)
    logs = np.log(intervals_s[(intervals_s >= INTERVAL_RANGE_S[0]) & (intervals_s <= INTERVAL_RANGE_S[1])])
    if len(logs) < _BLOCK_BEATS or np.median(in_blocks(logs, _BLOCK_BEATS).std(axis=1)) >= _FIXED_DEVIATION:
        return None
    return "The heartbeats hardly vary, as with a pacemaker, so apneas cannot be told from their rhythm."


def trained_on(recording: Recording, windows: pd.DataFrame, saved: SavedModel) -> list[str]:
    """A warning if the model, or one that it started from, learnt from this night."""
    if saved.training_nights and is_among(signature(recording), saved.training_nights, windows):
        return [f"{_TRAINED_ON} For a fair view, see the held-out predictions in its study's report."]
    if (start := getattr(saved.predictor, "start", None)) is None:
        return []
    if isinstance(start.model, ShippedModel):
        return from_a_cohort(recording, windows, start.studies)
    return trained_on(recording, windows, start.model)


def from_a_cohort(recording: Recording, windows: pd.DataFrame, cohorts: Collection[str]) -> list[str]:
    """A warning if the night is from one of the public cohorts that a shipped model learnt from."""
    found = cohorts_of(signature(replace(recording, audio=None)), windows) & set(cohorts)
    return [f"{_TRAINED_ON} The night is from the public cohort {cohort}." for cohort in sorted(found)]


def stuck_oximeter(found: Extraction) -> list[str]:
    """A warning if the oximeter may have held its last reading, which looks like healthy sleep."""
    if (spo2 := found.traces.get("spo2_percent")) is None:
        return []
    held_s = runs(np.abs(np.diff(spo2.values)) < 1e-6, spo2.rate_hz).duration_s.max(initial=0)
    if held_s < _STUCK_S:
        return []
    return [
        f"SpO2 does not change at all for {duration(held_s)}. If the oximeter was holding its last reading, "
        "that time counts as healthy sleep, and the answer is too low."
    ]


def live_windows(sensors: Sequence[str], recording: Recording, found: Extraction, grid: Windows) -> Array:
    """A mask of the windows that one of these sensors is valid for."""
    night, live = prepared(recording), np.zeros(len(grid), bool)
    for sensor in sensors:
        for signal in _validity(sensor, night, found):
            seconds = signal.per_second(night.duration_s)
            live |= np.isfinite(grid.cut(seconds)).mean(axis=1) >= MIN_VALID_SHARE
    return live


def _validity(sensor: str, night: Recording, found: Extraction) -> list[Signal]:
    if sensor in _TRACES:
        return [trace for name, trace in found.traces.items() if name == _TRACES[sensor]]
    if sensor == "mattress":
        return [signal for name, signal in night.signals.items() if name.startswith(mattress.PREFIX)]
    if sensor == "beats" and night.beats_s is not None:
        gaps_s = np.diff(night.beats_s, prepend=-np.inf, append=np.inf)
        gap_s = gaps_s[np.searchsorted(night.beats_s, np.arange(night.duration_s) + 0.5)]
        return [Signal(np.where(gap_s <= MAX_BEAT_GAP_S, 1.0, np.nan), 1.0)]
    return [night.signals[sensor]] if sensor in night.signals else []
