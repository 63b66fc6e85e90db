"""Home sleep tests whose events are known from the way they are made."""

import numpy as np

from apnealab.core.recording import Recording, Signal

LENGTH_S = 3600


def wave(pieces=(), rate_hz=25, seconds=LENGTH_S, seed=0, noise=0.005):
    """A breath every 4 s. Each piece is (from, to, size)."""
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    size = np.ones(len(time_s))
    for from_s, to_s, value in pieces:
        size[(time_s >= from_s) & (time_s < to_s)] = value
    values = size * np.sin(2 * np.pi * time_s / 4) + np.random.default_rng(seed).normal(0, noise, len(time_s))
    return Signal(values, rate_hz)


def spo2(dips=(), seconds=LENGTH_S):
    """96%. Each dip is (an event's end, depth): a triangle of 40 s whose lowest point is 15 s after that."""
    time_s = np.arange(seconds) + 0.5
    depths = [np.interp(time_s - end_s, [-5, 14, 16, 35], [0, depth, depth, 0]) for end_s, depth in dips]
    return Signal(96 - np.sum([np.zeros(seconds), *depths], axis=0), 1.0)


def night(stages=None, events=None, **signals):
    return Recording("night", LENGTH_S, signals=signals, stages=stages, events=events)
