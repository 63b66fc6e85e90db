"""A trace of one value a second, set against the time around it. A missing second stays missing."""

from typing import Literal

import numpy as np
import pandas as pd

from apnealab.core.recording import Array, Signal, Windows
from apnealab.features.moments import at_moments


def nearby(values: Array, span_s: int, level: float, side: Literal["before", "around", "after"]) -> Array:
    """A quantile of the valid values in the span, which includes the second itself."""
    order = -1 if side == "after" else 1
    span = pd.Series(values[::order]).rolling(span_s, min_periods=1, center=side == "around")
    found = span.max() if level == 1 else span.min() if level == 0 else span.quantile(level)
    return np.where(np.isfinite(values), found.to_numpy()[::order], np.nan)


def hollow(values: Array, span_s: int) -> Array:
    """How far each value would rise if every valley narrower than the span were filled (a closing)."""
    return nearby(nearby(values, span_s, 1, "before"), span_s, 0, "after") - values


def squashed(values: Array, knee: float) -> Array:
    """In proportion up to about ``knee``, and logarithmic beyond, so that no deep event is an outlier."""
    return np.arcsinh(values / knee)


def coming_trough(values: Array, prominence: float, earliest_s: int, latest_s: int) -> dict[str, Array]:
    """The first trough from ``earliest_s`` to ``latest_s`` ahead: its ``fall`` and ``rise``, or 0 if none.

    ``wait`` is the time to it, and ``since`` the time from the one before, as shares of ``latest_s``. An
    event's effect comes at its end, however long it lasts, which fixed lags cannot follow.
    """
    from scipy.signal import find_peaks

    valid, now = np.isfinite(values), np.arange(len(values))
    bridged = np.interp(now, now[valid], values[valid]) if valid.any() else np.zeros(len(values))
    troughs = find_peaks(-bridged, prominence=prominence)[0]
    troughs = troughs[valid[troughs]]
    place = np.searchsorted(troughs, now + earliest_s)
    wait_s, since_s = np.append(troughs, np.inf)[place] - now, now - np.append(-np.inf, troughs)[place]
    found = {"wait": (wait_s / latest_s).clip(max=1), "since": (since_s / latest_s).clip(max=1)}
    for name, peak in (("fall", nearby(values, 60, 1, "before")), ("rise", nearby(values, 30, 1, "after"))):
        found[name] = np.where(wait_s < latest_s, np.append((peak - values)[troughs], 0)[place], 0)
    return {name: np.where(valid, trace, np.nan) for name, trace in found.items()}


def by_moment(traces: dict[str, Array], start_s: float, moments: Windows) -> dict[str, Array]:
    return {name: at_moments(Signal(values, 1.0, start_s), moments) for name, values in traces.items()}
