"""Whether files that were named together look like the parts of one night."""

from collections.abc import Sequence
from itertools import pairwise

from apnealab.io.readers.parsing.times.clock import HOUR_S, spoken

_LONGEST_NIGHT_S = 12 * HOUR_S
_LONGEST_PAUSE_S = 6 * HOUR_S
#: A part this long could be a sleep study by itself.
_NIGHT_S = 3 * HOUR_S
#: A recorder that splits a night makes parts of one length, to within this, and then a shorter one.
_EQUAL_S = 5.0


def several_nights(names: Sequence[str], spans_s: Sequence[tuple[float, float]], by_clock: bool) -> list[str]:
    """A warning if they do not. ``spans_s`` has where each part was placed, in order of time."""
    lengths_s = [to_s - from_s for from_s, to_s in spans_s]
    nights = sum(length_s >= _NIGHT_S for length_s in lengths_s)
    total_s = max((to_s for _, to_s in spans_s), default=0) - min((at_s for at_s, _ in spans_s), default=0)
    pause_s = max((after[0] - before[1] for before, after in pairwise(spans_s)), default=0)
    if pause_s > _LONGEST_PAUSE_S:
        sign = f"there is a pause of {spoken(pause_s)} between two of them"
    elif total_s > _LONGEST_NIGHT_S and len(spans_s) > 1 and (nights > 1 or not by_clock):
        sign = f"together they last {spoken(total_s)}"
    elif nights > 1 and not by_clock and not _split_evenly(lengths_s):
        sign = f"{nights} of them last over {spoken(_NIGHT_S)}, and no clock shows that one follows another"
    else:
        return []
    return [
        f'The {len(names)} files from "{names[0]}" to "{names[-1]}" were joined into one night, but may be '
        f"different nights or people: {sign}. If so, give each night its own row in a sheet (`apnealab sheet "
        "FOLDER` drafts one), and screen them all with --sheet."
    ]


def _split_evenly(lengths_s: Sequence[float]) -> bool:
    *full_s, last_s = lengths_s
    longest_s = max(full_s)
    # A single full part shows nothing, unless it is a round number of half hours.
    is_round = abs(longest_s - HOUR_S / 2 * round(2 * longest_s / HOUR_S)) <= _EQUAL_S
    is_even = longest_s - min(full_s) <= _EQUAL_S and last_s <= longest_s + _EQUAL_S
    return is_even and (len(full_s) > 1 or is_round)
