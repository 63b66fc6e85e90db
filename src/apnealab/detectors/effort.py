"""Obstructive, central or mixed: whether the belts move while no air does (Berry and others, 2012)."""

from collections.abc import Sequence

import numpy as np

from apnealab.core.recording import Array, Events, Signal
from apnealab.detectors.breaths import PAUSED, RATE_HZ, SWING_S, Breathing

#: A belt settles slowly after the last breath. Its mean over about a breath is taken out, so that this is not
#: taken for effort.
_SETTLING_S = 1.5
#: A belt counts only if it moves by this share of its baseline within ``_BESIDE_S`` on both sides of the
#: apnea. One that has just come loose would otherwise make every apnea central.
_ALIVE, _BESIDE_S = 0.3, 30
#: The swing begins to rise up to a breath before the air does, in any kind of apnea.
_LEAD_S = 1.0


def subtypes(events: Events, pauses: Events, belts: Sequence[Breathing]) -> Array:
    """For each event with a pause in it. The rest, and those with no live belt, get ""."""
    efforts = [belt.quick_amplitude(_SETTLING_S) for belt in belts]
    found = np.full(len(events), "", object)
    for place, (onset_s, end_s) in enumerate(zip(events.onset_s, events.end_s, strict=True)):
        inside = pauses.starting_between(onset_s, end_s)
        live = [effort for effort in efforts if _moves_beside(effort, onset_s, end_s)]
        if len(inside) and live:
            longest = inside.duration_s.argmax()
            from_s, to_s = inside.onset_s[longest] + SWING_S / 2, inside.end_s[longest] - SWING_S / 2
            times_s = np.arange(from_s + _LEAD_S, to_s - _LEAD_S, 1 / RATE_HZ)
            found[place] = _subtype(np.max([effort.at(times_s) for effort in live], axis=0))
    return found


def _moves_beside(effort: Signal, onset_s: float, end_s: float) -> bool:
    sides = effort.between(onset_s - _BESIDE_S, onset_s), effort.between(end_s, end_s + _BESIDE_S)
    return all((side.values > _ALIVE).any() for side in sides)


def _subtype(effort: Array) -> str:
    if np.isnan(effort).any():
        return ""
    absent = effort <= PAUSED
    first, last = np.array_split(absent, 2)
    if last.mean() >= 0.5 and absent.mean() >= 0.5:
        return "central"
    return "mixed" if first.mean() >= 0.5 else "obstructive"
