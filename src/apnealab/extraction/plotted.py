"""A night's signals at the low rates at which they are drawn.

The workflow stores them at extraction, so that a night's page needs no raw file and decodes no audio.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from apnealab.core.recording import BREATHING_SIGNALS, MOTION_AXES, POSTURE, Recording, Signal
from apnealab.signals.window_maths import blurred

_CHEST_RATE_HZ = 2
_BREATH_S = 7
#: Signals that swing with each breath, which only a close-up can show.
_WAVES = ("airflow", "nasal_pressure", "thorax", "abdomen")
#: Enough for the shape of a breath, such as the flat top of a limited one.
_WAVE_RATE_HZ = 10
#: A wave is in tenths of its usual swing, and is cut off here.
WAVE_LIMIT = 80
#: A faster snore channel is a vibration, and a slower one its level.
_SNORE_LEVEL_HZ = 3
#: A page keeps no more than this many of the user's own signals.
_MAX_USER_SIGNALS = 6
_TRACES = ("sound_level_db", "spo2_percent", "position", "mattress_stage")


@dataclass(frozen=True, eq=False)
class Plotted:
    duration_s: float
    span_s: tuple[float, float]
    #: The time of day of time 0, or NaN if the files have no clock.
    clock_s: float
    #: The extraction's traces, ``chest``, ``stages``, ``epoch_labels``, and each further channel as
    #: ``wave.<name>`` or ``channel.<name>``.
    signals: Mapping[str, Signal]

    @classmethod
    def of(cls, recording: Recording, traces: Mapping[str, Signal], quality: Mapping[str, float]) -> Plotted:
        signals = dict(_channels(recording, quality))
        signals |= {name: traces[name] for name in _TRACES if name in traces}
        if quality.get("motion"):
            signals["chest"] = _chest([recording.signals[axis] for axis in MOTION_AXES], recording.duration_s)
        if "heart_rate_bpm" in traces:
            signals["heart_rate_bpm" if quality.get("beats") else "pulse_bpm"] = traces["heart_rate_bpm"]
        scored = {"stages": recording.stages, "epoch_labels": recording.epoch_labels}
        signals |= {name: signal for name, signal in scored.items() if signal is not None}
        start = recording.start
        clock_s = 3600 * start.hour + 60 * start.minute + start.second if start else np.nan
        return cls(recording.duration_s, recording.span_s, clock_s, signals)

    def save(self, path: Path) -> None:
        with path.open("wb") as file:
            np.savez(
                file,
                *(
                    signal.values.astype("f2" if name.startswith("wave.") else "f4")
                    for name, signal in self.signals.items()
                ),
                times_s=[self.duration_s, *self.span_s, self.clock_s],
                names=np.array(list(self.signals), dtype=str),
                clocks=[(signal.rate_hz, signal.start_s) for signal in self.signals.values()],
            )

    @classmethod
    def load(cls, path: Path) -> Plotted:
        with np.load(path) as stored:
            duration_s, from_s, to_s, clock_s = stored["times_s"].tolist()
            listed = enumerate(zip(stored["names"].tolist(), stored["clocks"].tolist(), strict=True))
            signals = {
                name: Signal(stored[f"arr_{place}"].astype("f4"), *clock) for place, (name, clock) in listed
            }
        return cls(duration_s, (from_s, to_s), clock_s, signals)


def _channels(recording: Recording, quality: Mapping[str, float]) -> Iterator[tuple[str, Signal]]:
    """A polygraph's channels and the user's own."""
    live = [name for name, share in quality.items() if share and name in recording.signals]
    for name in (name for name in _WAVES if name in live):
        signal = recording.signals[name]
        wave = _at_rate(signal, min(_WAVE_RATE_HZ, math.ceil(signal.rate_hz)), recording.duration_s)
        level = blurred(wave.per_second(recording.duration_s).values, _BREATH_S)
        seconds = np.flatnonzero(np.isfinite(level))
        values = wave.values - (np.interp(wave.times_s, seconds + 0.5, level[seconds]) if len(seconds) else 0)
        known = np.abs(values[np.isfinite(values)])
        usual = (len(known) and np.quantile(known, 0.9)) or 1.0
        yield f"wave.{name}", replace(wave, values=(10 * values / usual).clip(-WAVE_LIMIT, WAVE_LIMIT))
    decoded = ("position",) if POSTURE in recording.signals else ()
    others = [name for name in live if name not in ("spo2", "pulse", *_WAVES, *decoded)]
    user_signals = [name for name in others if name not in BREATHING_SIGNALS][:_MAX_USER_SIGNALS]
    for name in (name for name in others if name in (*BREATHING_SIGNALS, *user_signals)):
        signal = recording.signals[name]
        if name == "snore" and signal.rate_hz > _SNORE_LEVEL_HZ:
            signal = replace(signal, values=np.abs(signal.values - np.nanmedian(signal.values)))
        yield f"channel.{name}", signal.per_second(recording.duration_s)


def _at_rate(signal: Signal, rate_hz: float, duration_s: float) -> Signal:
    """Means of the samples in each step. Stretching time makes a second out of a step."""
    slow = Signal(signal.values, signal.rate_hz / rate_hz, signal.start_s * rate_hz)
    return Signal(slow.per_second(duration_s * rate_hz).values, rate_hz)


def _chest(axes: Sequence[Signal], duration_s: float) -> Signal:
    """The axis that breathing moves most, less its mean over about a breath, in mm/s²."""
    kernel = np.ones(_BREATH_S * _CHEST_RATE_HZ + 1)
    swings = []
    for axis in axes:
        values = _at_rate(axis, _CHEST_RATE_HZ, max(duration_s, len(kernel) / _CHEST_RATE_HZ)).values
        swings.append(1000 * (values - np.convolve(values, kernel / len(kernel), mode="same")))
    return Signal(max(swings, key=lambda swing: np.median(np.abs(np.nan_to_num(swing)))), _CHEST_RATE_HZ)
