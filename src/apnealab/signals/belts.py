"""A belt that is wired in reverse, told from paradoxical breathing, which comes and goes."""

import numpy as np

from apnealab.core.recording import Array, Events, Signal, Windows, runs
from apnealab.signals import window_maths as maths

_RATE_HZ = 4
#: A span is led by its largest breaths, which follow an obstruction and are in phase again.
_SPAN_S = 30
_CLEAR_CORRELATION = 0.5
#: The share of the clear spans that are opposed: of a whole night, or of an hour in which a belt was put on
#: again the other way round.
_NIGHT_SHARE, _HOUR_SHARE = 0.8, 0.95
_FEWEST_SPANS, _HOUR_SPANS = 4, 120


def inverted_stretches(thorax: Signal | None, abdomen: Signal | None) -> Events:
    if thorax is None or abdomen is None or min(thorax.rate_hz, abdomen.rate_hz) < 1:
        return Events.none()
    from_s, to_s = max(thorax.start_s, abdomen.start_s), min(thorax.end_s, abdomen.end_s)
    if to_s - from_s < _FEWEST_SPANS * _SPAN_S:
        return Events.none()
    spans = Windows.over(from_s, to_s, _SPAN_S, _SPAN_S)
    correlation = maths.correlation(*(spans.cut(_breaths(belt, from_s, to_s)) for belt in (thorax, abdomen)))
    clear, opposed = np.abs(correlation) > _CLEAR_CORRELATION, correlation < -_CLEAR_CORRELATION
    # Noise is clearly opposed now and then.
    if opposed.sum() >= max(_NIGHT_SHARE * clear.sum(), np.isfinite(correlation).sum() / 4, _FEWEST_SPANS):
        return Events.of(from_s, to_s - from_s, "other")
    if len(spans) < _HOUR_SPANS:
        return Events.none()
    hour = np.ones(_HOUR_SPANS)
    in_clear, in_opposed = (np.convolve(each, hour, "valid") for each in (clear, opposed))
    begins = in_opposed >= np.maximum(_HOUR_SHARE * in_clear, _HOUR_SPANS / 2)
    return runs(np.convolve(begins, hour) > 0, 1 / _SPAN_S, from_s)


def _breaths(belt: Signal, from_s: float, to_s: float) -> Signal:
    """Without drift, and without what is quicker than a breath."""
    values: Array = belt.at(np.arange(from_s, to_s, 1 / _RATE_HZ))
    return Signal(
        maths.blurred(values, 0.3 * _RATE_HZ) - maths.blurred(values, 3 * _RATE_HZ), _RATE_HZ, from_s
    )
