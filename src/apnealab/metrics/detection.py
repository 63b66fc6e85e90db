"""Detected events against the reference scoring, by two rules.

``f1`` and the ``matched`` counts pair events one to one. The other scores take any overlap for a hit, as
Castillo-Escario and others (2019) do.
"""

from __future__ import annotations

import math
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from apnealab.core.recording import RESPIRATORY_KINDS, Array, Events, ratio
from apnealab.metrics.agreement import agreement
from apnealab.metrics.jackknife import NO_LIMITS
from apnealab.metrics.matching import chance_matches, f1_of, f1_with_limits, matches
from apnealab.settings.targets import SUBTYPES

if TYPE_CHECKING:
    from pandas import DataFrame

#: A hypopnea counts as snored unless it has a longer stretch than this without a scored snore.
_FREE_OF_SNORES_S = 6.0
#: The reference's kind, then the detector's.
KIND_CELLS = tuple(f"{truth}s_called_{called}" for truth in RESPIRATORY_KINDS for called in RESPIRATORY_KINDS)


def score_night(
    reference: Events,
    detected: Events,
    reference_s: float = math.nan,
    valid_s: float = math.nan,
    tells_kinds: bool = True,
    span_s: tuple[float, float] | None = None,
) -> dict[str, float]:
    """One night's counts, and both rates. Only apneas and hypopneas count, on either side.

    A reference event that any detection overlaps is a hit; a detection that overlaps none is a false alarm.
    ``reference_s`` and ``valid_s`` are the denominators of the reference's rate and the detector's. Pass
    ``tells_kinds=False`` for a detector that calls everything an apnea. Chance is known only with the
    ``span_s`` that was scored.
    """
    snores = reference.of_kind("snore")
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
    for subtype in SUBTYPES:
        of_subtype = apnea & (reference.details.get("subtype", "") == subtype)
        counts |= {f"{subtype}_apneas": of_subtype.sum(), f"{subtype}_apnea_hits": (hit & of_subtype).sum()}
    snored = ~apnea & _snored(reference, snores)
    counts |= {"scored_snores": len(snores), "snored_hypopneas": snored.sum()}
    counts["snored_hypopnea_hits"] = (hit & snored).sum()
    # A detection that meets only snored hypopneas leaves the count with them.
    meets_others = _overlapped(detected, reference.where(~snored))
    counts["snored_detections"] = (_overlapped(detected, reference) & ~meets_others).sum()
    # A nasal cannula cannot sense breathing by mouth, so the scorer takes it for an apnea.
    oral = detected.details.get("oral", np.zeros(len(detected))) == 1
    by_mouth = _overlapped(reference, detected.where(oral))
    hears_mouth = tells_kinds and ("oral" in detected.details or not len(detected))
    for suffix, truth, known in (("", apnea, tells_kinds), ("_relabelled", apnea & ~by_mouth, hears_mouth)):
        cells = np.bincount((2 * ~truth + ~called_apnea)[hit], minlength=4)
        counts |= {name + suffix: n if known else math.nan for name, n in zip(KIND_CELLS, cells, strict=True)}
    counts |= _one_to_one(reference, detected, tells_kinds, span_s)
    return {name: float(value) for name, value in counts.items()}


def _one_to_one(
    reference: Events, detected: Events, tells_kinds: bool, span_s: tuple[float, float] | None
) -> dict[str, float]:
    scored, found = matches(reference, detected)
    same_kind = np.sum(reference.kind[scored] == detected.kind[found])
    kinds = {
        f"matched_{name}": np.sum((reference.kind[scored] == truth) & (detected.kind[found] == called))
        for name, (truth, called) in zip(KIND_CELLS, product(RESPIRATORY_KINDS, repeat=2), strict=True)
    }
    return {
        "matched": len(scored),
        **(kinds if tells_kinds else dict.fromkeys(kinds, math.nan)),
        "detected_apneas": np.sum(detected.kind == "apnea"),
        "matched_kinds_right": same_kind if tells_kinds else math.nan,
        "matched_by_chance": chance_matches(reference, detected, span_s) if span_s else math.nan,
        "f1": float(f1_of(np.array([len(scored), len(reference), len(detected)]))),
    }


def pool(nights: DataFrame) -> dict[str, float]:
    """Scores over all events of ``nights``, which has a row from ``score_night`` for each night.

    PPV is hits over hits plus false alarms. The ``rate_`` scores compare the nights' rates, as ``agreement``
    does. The interval of ``f1`` takes the ``subject`` as the unit, or the night if there is no such column.
    """
    total = partial(_total, nights)
    rates = agreement(nights.get("reference_per_hour", []), nights.get("detected_per_hour", []))
    return {
        "nights": float(len(nights)),
        **{
            name: total(name) for name in ("reference_events", "detections", "hits", "misses", "false_alarms")
        },
        "sensitivity": ratio(total("hits"), total("reference_events")),
        "ppv": ratio(total("hits"), total("hits") + total("false_alarms")),
        "apneas_found": ratio(total("apnea_hits"), total("apneas")),
        "hypopneas_found": ratio(total("hypopnea_hits"), total("hypopneas")),
        "kind_accuracy": ratio(total("kinds_right"), total("hits")),
        **{f"rate_{name}": value for name, value in rates.items()},
        **{name: total(name) for name in ("apneas", "hypopneas", *(f"{one}_apneas" for one in SUBTYPES))},
        **{f"{one}_found": ratio(total(f"{one}_apnea_hits"), total(f"{one}_apneas")) for one in SUBTYPES},
        **_without_snored_hypopneas(nights[nights.reindex(columns=["scored_snores"])["scored_snores"] > 0]),
        **{name + suffix: total(name + suffix) for suffix in ("", "_relabelled") for name in KIND_CELLS},
        "kind_accuracy_relabelled": ratio(
            total(f"{KIND_CELLS[0]}_relabelled") + total(f"{KIND_CELLS[3]}_relabelled"), total("hits")
        ),
        **_pooled_one_to_one(nights),
    }


def _pooled_one_to_one(nights: DataFrame) -> dict[str, float]:
    total = partial(_total, nights)
    counts = nights.reindex(columns=["matched", "reference_events", "detections"]).astype(float)
    by_subject = counts.groupby(nights.get("subject", nights.index)).sum(skipna=False).to_numpy()
    f1, (low, high) = f1_with_limits(by_subject) if len(nights) else (math.nan, NO_LIMITS)
    return {
        "f1": f1,
        "f1_ci_low": low,
        "f1_ci_high": high,
        "chance_f1": ratio(2 * total("matched_by_chance"), total("reference_events") + total("detections")),
        "matched": total("matched"),
        "matched_sensitivity": ratio(total("matched"), total("reference_events")),
        "matched_ppv": ratio(total("matched"), total("detections")),
        "matched_kind_accuracy": ratio(total("matched_kinds_right"), total("matched")),
    }


def _total(nights: DataFrame, column: str) -> float:
    return float(nights.reindex(columns=[column]).to_numpy(float).sum())


def _without_snored_hypopneas(nights: DataFrame) -> dict[str, float]:
    """Of nights whose snores were scored: in any other, a snored hypopnea cannot be told."""
    total = partial(_total, nights)
    snored, found = total("snored_hypopneas"), total("snored_hypopnea_hits")
    hits = total("hits") - found
    return {
        "nights_with_snores": float(len(nights)),
        "snored_hypopneas": snored,
        "sensitivity_unsnored": ratio(hits, total("reference_events") - snored),
        "ppv_unsnored": ratio(hits, hits + total("false_alarms")),
        "hypopneas_found_unsnored": ratio(total("hypopnea_hits") - found, total("hypopneas") - snored),
    }


def _snored(events: Events, snores: Events) -> Array:
    """Whether each event has snores, and no long stretch free of them."""
    snored = _overlapped(events, snores)
    # A stretch without snores runs from the latest end so far to the next onset.
    starts_s = np.append(-np.inf, np.maximum.accumulate(snores.end_s))
    ends_s = np.append(snores.onset_s, np.inf)
    for index in np.flatnonzero(snored):
        from_s = events.onset_s[index]
        free_s = np.minimum(ends_s, from_s + events.duration_s[index]) - np.maximum(starts_s, from_s)
        snored[index] = free_s.max() <= _FREE_OF_SNORES_S + 1e-9
    return snored


def _overlapped(events: Events, others: Events) -> Array:
    """Whether any of ``others`` overlaps each event. Touching is not overlapping."""
    latest_end_s = np.append(-np.inf, np.maximum.accumulate(others.end_s))
    return latest_end_s[np.searchsorted(others.onset_s, events.end_s)] > events.onset_s
