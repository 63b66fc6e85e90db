"""Ways of turning traces and events into columns that several groups share."""

import math
from collections.abc import Mapping

import numpy as np

from apnealab.core.recording import Array, Events, Signal, Windows
from apnealab.detectors.detection import Detection
from apnealab.signals import window_maths as maths


def seconds_inside(detection: Detection, windows: Windows, events: Events | None = None) -> Array:
    """How much of each window lies in these events, or in any. NaN if most of it was not searched."""
    events = detection.events if events is None else events
    searched = np.isfinite(maths.mean(windows.cut(detection.searched)))
    return np.where(searched, events.seconds_within(windows.onset_s, windows.end_s), np.nan)


def window_mean(signal: Signal, windows: Windows) -> Array:
    """The mean of a trace over each window, however slow the trace is."""
    return maths.mean(signal.at(windows.onset_s[:, None] + np.arange(0.5, max(windows.length_s, 1))))


def valid(values: Array) -> Array:
    return values[np.isfinite(values)]


def mean(values: Array) -> float:
    return float(valid(values).mean()) if len(valid(values)) else math.nan


def share(condition: Array, values: Array) -> float:
    """The share of the valid ``values`` for which ``condition`` holds."""
    return mean(np.where(np.isfinite(values), condition, np.nan))


def percentile(values: Array, level: float) -> float:
    return float(np.percentile(valid(values), level)) if len(valid(values)) else math.nan


def longest_s(events: Events) -> float:
    return float(events.duration_s.max(initial=0))


def over_windows(columns: Mapping[str, Array]) -> dict[str, float]:
    """The night's median and interquartile range of each window column."""
    summary = {}
    for name, values in columns.items():
        summary[f"median_{name}"] = percentile(values, 50)
        summary[f"iqr_{name}"] = percentile(values, 75) - percentile(values, 25)
    return summary
