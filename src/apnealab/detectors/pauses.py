"""Pauses in the breathing sound (Bonnesen, 2017)."""

import numpy as np

from apnealab.recording import Events, Signal, runs
from apnealab.settings.methods import PauseSettings


def find_pauses(level: Signal, threshold: float, settings: PauseSettings) -> Events:
    """Stretches where the level stays below ``threshold``."""
    quiet = runs(level.values < threshold, level.rate_hz, level.start_s, "apnea")
    return quiet.lasting_at_least(settings.min_duration_s)


def find_relative_pauses(level: Signal, percentile: float, settings: PauseSettings) -> Events:
    """The same, below a percentile of the night's own level."""
    return find_pauses(level, np.nanpercentile(level.values, percentile), settings)
