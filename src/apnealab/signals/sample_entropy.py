"""Sample entropy (Richman and Moorman, 2000), 256 comparisons at a time.

Once the samples are sorted, those within the tolerance of any one form a range of ranks. For a block of
samples, a table holds the bit set of those below each rank, so two look-ups tell which of the block match a
given sample. Shifting and intersecting the sets of consecutive samples matches whole templates, and a
population count adds them up. The counts are exact.
"""

import math
from functools import lru_cache
from typing import Any

import numba
import numpy as np

from apnealab.core.recording import Array
from apnealab.signals.lanes import (
    LANES,
    add,
    both,
    count_bits,
    differing,
    load,
    shifted_down,
    spread,
    store,
    total,
)

_BITS = 64
#: This many windows are sorted together, and stay in the processor's cache.
_BATCH = 32


def sample_entropy(window: Array, tolerance: float, order: int = 2) -> float:
    """-ln(A/B), where B and A count the pairs of templates of ``order`` and ``order + 1`` samples that match.

    Templates match if their Chebyshev distance is strictly below ``tolerance``. Both lengths have
    ``len(window) - order`` templates, and none matches itself. NaN if a sample is missing or B is 0, and
    infinite if only A is.
    """
    return float(_entropies(np.ascontiguousarray(window, np.float64)[None], tolerance, order)[0])


def sample_entropies(samples: Array, starts: Array, size: int, tolerance: float, order: int = 2) -> Array:
    """That of each window of ``size`` samples from ``starts``. Other threads can run meanwhile."""
    entropy = np.empty(len(starts))
    for first in range(0, len(starts), _BATCH):
        windows = np.array([samples[at : at + size] for at in starts[first : first + _BATCH]], np.float64)
        entropy[first : first + _BATCH] = _entropies(windows, tolerance, order)
    return entropy


def _entropies(windows: Array, tolerance: float, order: int) -> Array:
    if not 1 <= order < _BITS // 2:
        raise ValueError(f"order must be from 1 to {_BITS // 2 - 1}")
    if windows.shape[1] < order + 2 or not tolerance > 0:
        return np.full(len(windows), np.nan)
    index_bits = (windows.shape[1] - 1).bit_length()
    entropy, rows, keys = _prepare(windows, float(tolerance), index_bits)
    keys.sort()
    _fill_entropy(entropy, windows, rows, keys, index_bits, float(tolerance), order, _members(order))
    return entropy


@lru_cache
def _members(order: int) -> Array:
    """The bit set of each sample of a block, then an empty one for all other samples.

    Lanes overlap by ``order`` samples, so that no template straddles two.
    """
    step = _BITS - order
    members = np.zeros((LANES * step + order + 1, LANES), np.uint64)
    for lane in range(LANES):
        members[lane * step : lane * step + _BITS, lane] = np.uint64(1) << np.arange(_BITS, dtype=np.uint64)
    return members


@numba.njit(cache=True, nogil=True)
def _prepare(windows: Array, tolerance: float, index_bits: int) -> tuple[Array, Array, Array]:
    """The entropies that are plain at sight, the rows of the other windows, and keys that sort those.

    A key is a sample's leading bits above its index, which sorts several times quicker than an argsort.
    """
    entropy, rows = np.empty(len(windows)), np.empty(len(windows), np.int64)
    keys, count = np.empty(windows.shape, np.int32), 0
    for row in range(len(windows)):
        window, key = windows[row], keys[count]
        finite, spans = True, False
        for sample in range(len(window)):
            bits = np.float32(window[sample]).view(np.int32)
            key[sample] = (bits ^ (bits >> 31) & 0x7FFFFFFF) >> index_bits << index_bits | sample
            finite &= abs(window[sample]) < np.inf
            spans |= abs(window[sample] - window[0]) >= tolerance
        if finite and not spans:
            low = high = window[0]
            for value in window:
                low, high = min(low, value), max(high, value)
            spans = high - low >= tolerance
        entropy[row], rows[count] = 0.0 if finite and not spans else np.nan, row
        count += finite and spans
    return entropy, rows[:count], keys[:count]


@numba.njit(cache=True, nogil=True)
def _rank(window: Array, keys: Array, index_bits: int) -> tuple[Array, Array]:
    """The samples in order, then infinity, and their indices. Insertion orders those that the keys tied."""
    ordered, by_rank = np.empty(len(window) + 1), np.empty(len(window), np.uint32)
    highest = -np.inf
    for position in range(len(window)):
        sample = np.uint32(keys[position] & (1 << index_bits) - 1)
        value, rank = window[sample], position
        if value < highest:
            while rank and ordered[rank - 1] > value:
                ordered[rank], by_rank[rank] = ordered[rank - 1], by_rank[rank - 1]
                rank -= 1
        highest = max(highest, value)
        ordered[np.uint64(rank)], by_rank[np.uint64(rank)] = value, sample
    ordered[-1] = np.inf
    return ordered, by_rank


@numba.njit(cache=True, nogil=True)
def _rank_ranges(ordered: Array, by_rank: Array, tolerance: float) -> tuple[Array, Array]:
    """For each sample, the ranks from and below which samples are within tolerance of it."""
    size = len(by_rank)
    low, high = np.empty(size, np.uint32), np.empty(size, np.uint32)
    # A rank and the end of its range walk up from the lowest sample, and another pair down from the highest.
    # Which of a pair moves cannot be predicted, so it is arithmetic. The processor overlaps the walks.
    ends, one = np.empty(size, np.uint32), np.uint64(1)
    up = up_end = np.uint64(0)
    down, down_end = np.uint64(size - 1), np.uint64(size)
    for _ in range(size):
        near = np.uint64(ordered[up_end] - ordered[up] < tolerance)
        ends[up] = up_end
        up, up_end = up + one - near, up_end + near
        far = np.uint64(ordered[down_end - one] - ordered[down] >= tolerance)
        ends[down] = down_end
        down, down_end = down + far - one, down_end - far
    # The walks meet between two ranks, and may each have left one of them unfinished.
    for rank in range(max(np.int64(up) - 1, 0), np.int64(up) + 1):  # type: ignore[call-overload]
        end = rank
        while ordered[end] - ordered[rank] < tolerance:
            end += 1
        ends[rank] = end
    # Matching is mutual, so a range starts after all the ranks whose own ranges end before it.
    starts = np.zeros(size + 1, np.uint32)
    for rank in range(size):
        starts[ends[rank]] = rank + 1
    start = np.uint32(0)
    for rank in range(size):
        start = max(start, starts[rank])
        low[by_rank[rank]], high[by_rank[rank]] = start, ends[rank]
    return low, high


@numba.njit(cache=True, nogil=True)
def _count_matches(by_rank: Array, low: Array, high: Array, order: int, members: Array) -> tuple[int, int]:
    size, step = len(by_rank), _BITS - order
    table, mask = np.empty((size + 1, LANES), np.uint64), np.empty((1, LANES), np.uint64)
    outside = np.uint64(len(members) - 1)

    def near(sample: Any, lag: int) -> Any:
        at = np.uint64(sample + lag)
        return shifted_down(differing(load(table, high[at]), load(table, low[at])), spread(lag))

    shorter = longer = order - size
    # The first block is the short one, since each is compared with all the templates before it.
    for last in range(size - order, 0, -LANES * step):
        first = max(0, last - LANES * step)
        below = spread(0)
        store(table, 0, below)
        for rank in range(size):
            below = differing(below, load(members, min(np.uint64(by_rank[rank] - first), outside)))
            store(table, rank + 1, below)
        for lane in range(LANES):
            mask[0, lane] = (1 << min(max(last - first - lane * step, 0), step)) - 1
        templates = load(mask, 0)
        # A pair inside the block is met from both sides, so the others are counted twice as well.
        for begin, end, weight in ((np.int64(0), first, 2), (first, last, 1)):
            shorter_sum = longer_sum = spread(0)
            # For the usual order, each set is looked up once and carried in a register.
            head, second = near(begin, 0), near(begin + 1, 0)
            for sample in range(begin, end):
                if order == 2:
                    third = near(sample + 2, 0)
                    match = both(both(templates, head), shifted_down(second, spread(1)))
                    extended = both(match, shifted_down(third, spread(2)))
                    head, second = second, third
                else:
                    match = templates
                    for lag in range(order):
                        match = both(match, near(sample, lag))
                    extended = both(match, near(sample, order))
                shorter_sum, longer_sum = (
                    add(shorter_sum, count_bits(match)),
                    add(longer_sum, count_bits(extended)),
                )
            shorter += weight * total(shorter_sum)
            longer += weight * total(longer_sum)
    return shorter // 2, longer // 2


@numba.njit(cache=True, nogil=True)
def _fill_entropy(
    entropy: Array,
    windows: Array,
    rows: Array,
    keys: Array,
    index_bits: int,
    tolerance: float,
    order: int,
    members: Array,
) -> None:
    for row in range(len(rows)):
        ordered, by_rank = _rank(windows[rows[row]], keys[row], index_bits)
        low, high = _rank_ranges(ordered, by_rank, tolerance)
        shorter, longer = _count_matches(by_rank, low, high, order, members)
        if shorter:
            entropy[rows[row]] = math.log(shorter / longer) if longer else np.inf
