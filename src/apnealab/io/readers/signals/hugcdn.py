"""The MATLAB files of HuGCDN2014-OXI, rebuilt from their overlapping frames into whole nights.

Frame ``i`` spans five minutes and is centred on minute ``i``, which label ``i`` describes.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from apnealab.core.recording import Array, Signal, runs
from apnealab.io.readers.parsing.sensors.channels import oximeter_signals, possible_only
from apnealab.io.readers.parsing.source import Contents, Source

_SPO2, _INTERVALS, _LABELS = "SAT", "RR_notch_abs_pr_ada", "salida_man_1m"
_MAX_BYTES = 100_000_000
_HOP_S, _FRAME_S, _LEAD_S = 60, 300, 120
_STORED_HZ = 50
#: The oximeter updates about once a second, and the stored samples hold each value.
_KEPT_HZ = 2
#: The publisher filtered each frame alone, and the filter takes some beats to settle.
_SETTLING_BEATS = 20
_COMPARED_BEATS = 60
_SMOOTHED_FRAMES = 5


def read(source: Source) -> Contents | None:
    if not source.head.startswith(b"MATLAB "):
        return None
    name, values = _variable(source)
    source.check_length(len(values) * _HOP_S)
    try:
        if name == _LABELS:
            labels = np.where(np.isin(values, (0, 1)), values.astype(float), np.nan)
            return source.contents("HuGCDN labels", epoch_labels=Signal(labels, 1 / _HOP_S))
        frames = [np.asarray(frame, dtype=float).ravel() for frame in values]
    except (TypeError, ValueError) as error:
        raise source.error(f"has a variable {name} that does not hold numbers.") from error
    if name == _SPO2:
        return source.contents(
            "HuGCDN SpO2", signals=oximeter_signals(source, {"spo2": _spo2(source, frames)})
        )
    return source.contents("HuGCDN beats", beats_s=_beats_s(frames))


def _variable(source: Source) -> tuple[str, Any]:
    from scipy.io import loadmat

    if source.size > _MAX_BYTES:
        raise source.error(f"is larger than {_MAX_BYTES // 10**6} MB, the limit for a MATLAB file.")
    names = (_SPO2, _INTERVALS, _LABELS)
    try:
        with source.path.open("rb") as file:
            variables = loadmat(file, variable_names=names)
    except Exception as error:  # scipy raises many types for a damaged file.
        raise source.error(f"cannot be read as a MATLAB file ({error}).") from error
    for name in names:
        if name in variables:
            return name, np.ravel(variables[name])
    raise source.error(f"is a MATLAB file with none of HuGCDN2014-OXI's variables: {', '.join(names)}.")


def _spo2(source: Source, frames: list[Array]) -> Signal:
    night = np.full((len(frames) * _HOP_S + _FRAME_S) * _STORED_HZ, np.nan)
    for index, frame in enumerate(frames):
        if len(frame) > _FRAME_S * _STORED_HZ:
            raise source.error(f"has a frame of {len(frame)} samples, which is more than five minutes.")
        night[index * _HOP_S * _STORED_HZ :][: len(frame)] = frame
    night = night[_LEAD_S * _STORED_HZ :][: len(frames) * _HOP_S * _STORED_HZ]
    # A step that touches a dropout is missing as a whole, since the samples ramp into it.
    valid = possible_only("spo2", Signal(night, _STORED_HZ)).values
    return Signal(valid.reshape(-1, _STORED_HZ // _KEPT_HZ).mean(axis=1), _KEPT_HZ)


def _beats_s(frames: list[Array]) -> Array:
    usable = np.array([len(frame) > 2 * _COMPARED_BEATS and (frame > 0).all() for frame in frames], bool)
    stretches = runs(usable, 1.0)
    beats_s = np.empty(0)
    for first, last in zip(stretches.onset_s.astype(int), stretches.end_s.astype(int), strict=True):
        times_s = first * _HOP_S - _LEAD_S + _stitched_s([frame / 1000 for frame in frames[first:last]])
        beats_s = np.append(beats_s, times_s[times_s > (beats_s[-1] + 0.3 if len(beats_s) else 0)])
    return beats_s


def _stitched_s(frames: list[Array]) -> Array:
    """Beat times from the start of the first of some consecutive frames of intervals.

    The frames hold no times, and corrected intervals do not add up to the time that passed. So each beat
    is counted once by matching the frames, and the sum is then bent gently to meet each frame's start.
    """
    firsts = np.cumsum([0, *map(_beats_ahead, frames[:-1], frames[1:])])
    intervals_s = frames[0]
    for first, frame in zip(firsts[1:], frames[1:], strict=True):
        intervals_s = np.append(intervals_s[: first + _SETTLING_BEATS], frame[_SETTLING_BEATS:])
    summed_s = np.append(0, np.cumsum(intervals_s))
    # A frame's first beat falls, on average, half an interval after the frame begins.
    expected_s = _HOP_S * np.arange(len(frames)) + np.array([np.median(f[:10]) / 2 for f in frames])
    drift_s = np.pad(expected_s - summed_s[firsts], _SMOOTHED_FRAMES // 2, "reflect", reflect_type="odd")
    smooth_s = np.convolve(drift_s, np.full(_SMOOTHED_FRAMES, 1 / _SMOOTHED_FRAMES), "valid")
    return summed_s + np.interp(summed_s, summed_s[firsts], smooth_s)


def _beats_ahead(frame: Array, following: Array) -> int:
    """How many of a frame's beats come before the next frame, by where most of their intervals are equal."""
    by_time = min(int(np.searchsorted(np.cumsum(frame), _HOP_S)) + 1, len(frame) - _COMPARED_BEATS)
    candidates = np.lib.stride_tricks.sliding_window_view(frame, _COMPARED_BEATS)[: 2 * by_time]
    equal = (np.abs(candidates - following[:_COMPARED_BEATS]) < 1e-7).sum(axis=1)
    best = np.flatnonzero(equal == equal.max())
    return max(1, int(best[np.abs(best - by_time).argmin()]))
