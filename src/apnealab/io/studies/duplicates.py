"""Finding one signal that is filed under two subjects, even when shifted in time or cut."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from apnealab.core.recording import Array, Recording

#: A mark is the hash of this many consecutive values, which two people do not share by chance.
_RUN = 12
#: About this share of all marks is kept. The hash decides, so that two copies keep the same ones.
_KEPT_SHARE = 1 / 16
_MIN_SHARED_SHARE = 0.05
_MIN_SHARED_MARKS = 3


def signature(recording: Recording) -> dict[str, list[int]]:
    """Marks by sensor, which copies of a signal have in common."""
    marks = {}
    if recording.beats_s is not None:
        marks["beats"] = _marks(np.diff(np.diff(recording.beats_s)) * 100)
    for name, scale in (("spo2", 10), ("pulse", 1), ("accel_z", 100), ("mattress_pressure_0", 1)):
        if name in recording.signals:
            marks[name] = _marks(_changes(np.rint(recording.signals[name].values * scale)))
    if recording.audio is not None:
        marks["audio"] = _marks(
            _opening(recording.audio.blocks(), round(2 * recording.audio.rate_hz)) * 2**15
        )
    return marks


def _changes(values: Array) -> Array:
    """Each new value with how long it is held, since a slow signal's plain runs are the same in everyone."""
    values = values[np.isfinite(values)]
    starts = np.flatnonzero(np.diff(values, prepend=np.inf))
    return values[starts] + 10_000 * np.diff(starts, append=len(values))


def _opening(blocks: Iterable[Array], count: int) -> Array:
    """The first samples alone, so that a night is not decoded twice."""
    samples = np.zeros(0)
    for block in blocks:
        samples = np.append(samples, block[: count - len(samples)])
        if len(samples) >= count:
            break
    return samples


def _marks(values: Array) -> list[int]:
    whole = np.rint(values[np.isfinite(values)]).astype(np.int64)[:100_000]
    if len(whole) < _RUN:
        return []
    runs = sliding_window_view(whole, _RUN)
    varied = runs[(np.diff(np.sort(runs), axis=1) != 0).sum(axis=1) >= _RUN // 2]
    return sorted({mark for run in varied if (mark := zlib.crc32(run.tobytes())) < _KEPT_SHARE * 2**32})


def same_signals(signatures: Mapping[str, Mapping[str, list[int]]]) -> dict[tuple[str, str], str]:
    """The pairs of recordings that hold the same signal, with its sensor."""
    holders = defaultdict(list)
    for recording, by_sensor in signatures.items():
        for sensor, marks in by_sensor.items():
            for mark in marks:
                holders[sensor, mark].append(recording)
    shared = Counter(
        (sensor, pair) for (sensor, _), names in holders.items() for pair in combinations(names, 2)
    )
    return {
        pair: sensor
        for (sensor, pair), count in sorted(shared.items())
        if count >= max(_MIN_SHARED_MARKS, _MIN_SHARED_SHARE * min(len(signatures[n][sensor]) for n in pair))
    }
