"""When each of a night's sensors was valid and what was scored, for the overview that ``check`` writes."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from apnealab.core.recording import MOTION_AXES, POSTURE, Events, Recording, Signal, runs
from apnealab.detectors import mattress
from apnealab.detectors.sensors import MAX_BEAT_GAP_S, MIN_AUDIO_RATE_HZ, prepared
from apnealab.detectors.spo2_resolution import resolution_of
from apnealab.io.assembly.check import Finding
from apnealab.io.studies.reference import scored_ahi
from apnealab.io.studies.scored_time import scoring_of
from apnealab.io.studies.sheet import Row
from apnealab.signals.arrhythmia import irregular_share


@dataclass(frozen=True, eq=False)
class Coverage:
    """It holds spans and no samples, so that a large study fits in memory."""

    row: Row
    problems: Sequence[str]
    warnings: Sequence[str]
    duration_s: float = 0.0
    #: From lights off to lights on.
    span_s: tuple[float, float] = (0.0, 0.0)
    #: By sensor: from its first sample to its last, and the parts of that which the analysis can use.
    recorded: Mapping[str, Events] = field(default_factory=dict)
    valid: Mapping[str, Events] = field(default_factory=dict)
    #: Sensors whose readings are valid, and too far apart to show anything.
    useless: Sequence[str] = ()
    #: For a night with airflow, the time in which events can be counted.
    countable: Events | None = None
    #: The time that the reference covers, the part of it that counts toward the AHI, and its events.
    scored: Events | None = None
    counted: Events | None = None
    events: Events | None = None
    #: Further columns of ``quality.csv``.
    facts: Mapping[str, Any] = field(default_factory=dict)

    @property
    def analysed_s(self) -> float:
        return max(self.span_s[1] - self.span_s[0], 0.0)


def coverage_of(
    finding: Finding, sound: Signal | None, problems: Sequence[str], warnings: Sequence[str]
) -> Coverage:
    """``sound`` is NaN in each second of the audio that is not valid. It is None if decoding failed."""
    row, recording = finding.row, finding.recording
    if recording is None:
        return Coverage(row, problems, warnings, facts={"ahi": row.ahi})
    sensors = {name: (whole, valid) for name, whole, valid in _sensors(recording, sound)}
    facts: dict[str, Any] = {
        "start": recording.start and recording.start.isoformat(),
        "ahi": scored_ahi(recording) if row.ahi is None else row.ahi,
    }
    for match in (match for match in finding.matches if match.offset_s is not None):
        clock = {"offset_s": match.offset_s, "drift_s": match.drift_s}
        facts |= {f"estimated.{match.column}_{name}": value for name, value in clock.items()}
    useless: tuple[str, ...] = ()
    if resolution := resolution_of(recording):
        facts["spo2_resolution_s"] = resolution.step_s
        useless = ("spo2",) if resolution.too_slow else ()
    if recording.beats_s is not None:
        facts["irregular_rhythm_fraction"] = irregular_share(recording.beats_s)
    recorded, valid = ({name: spans[side] for name, spans in sensors.items()} for side in (0, 1))
    found = Coverage(
        row, problems, warnings, recording.duration_s, recording.span_s, recorded, valid, useless
    )
    if (epochs := recording.epoch_labels) is not None:
        apnea = runs(epochs.values == 1, epochs.rate_hz, epochs.start_s, "apnea")
        return replace(found, scored=_finite(epochs), counted=_finite(epochs), events=apnea, facts=facts)
    if recording.events is None:
        return replace(found, facts=facts)
    scoring = scoring_of(recording)
    if not scoring.marks_runs:
        facts |= {f"{kind}s": len(scoring.events.of_kind(kind)) for kind in ("apnea", "hypopnea")}
    facts["sleep_s"] = scoring.counted_s if scoring.knows_sleep else math.nan
    # Scoring in which breathing was not scored, or not understood, labels no window.
    scored = Events.none() if scoring.doubtful_names or scoring.only_arousals else scoring.scored
    counted = scoring.counted if len(scored) else scored
    return replace(found, scored=scored, counted=counted, events=recording.events, facts=facts)


def _sensors(recording: Recording, sound: Signal | None) -> Iterator[tuple[str, Events, Events]]:
    """Valid as the workflow sees it, but over the whole recording."""
    if audio := recording.audio:
        heard = sound is not None and audio.rate_hz >= MIN_AUDIO_RATE_HZ
        yield "audio", _span(audio.start_s, audio.end_s), _finite(sound) if sound and heard else Events.none()
    signals = prepared(replace(recording, lights_off_s=None, lights_on_s=None)).signals
    pads = [signal for name, signal in signals.items() if name.startswith(mattress.PREFIX)]
    named = {
        n: s
        for n, s in signals.items()
        if n not in (*MOTION_AXES, POSTURE) and not n.startswith(mattress.PREFIX)
    }
    if all(axis in signals for axis in MOTION_AXES):
        named["motion"] = signals[MOTION_AXES[0]]
    if pads:
        named["mattress"] = max(pads, key=lambda pad: pad.valid_s)
    for name, signal in named.items():
        yield name, _span(signal.start_s, signal.end_s), _finite(signal)
    if (beats_s := recording.beats_s) is not None and len(beats_s):
        # At a rate of 1, each unbroken stretch's onset and end are the numbers of its first and last beat.
        steady = runs(np.diff(beats_s) <= MAX_BEAT_GAP_S, 1.0)
        first_s, last_s = beats_s[steady.onset_s.astype(int)], beats_s[steady.end_s.astype(int)]
        yield "beats", _span(beats_s[0], beats_s[-1]), Events.of(first_s, last_s - first_s, "other")


def _span(from_s: float, to_s: float) -> Events:
    return Events.of(from_s, to_s - from_s, "other")


def _finite(signal: Signal) -> Events:
    return runs(np.isfinite(signal.values), signal.rate_hz, signal.start_s)
