"""Features for finding events: a few slow traces of each sensor, as they stand around every few seconds.

Only the traces are stored, a value for each *moment*. A model sees each of them at several lags.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from apnealab.core.recording import Array, Signal, Windows
from apnealab.settings.extraction import CONTEXT_MARK
from apnealab.signals import window_maths as maths

#: The shortest event, of 10 s, spans three moments.
STEP_S = 3


def grid_over(from_s: float, to_s: float) -> Windows:
    return Windows(from_s + STEP_S * np.arange(max(0, math.floor((to_s - from_s) / STEP_S))), STEP_S, STEP_S)


def at_moments(trace: Signal, moments: Windows) -> Array:
    """The trace's mean in each moment."""
    return maths.mean(moments.cut(trace)) if len(moments) else np.empty(0)


def lags(from_s: int, to_s: int, every_s: int = STEP_S) -> tuple[int, ...]:
    """Each multiple of ``every_s``, itself a multiple of the step, in the span. They include 0."""
    return tuple(lag_s for lag_s in range(from_s, to_s + 1) if lag_s % every_s == 0)


def lagged_names(trace: str, lags_s: Sequence[int]) -> list[str]:
    """Such as ``spo2.slope__+15s``, which is that trace 15 s after the moment."""
    return [f"{trace}{CONTEXT_MARK}{lag_s:+d}s" if lag_s else trace for lag_s in lags_s]


def traces_of(columns: Sequence[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(column.partition(CONTEXT_MARK)[0] for column in columns))


def with_lags(traces: Mapping[str, Array], columns: Sequence[str], count: int) -> Array:
    """One night's ``count`` moments by ``columns``.

    What lies beyond the night, or has no trace, is missing.
    """
    x = np.full((count, len(columns)), np.nan, np.float32)
    for place, column in enumerate(columns):
        trace, _, lag = column.partition(CONTEXT_MARK)
        steps = int(lag.removesuffix("s") or 0) // STEP_S
        if trace in traces and abs(steps) < count:
            values = traces[trace][max(steps, 0) : count + min(steps, 0)]
            x[max(-steps, 0) : count - max(steps, 0), place] = values
    return x
