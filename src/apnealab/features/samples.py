"""A window's raw samples as a feature group, so that they are stored and screened as features are."""

from collections.abc import Iterable

import numpy as np

from apnealab.core.recording import MOTION_AXES, Array, Signal, Windows
from apnealab.features.group import Group, Night, Part
from apnealab.settings.extraction import CONTEXT_MARK
from apnealab.settings.samples import Samples
from apnealab.signals.filters import low_passed

#: The anti-aliasing filter's corner, as a share of the new rate. At half the rate it is down by 31 dB.
_CORNER = 0.4
_ORDER = 8


def sample_groups(names: Iterable[str]) -> dict[str, Group]:
    """A group for each of these names that stands for raw samples."""
    return {name: _group(name, samples) for name in names if (samples := Samples.named(name))}


def sample_columns(samples: Samples, count: int) -> list[str]:
    """In order of time, so that those of a recording shorter than a window are the first of any other's."""
    return [f"{channel}{CONTEXT_MARK}{step}" for step in range(count) for channel in samples.channels]


def _group(name: str, samples: Samples) -> Group:
    def per_window(night: Night, windows: Windows) -> dict[str, Array]:
        count = max(1, int(windows.length_s * samples.rate_hz + 1e-6))
        times_s = windows.onset_s + np.arange(count)[:, None] / samples.rate_hz
        taken = [_at(night.signals[channel], times_s, samples.rate_hz) for channel in samples.channels]
        columns = np.stack(taken, axis=1).reshape(-1, len(windows))
        return dict(zip(sample_columns(samples, count), columns, strict=True))

    sensors = dict.fromkeys(("motion",) if name in MOTION_AXES else (name,) for name in samples.channels)
    return Group((Part(name, "window", per_window, tuple(sensors), {}),))


def _at(signal: Signal, times_s: Array, rate_hz: float) -> Array:
    """NaN wherever the signal has no valid sample."""
    if signal.rate_hz > rate_hz * (1 + 1e-6):
        signal = low_passed(signal, _CORNER * rate_hz, _ORDER)
    held, between = signal.at(times_s), np.interp(times_s, signal.times_s, signal.values)
    return np.where(np.isnan(between) | np.isnan(held), held, between)
