"""What a recording holds, in figures and in a few lines of text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from apnealab.core.recording import EVENT_KINDS, MOTION_AXES, Array, Audio, Recording, Signal, Stage
from apnealab.detectors.spo2_resolution import resolution_of
from apnealab.io.readers.parsing.scored.names import EPOCH_S
from apnealab.io.readers.parsing.times.clock import spoken
from apnealab.settings.methods import SoundQualitySettings
from apnealab.signals.sound_quality import SoundMeter, split_pieces

_POSSIBLE_INTERVAL_S = (0.25, 2.5)
_UNITS = {"spo2": "%", "pulse": " bpm", "beats": " bpm", **dict.fromkeys(MOTION_AXES, " m/s²")}


@dataclass(frozen=True)
class Sensor:
    rate_hz: float
    valid_fraction: float
    #: NaN if nothing is valid.
    mean: float
    start_s: float
    end_s: float
    inaudible_fraction: float = 0.0
    #: For audio: NaN in each second that the analysis leaves out.
    usable: Signal | None = None


def sensors(recording: Recording, quality: SoundQualitySettings) -> dict[str, Sensor]:
    """Decodes all the audio, which also shows whether it can be decoded."""
    found = {name: _sampled(signal) for name, signal in recording.signals.items()}
    if recording.audio:
        found["audio"] = _heard(recording.audio, quality)
    if recording.beats_s is not None and len(recording.beats_s) > 1:
        found["beats"] = _beating(recording.beats_s)
    if recording.epoch_labels:
        found["epoch_labels"] = _sampled(recording.epoch_labels)
    return found


def _mean(values: Array) -> float:
    return float(values.mean(dtype=float)) if len(values) else np.nan


def _sampled(signal: Signal) -> Sensor:
    valid = np.isfinite(signal.values)
    return Sensor(signal.rate_hz, _mean(valid), _mean(signal.values[valid]), signal.start_s, signal.end_s)


def _heard(audio: Audio, quality: SoundQualitySettings) -> Sensor:
    """Valid is what the recorder captured, whether or not breathing can be heard in it."""
    meter, total, count = SoundMeter(audio.rate_hz, quality), 0.0, 0
    for piece in split_pieces(audio.blocks(), audio.rate_hz):
        present = piece[np.isfinite(piece)]
        total, count = total + float(present.sum(dtype=float)), count + len(present)
        meter.measure(piece)
    meter.close()
    found = meter.quality(audio.start_s)
    valid, mean = np.isfinite(found.valid.values) | found.inaudible, total / count if count else np.nan
    return Sensor(
        audio.rate_hz, _mean(valid), mean, audio.start_s, audio.end_s, _mean(found.inaudible), found.valid
    )


def _beating(beats_s: Array) -> Sensor:
    """Valid time is that under possible intervals, and the mean is the heart rate."""
    intervals_s = np.diff(beats_s)
    possible_s = intervals_s[
        (intervals_s >= _POSSIBLE_INTERVAL_S[0]) & (intervals_s <= _POSSIBLE_INTERVAL_S[1])
    ]
    valid = float(possible_s.sum() / intervals_s.sum())
    return Sensor(
        1 / _mean(intervals_s), valid, 60 / _mean(possible_s), float(beats_s[0]), float(beats_s[-1])
    )


def slow_spo2(recording: Recording) -> list[str]:
    """A warning if its SpO2 is too coarse in time to show every desaturation."""
    resolution = resolution_of(recording)
    return [resolution.warning] if resolution and resolution.warning else []


def event_counts(recording: Recording) -> dict[str, int]:
    counts = Counter(recording.events.kind if recording.events else ())
    return {kind: counts[kind] for kind in EVENT_KINDS if counts[kind]}


def stage_epochs(recording: Recording) -> dict[str, int]:
    """The time in each stage, in epochs of 30 s."""
    stages = recording.stages
    if stages is None:
        return {}
    seconds = {stage.name.lower(): np.sum(stages.values == stage) / stages.rate_hz for stage in Stage}
    return {name: round(time_s / EPOCH_S) for name, time_s in seconds.items() if time_s}


def describe(recording: Recording, found: dict[str, Sensor]) -> Iterator[tuple[str, str]]:
    """Lines of a title and its text."""
    if recording.duration_s:
        start = f"from {recording.start:%Y-%m-%d %H:%M:%S}" if recording.start else "with no date"
        yield "length", f"{spoken(recording.duration_s)}, {start}"
    mattress = [sensor for name, sensor in found.items() if name.startswith("mattress")]
    for name, sensor in found.items():
        if not name.startswith("mattress"):
            yield name, _sensor_line(name, sensor)
    if mattress:
        valid = _mean(np.array([sensor.valid_fraction for sensor in mattress]))
        yield "mattress", _sensor_line("mattress", replace(mattress[0], valid_fraction=valid, mean=np.nan))
    if len({(sensor.start_s, sensor.end_s) for sensor in found.values()}) > 1:
        shared_s = max(0, min(s.end_s for s in found.values()) - max(s.start_s for s in found.values()))
        yield "overlap", f"{spoken(shared_s)} with every sensor ({shared_s / recording.duration_s:.0%})"
    if events := recording.events:
        span = f"{_hms(events.onset_s[0])} to {_hms(events.end_s.max())}"
        yield "events", f"{_listed(event_counts(recording))}; {span}"
    elif events is not None:
        yield "events", "scored, and none found"
    if recording.stages:
        yield "stages", f"{_listed(stage_epochs(recording)) or 'no scored'} epochs of {EPOCH_S:g} s"
    marks_s = recording.unasked_lights_s if any(recording.unasked_lights_s) else recording.scored_lights_s
    if recording.lights_s != (None, None):
        yield "lights out", " to ".join(map(_hms, recording.span_s))
    elif marks_s != (None, None):
        marks = " to ".join("no mark" if at_s is None else _hms(at_s) for at_s in marks_s)
        yield "lights out", f"{marks} by the scorer; all is analysed (lights_from_scoring)"
    if recording.attributes:
        yield "sleeper", ", ".join(f"{name} {value:.3g}" for name, value in recording.attributes.items())


def _sensor_line(name: str, sensor: Sensor) -> str:
    facts = [f"{_hms(sensor.start_s)} to {_hms(sensor.end_s)}", f"{sensor.valid_fraction:.0%} valid"]
    if name == "epoch_labels":
        return ", ".join([*facts, f"{sensor.mean:.0%} apnea" if sensor.valid_fraction else "not scored"])
    if name != "beats":
        facts.append(f"{sensor.rate_hz:.6g} Hz")
    if sensor.inaudible_fraction >= 0.01:
        facts.append(f"no breathing audible in {sensor.inaudible_fraction:.0%}")
    if name != "audio" and np.isfinite(sensor.mean):
        facts.append(f"mean {sensor.mean:.1f}{_UNITS[name]}" if name in _UNITS else f"mean {sensor.mean:.3g}")
    return ", ".join(facts)


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.items())


def _hms(seconds: float) -> str:
    minutes, second = divmod(round(abs(seconds)), 60)
    return f"{'-' if seconds <= -0.5 else ''}{minutes // 60}:{minutes % 60:02d}:{second:02d}"
