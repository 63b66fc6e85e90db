"""Detected events against the reference scoring (Castillo-Escario and others, 2019)."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from apnealab.metrics.agreement import agreement
from apnealab.recording import RESPIRATORY_KINDS, Array, Events, ratio

if TYPE_CHECKING:
    from pandas import DataFrame


def score_night(
    reference: Events,
    detected: Events,
    reference_s: float = math.nan,
    valid_s: float = math.nan,
    tells_kinds: bool = True,
) -> dict[str, float]:
    """One night's counts, and both rates. Only apneas and hypopneas count, on either side.

    A reference event that any detection overlaps is a hit; a detection that overlaps none is a false alarm.
    ``reference_s`` and ``valid_s`` are the denominators of the reference's rate and the detector's. Pass
    ``tells_kinds=False`` for a detector that calls everything an apnea.
    """
    reference, detected = reference.of_kind(*RESPIRATORY_KINDS), detected.of_kind(*RESPIRATORY_KINDS)
    hit = _overlapped(reference, detected)
    apnea = reference.kind == "apnea"
    apnea_s, hypopnea_s = (
        detected.of_kind(kind).seconds_within(reference.onset_s, reference.end_s)
        for kind in RESPIRATORY_KINDS
    )
    called_apnea = _overlapped(reference, detected.of_kind("apnea")) & (apnea_s >= hypopnea_s)
    counts = {
        "reference_events": len(reference),
        "detections": len(detected),
        "hits": hit.sum(),
        "misses": (~hit).sum(),
        "false_alarms": (~_overlapped(detected, reference)).sum(),
        "apneas": apnea.sum(),
        "apnea_hits": (hit & apnea).sum(),
        "hypopneas": (~apnea).sum(),
        "hypopnea_hits": (hit & ~apnea).sum(),
        "kinds_right": (hit & (called_apnea == apnea)).sum() if tells_kinds else math.nan,
        "reference_per_hour": ratio(3600 * len(reference), reference_s),
        "detected_per_hour": ratio(3600 * len(detected), valid_s),
    }
    return {name: float(value) for name, value in counts.items()}


def pool(nights: DataFrame) -> dict[str, float]:
    """Scores over all events of ``nights``, which has a row from ``score_night`` for each night.

    PPV is the share of detections that overlap a reference event. The ``rate_`` scores compare the nights'
    rates, as ``agreement`` does.
    """

    def total(column: str) -> float:
        return float(nights[column].to_numpy(float).sum()) if len(nights) else 0.0

    rates = agreement(nights.get("reference_per_hour", []), nights.get("detected_per_hour", []))
    return {
        "nights": float(len(nights)),
        **{
            name: total(name) for name in ("reference_events", "detections", "hits", "misses", "false_alarms")
        },
        "sensitivity": ratio(total("hits"), total("reference_events")),
        "ppv": ratio(total("detections") - total("false_alarms"), total("detections")),
        "apneas_found": ratio(total("apnea_hits"), total("apneas")),
        "hypopneas_found": ratio(total("hypopnea_hits"), total("hypopneas")),
        "kind_accuracy": ratio(total("kinds_right"), total("hits")),
        **{f"rate_{name}": value for name, value in rates.items()},
    }


def _overlapped(events: Events, others: Events) -> Array:
    """Whether any of ``others`` overlaps each event. Touching is not overlapping."""
    latest_end_s = np.append(-np.inf, np.maximum.accumulate(others.end_s))
    return latest_end_s[np.searchsorted(others.onset_s, events.end_s)] > events.onset_s
