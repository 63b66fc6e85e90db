"""The one shape that all data takes.

Time is seconds from the recording's start. Missing data is NaN, never 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from apnealab.core.errors import brief

Array = NDArray[Any]

EVENT_KINDS = ("apnea", "hypopnea", "snore", "desaturation", "arousal", "other")
RESPIRATORY_KINDS = ("apnea", "hypopnea")
#: What a model of events tells apart.
EVENT_CLASSES = ("normal", *RESPIRATORY_KINDS)
MOTION_AXES = ("accel_x", "accel_y", "accel_z")
BREATHING_SIGNALS = ("airflow", "nasal_pressure", "thorax", "abdomen", "snore", "position")
#: ``side`` is left or right, where the sensor does not say which.
POSITIONS = ("supine", "prone", "left", "right", "upright", "side")
#: The signal of places in ``POSITIONS``, from a device whose codes are known. No user's name has a space.
POSTURE = "body position"
STANDARD_GRAVITY = 9.80665


class Stage(IntEnum):
    """The values of ``Recording.stages``. Unscored time is NaN."""

    WAKE = 0
    REM = 1
    N1 = 2
    N2 = 3
    N3 = 4


@dataclass(frozen=True, eq=False)
class Signal:
    """Evenly spaced samples. Sample ``i`` stands for the step that begins at ``start_s + i / rate_hz``."""

    values: Array
    rate_hz: float
    start_s: float = 0.0

    @property
    def duration_s(self) -> float:
        return len(self.values) / self.rate_hz

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s

    @property
    def times_s(self) -> Array:
        return self.start_s + np.arange(len(self.values)) / self.rate_hz

    @property
    def valid_s(self) -> float:
        return float(np.isfinite(self.values).sum() / self.rate_hz)

    def shifted(self, by_s: float) -> Signal:
        return replace(self, start_s=self.start_s + by_s)

    def between(self, from_s: float, to_s: float) -> Signal:
        """The samples that begin in ``[from_s, to_s)``."""
        edges = np.ceil((np.array([from_s, to_s]) - self.start_s) * self.rate_hz - 1e-6)
        first, last = np.clip(edges, 0, len(self.values)).astype(int)
        return Signal(self.values[first:last], self.rate_hz, self.start_s + first / self.rate_hz)

    def at(self, times_s: ArrayLike) -> Array:
        """The sample in force at each time, and NaN outside the signal."""
        index = np.floor((np.asarray(times_s) - self.start_s) * self.rate_hz + 1e-6).astype(int)
        return np.concatenate([[np.nan], self.values, [np.nan]]).take(index + 1, mode="clip")

    def per_second(self, duration_s: float) -> Signal:
        """One value a second from time 0: the mean of faster samples, or a slower sample held."""
        seconds = math.ceil(duration_s)
        if self.rate_hz <= 1:
            return Signal(self.at(np.arange(seconds) + 0.5), 1.0)
        second = np.floor(self.times_s + 1e-6).astype(int)
        usable = np.isfinite(self.values) & (second >= 0) & (second < seconds)
        total = np.bincount(second[usable], self.values[usable], seconds)
        count = np.bincount(second[usable], minlength=seconds)
        return Signal(np.where(count > 0, total / np.maximum(count, 1), np.nan), 1.0)


@dataclass(frozen=True, eq=False)
class Events:
    """Spans of time. ``details`` holds further columns, such as ``subtype``, with one value per event."""

    onset_s: Array
    duration_s: Array
    kind: Array
    details: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, onset_s: ArrayLike, duration_s: ArrayLike, kind: ArrayLike, **details: ArrayLike) -> Events:
        """Events in order of onset. A single value stands for a whole column."""
        onset = np.atleast_1d(np.asarray(onset_s, dtype=float))
        order = np.argsort(onset, kind="stable")

        def column(values: ArrayLike, dtype: type | None = None) -> Array:
            return np.broadcast_to(np.asarray(values, dtype=dtype), onset.shape)[order]

        extra = {name: column(values) for name, values in details.items()}
        return cls(onset[order], column(duration_s, float), column(kind, object), extra)

    @classmethod
    def none(cls) -> Events:
        return cls.of([], [], [])

    @classmethod
    def joined(cls, parts: Iterable[Events]) -> Events:
        """All events of ``parts``, with the details that they all have."""
        filled = [part for part in parts if len(part)]
        if not filled:
            return cls.none()
        shared = [name for name in filled[0].details if all(name in part.details for part in filled)]
        return cls.of(
            np.concatenate([part.onset_s for part in filled]),
            np.concatenate([part.duration_s for part in filled]),
            np.concatenate([part.kind for part in filled]),
            **{name: np.concatenate([part.details[name] for part in filled]) for name in shared},
        )

    def __len__(self) -> int:
        return len(self.onset_s)

    @property
    def end_s(self) -> Array:
        return self.onset_s + self.duration_s

    def where(self, keep: Array) -> Events:
        details = {name: values[keep] for name, values in self.details.items()}
        return Events(self.onset_s[keep], self.duration_s[keep], self.kind[keep], details)

    def of_kind(self, *kinds: str) -> Events:
        return self.where(np.isin(self.kind, kinds))

    def lasting_at_least(self, seconds: float) -> Events:
        return self.where(self.duration_s >= seconds - 1e-9)

    def starting_between(self, from_s: float, to_s: float) -> Events:
        return self.where((self.onset_s >= from_s) & (self.onset_s < to_s))

    def shifted(self, by_s: float) -> Events:
        return replace(self, onset_s=self.onset_s + by_s)

    def without(self, others: Events) -> Events:
        """The parts of these spans that are under none of ``others``."""
        edges_s = np.unique(np.concatenate([self.onset_s, self.end_s, others.onset_s, others.end_s]))
        from_s, to_s = edges_s[:-1], edges_s[1:]
        half_s = (to_s - from_s) / 2
        left = (self.seconds_within(from_s, to_s) > half_s) & (others.seconds_within(from_s, to_s) < half_s)
        return Events.of(from_s[left], (to_s - from_s)[left], "other")

    def seconds_within(self, from_s: Array, to_s: Array) -> Array:
        """How much of each span the events cover. Time under two events counts once."""
        if not len(self):
            return np.zeros(np.shape(from_s))
        ends = np.maximum.accumulate(self.end_s)
        starts = np.maximum(self.onset_s, np.append(-np.inf, ends[:-1]))
        covered = np.cumsum(ends - starts)
        knots = np.column_stack([starts, ends]).ravel()
        totals = np.column_stack([covered - (ends - starts), covered]).ravel()
        return np.interp(to_s, knots, totals) - np.interp(from_s, knots, totals)


def ratio(part: float, whole: float) -> float:
    """Missing where there is no whole to divide by."""
    return part / whole if whole > 0 else math.nan


def runs(mask: Array, rate_hz: float, start_s: float = 0.0, kind: str = "other") -> Events:
    """Each unbroken stretch of true values, as an event."""
    edges = np.flatnonzero(np.diff(mask.astype(np.int8), prepend=0, append=0))
    return Events.of(start_s + edges[::2] / rate_hz, (edges[1::2] - edges[::2]) / rate_hz, kind)


def stretches(times_s: Array, step_s: float, longest_step_s: float) -> Events:
    """The unbroken stretches of increasing times, each of which stands for the ``step_s`` after it."""
    breaks = np.flatnonzero(np.diff(times_s) > longest_step_s)
    from_s, to_s = times_s[np.append(0, breaks + 1)], times_s[np.append(breaks, -1)] + step_s
    return Events.of(from_s, to_s - from_s, "other")


@dataclass(frozen=True, eq=False)
class Audio:
    """Sound as a stream, since a night of it does not fit in memory.

    Each call of ``blocks`` decodes afresh, and yields consecutive mono float32 blocks of any length, scaled
    to ±1. A gap between parts is NaN. ``duration_s`` may be a container's estimate.
    """

    blocks: Callable[[], Iterator[Array]]
    rate_hz: float
    duration_s: float
    start_s: float = 0.0

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


@dataclass(frozen=True, eq=False)
class Recording:
    """One file, or all the files of one night on a common clock."""

    name: str
    #: From time 0 to the end of the last signal or beat. In a file of scoring alone, to the end of that.
    duration_s: float
    #: The local clock time of time 0, where a file gives it.
    start: datetime | None = None
    #: ``spo2`` (%), ``pulse`` (bpm), ``accel_x``, ``accel_y`` and ``accel_z`` (m/s²), and the mattress's raw
    #: readings (``mattress_pressure_0`` and so on). In the file's own units: ``BREATHING_SIGNALS``, and the
    #: channels that the setting ``signals`` names.
    signals: Mapping[str, Signal] = field(default_factory=dict)
    audio: Audio | None = None
    beats_s: Array | None = None
    #: The reference scoring. None means not scored; no events means scored, and nothing found.
    events: Events | None = None
    #: Where the scorer's own recording began, if its file says so.
    scored_from_s: float | None = None
    stages: Signal | None = None
    #: A reference that scores fixed epochs and not events: 1 for apnea, 0 for normal.
    epoch_labels: Signal | None = None
    lights_off_s: float | None = None
    lights_on_s: float | None = None
    #: What is known of the sleeper, as numbers: ``age``, ``male``, ``bmi``, ``neck_cm``, and each
    #: questionnaire answer as 1 or 0 under its sheet column's name. What is not known is absent.
    attributes: Mapping[str, float] = field(default_factory=dict)
    #: What was repaired, assumed or not recognised on reading. Each is a sentence that names its file.
    warnings: tuple[str, ...] = ()
    #: The scorer's marks for lights off and on. They bound the reference, and never the analysed span.
    scored_lights_s: tuple[float | None, float | None] = (None, None)
    #: A file read alone shows its marks as ``lights_off_s`` and ``lights_on_s``. Those that are also here
    #: were not asked for (``lights_from_scoring``), and do not bound the analysed span.
    unasked_lights_s: tuple[float | None, float | None] = (None, None)
    #: When the device was recording, if it may have paused. For a whole night, this is the device on whose
    #: signals the scoring was made. A sensor that gives no valid reading is still recording.
    recorded: Events | None = None
    #: False if the events can be counted, but nothing says where in the night they lie.
    events_placed: bool = True
    #: What a device's local clock showed at time 0. An anonymised file can keep this and have no ``start``.
    time_of_day: time | None = None
    #: The file that gave ``events``, for messages.
    events_file: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", tuple(map(brief, self.warnings)))

    @property
    def lights_s(self) -> tuple[float | None, float | None]:
        """Lights off and on, where they bound the analysis."""
        pairs = zip((self.lights_off_s, self.lights_on_s), self.unasked_lights_s, strict=True)
        off_s, on_s = (None if at_s == unasked_s else at_s for at_s, unasked_s in pairs)
        return off_s, on_s

    @property
    def span_s(self) -> tuple[float, float]:
        """The time to analyse: lights-off to lights-on, or else everything."""
        off_s, on_s = self.lights_s
        return max(off_s or 0.0, 0.0), self.duration_s if on_s is None else min(on_s, self.duration_s)


@dataclass(frozen=True, eq=False)
class Windows:
    """The spans that window features describe."""

    onset_s: Array
    length_s: float
    hop_s: float

    @classmethod
    def over(cls, from_s: float, to_s: float, length_s: float, hop_s: float) -> Windows:
        """Every whole window of the span. A span shorter than a window is one window."""
        count = max(1, math.floor((to_s - from_s - length_s) / hop_s + 1e-6) + 1)
        return cls(from_s + hop_s * np.arange(count), min(length_s, to_s - from_s), hop_s)

    def __len__(self) -> int:
        return len(self.onset_s)

    @property
    def end_s(self) -> Array:
        return self.onset_s + self.length_s

    def cut(self, signal: Signal, length_s: float | None = None, delay_s: float = 0.0) -> Array:
        """A row of samples per window, NaN beyond the signal. A longer ``length_s`` keeps the centre."""
        length_s = length_s or self.length_s
        steps = (np.arange(max(1, round(length_s * signal.rate_hz))) + 0.5) / signal.rate_hz
        return signal.at((self.onset_s + (self.length_s - length_s) / 2 + delay_s)[:, None] + steps)
