"""What a sleep laboratory reports of a night's events, whoever found them."""

import math

import numpy as np

from apnealab.core.recording import Array, Events, Signal, Stage, ratio, runs
from apnealab.detectors.detection import overlap, valid_spans
from apnealab.settings.targets import SUBTYPES

#: A position or stage with less time than this has no index of its own.
LEAST_PART_S = 600
#: How far before an event's end its SpO2 baseline is sought, and how far on each side the dip is averaged.
_BURDEN_REACH_S = 100

#: Each index that a night can lack, and why.
NEEDS = {
    **{f"{subtype}_index": "Most of the apneas have no subtype." for subtype in SUBTYPES},
    **dict.fromkeys(("supine_ahi", "nonsupine_ahi"), "There are under 10 min known to be in that position."),
    "supine_hours": "The position is not known.",
    **dict.fromkeys(("rem_ahi", "nrem_ahi"), "There are under 10 min scored as that stage."),
    **dict.fromkeys(("mean_s", "mean_apnea_s", "mean_hypopnea_s", "longest_s"), "There is no such event."),
    "hypoxic_burden": "It needs SpO2 that shows desaturations, for half of the time.",
}
INDICES = ("ahi", "events", "hours", "apnea_index", "hypopnea_index", *NEEDS)


def night_indices(
    events: Events, time: Events, supine: Signal | None, stages: Signal | None, spo2: Signal | None
) -> dict[str, float]:
    """Of the apneas and hypopneas that count, in the ``time`` that counts. ``supine`` is 1, 0 or NaN."""
    hours = float(time.duration_s.sum()) / 3600
    apneas, hypopneas = events.of_kind("apnea"), events.of_kind("hypopnea")
    subtype = apneas.details.get("subtype", np.full(len(apneas), ""))
    # Where most apneas have no subtype, a central index of 0 would be a claim that nobody made.
    typed = 2 * np.isin(subtype, SUBTYPES).sum() >= len(apneas)
    found = {
        "ahi": ratio(len(events), hours),
        "events": len(events),
        "hours": hours,
        "apnea_index": ratio(len(apneas), hours),
        "hypopnea_index": ratio(len(hypopneas), hours),
        **{f"{one}_index": ratio(int(np.sum(subtype == one)), hours) for one in SUBTYPES if typed},
        "mean_s": _mean_s(events),
        "mean_apnea_s": _mean_s(apneas),
        "mean_hypopnea_s": _mean_s(hypopneas),
        "longest_s": events.duration_s.max() if len(events) else math.nan,
    }
    if supine is not None and supine.valid_s:
        found["supine_ahi"] = _index_within(events, time, _while(supine, [1]))
        found["nonsupine_ahi"] = _index_within(events, time, _while(supine, [0]))
        found["supine_hours"] = overlap(time, _while(supine, [1])).duration_s.sum() / 3600
    if stages is not None:
        found["rem_ahi"] = _index_within(events, time, _while(stages, [Stage.REM]))
        found["nrem_ahi"] = _index_within(events, time, _while(stages, [Stage.N1, Stage.N2, Stage.N3]))
    if spo2 is not None:
        found["hypoxic_burden"] = hypoxic_burden(events, time, spo2)
    return {name: float(found.get(name, math.nan)) for name in INDICES}


def _mean_s(events: Events) -> float:
    return ratio(float(events.duration_s.sum()), len(events))


def _while(states: Signal, codes: list[int]) -> Events:
    return runs(np.isin(states.values, codes), states.rate_hz, states.start_s)


def _index_within(events: Events, time: Events, part: Events) -> float:
    """An event belongs to the part in which it begins."""
    part_s = float(overlap(time, part).duration_s.sum())
    count = np.count_nonzero(part.seconds_within(events.onset_s, events.onset_s + 0.01) > 1e-4)
    return 3600 * count / part_s if part_s >= LEAST_PART_S else math.nan


def hypoxic_burden(events: Events, time: Events, spo2: Signal) -> float:
    """The area of the events' dips in SpO2, in %·min per hour with SpO2 (Azarbarzin and others, 2019).

    The mean SpO2 around the events' ends gives the night's search window: from the peak before its dip to the
    peak after. Each event's area is taken in that window, under the highest SpO2 of the 100 s before its end.
    A second that lies in two events' windows counts once.
    """
    hours = float(overlap(time, valid_spans(spo2)).duration_s.sum()) / 3600
    if 2 * 3600 * hours < time.duration_s.sum():
        return math.nan
    lags_s = np.arange(-_BURDEN_REACH_S, _BURDEN_REACH_S + 1)
    seconds = np.round(events.end_s).astype(int)[:, None] + lags_s
    around = spo2.at(seconds + 0.5)
    usable = np.isfinite(around[:, lags_s <= 0]).any(axis=1)
    if not usable.any():
        return ratio(0, hours)
    seconds, around = seconds[usable], around[usable]
    baseline = np.nanmax(around[:, lags_s <= 0], axis=1, keepdims=True)
    mean = np.nansum(around, axis=0) / np.maximum(np.isfinite(around).sum(axis=0), 1)
    window = _search_window(np.where(np.isfinite(around).any(axis=0), mean, baseline.mean()), lags_s)
    depths = np.nan_to_num(baseline - around[:, window]).clip(0).ravel()
    _, once = np.unique(seconds[:, window], return_index=True)
    return ratio(float(depths[once].sum()) / 60, hours)


def _search_window(mean: Array, lags_s: Array) -> slice:
    """The peaks on both sides of the dip that follows the events' ends."""
    from scipy.signal import find_peaks

    after = np.flatnonzero((lags_s >= -10) & (lags_s <= 60))
    dip = after[mean[after].argmin()]
    # A ripple on the dip's flank is no peak.
    peaks, _ = find_peaks(mean, prominence=0.1 * (mean.max() - mean[dip]))
    before, later = peaks[peaks < dip], peaks[peaks > dip]
    first = before[-1] if len(before) else dip - int(mean[dip::-1].argmax())
    last = later[0] if len(later) else dip + int(mean[dip:].argmax())
    return slice(first, last + 1)
