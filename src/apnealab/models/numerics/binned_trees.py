"""Decision trees on binned features.

scikit-learn sorts a feature again at every node. Counting into bins grows a like tree some twenty times as
fast, which is what lets a forest learn from every minute of a cohort.
"""

from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from apnealab.core.recording import Array
from apnealab.models.numerics.forests import Nodes

#: As many as the bits of a word, which marks those that a node's rows occupy.
BINS = 64
_ROWS_FOR_EDGES = 50_000


@dataclass(frozen=True, eq=False)
class Binned:
    #: By feature: a value above an edge is in a later bin.
    edges: Array
    #: By row and feature.
    bins: Array

    @classmethod
    def of(cls, x: Array, known: Array, classes: Array | None = None) -> "Binned":
        """The edges are quantiles of the rows that the mask ``known`` marks.

        Each of the rows' ``classes`` has the same weight in them, so a rare one gets bins of its own.
        """
        classes = np.zeros(len(x), int) if classes is None else classes
        by_class = [np.flatnonzero(known & (classes == number)) for number in np.unique(classes[known])]
        by_class = [members[:: len(members) * len(by_class) // _ROWS_FOR_EDGES + 1] for members in by_class]
        rows = np.concatenate(by_class)
        weights = np.concatenate(
            [np.full(len(members), 1 / len(members) / len(by_class)) for members in by_class]
        )
        edges, bins = np.full((x.shape[1], BINS - 1), np.inf), np.empty(x.shape, np.uint8)
        for feature in range(x.shape[1]):
            # Trees compare in single precision, as scikit-learn's do.
            column = x[:, feature].clip(-1e30, 1e30).astype(np.float32).astype(float)
            values, places = np.unique(column[rows], return_inverse=True)
            below = np.arange(len(values) - 1)
            if len(values) > BINS:
                shares = np.cumsum(np.bincount(places, weights))
                quantiles = np.searchsorted(shares, np.arange(1, BINS) / BINS - 1e-9)
                below = np.unique(quantiles.clip(max=len(values) - 2))
            edges[feature, : len(below)] = (values[below] + values[below + 1]) / 2
            bins[:, feature] = np.searchsorted(edges[feature], column)
        return cls(edges, bins)

    def tree(
        self, y: Array, n_classes: int, weights: Array, limits: tuple[int, int, int], rng: np.random.Generator
    ) -> Nodes:
        """A tree grown on the rows whose weight is above 0.

        ``limits`` are the greatest depth, the features tried at a node, and the fewest rows in a leaf.
        """
        rows = np.flatnonzero(weights).astype(np.uint32)
        slots = (y if n_classes else np.zeros(len(y))).astype(np.uint32)
        links, value = np.full((2 * len(rows), 4), -1, np.int32), np.zeros((2 * len(rows), n_classes or 1))
        reached = np.empty((2 * len(rows), 3), np.float32)
        targets = (y.astype(float), slots, weights.astype(float), n_classes == 0)
        nodes = _grow(self.bins, rows, *targets, *limits, rng, links, value, reached)
        feature, last_bin = links[:nodes, 2].copy(), links[:nodes, 3]
        threshold = np.where(feature < 0, 0, self.edges[feature, last_bin])
        return Nodes(
            links[:nodes, :2].copy(), feature, threshold, value[:nodes].copy(), reached[:nodes].copy()
        )


def _count_trailing_zeros(_context: Any, _word: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, False))

    return numba.uint64(numba.uint64), emit


_lowest_bit: Any = intrinsic(_count_trailing_zeros)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _grow(
    bins: Array,
    rows: Array,
    y: Array,
    slots: Array,
    weights: Array,
    regression: bool,
    max_depth: int,
    max_features: int,
    min_leaf: int,
    rng: np.random.Generator,
    links: Array,
    value: Array,
    reached: Array,
) -> int:
    """Fills in each node's ``links`` (children, feature, last bin on the left), ``value`` and ``reached``.

    A row adds its weight to the slot of its class. In a regression it adds it to the first slot, and its
    weighted target to the second. Indices are unsigned, which spares numba a test for negative ones.
    """
    one, n_features, n_slots = np.uint64(1), bins.shape[1], max(2, value.shape[1])
    sums, counts = np.zeros((max_features, BINS, n_slots)), np.zeros((max_features, BINS), np.int32)
    occupied, features = np.zeros(max_features, np.uint64), np.arange(n_features).astype(np.uint32)
    left, total, spare = np.zeros(n_slots), np.zeros(n_slots), np.empty_like(rows)
    waiting, nodes = [(0, 0, len(rows), 0)], 1
    while waiting:
        node, start, stop, depth = waiting.pop()
        node_rows = rows[start:stop]
        total.fill(0)
        weight, squares, pure = 0.0, 0.0, True
        for row in node_rows:
            total[slots[row]] += weights[row]
            if regression:
                total[1] += weights[row] * y[row]
                squares += weights[row] * y[row] ** 2
            weight += weights[row]
            pure &= y[row] == y[node_rows[0]]
        impurity = squares / weight if regression else 1.0
        for output in range(value.shape[1]):
            value[node, output] = total[output + regression] / weight
            impurity -= value[node, output] ** 2
        reached[node, 0], reached[node, 1], reached[node, 2] = len(node_rows), weight, max(impurity, 0.0)
        if pure or depth >= max_depth or len(node_rows) < 2 * min_leaf:
            continue

        # More features are drawn only while all those so far are constant in this node.
        best, best_feature, best_bin, tried, varied = -1.0, np.int64(0), np.int64(-1), 0, False
        while tried < n_features and not varied:
            drawn = features[tried : tried + max_features]
            for at in range(tried, tried + len(drawn)):
                other = at + int(rng.random() * (n_features - at))
                features[at], features[other] = features[other], features[at]
            tried += len(drawn)
            for row in node_rows:
                slot, amount = slots[row], weights[row]
                for number in range(len(drawn)):
                    this = bins[row, drawn[number]]
                    sums[number, this, slot] += amount
                    counts[number, this] += 1
                    occupied[number] |= one << this
                    if regression:
                        sums[number, this, 1] += amount * y[row]
            for number in range(len(drawn)):
                left.fill(0)
                remaining, occupied[number] = occupied[number], 0
                rows_left = 0
                while remaining:
                    last = _lowest_bit(remaining)
                    remaining &= remaining - one
                    rows_left += counts[number, last]
                    counts[number, last] = 0
                    weight_left, on_left, on_right = 0.0, 0.0, 0.0
                    for column in range(n_slots):
                        left[column] += sums[number, last, column]
                        sums[number, last, column] = 0
                        weight_left += left[column]
                        on_left += left[column] ** 2
                        on_right += (total[column] - left[column]) ** 2
                    if regression:
                        weight_left, on_left, on_right = left[0], left[1] ** 2, (total[1] - left[1]) ** 2
                    varied |= remaining > 0
                    if min_leaf <= rows_left <= len(node_rows) - min_leaf:
                        # Gini impurity and squared error both fall as this rises.
                        merit = on_left / weight_left + on_right / (weight - weight_left)
                        if merit > best:
                            best, best_feature = merit, np.int64(drawn[number])
                            best_bin = np.int64(last + _lowest_bit(remaining) - one) // 2
        if best_bin < 0:
            continue

        kept, moved = 0, 0
        for row in node_rows:
            node_rows[kept] = spare[moved] = row
            goes_left = bins[row, best_feature] <= best_bin
            kept += goes_left
            moved += 1 - goes_left
        for at in range(moved):
            node_rows[kept + at] = spare[at]
        links[node, 0], links[node, 1] = nodes, nodes + 1
        links[node, 2], links[node, 3] = best_feature, best_bin
        waiting.append((nodes, start, start + kept, depth + 1))
        waiting.append((nodes + 1, start + kept, stop, depth + 1))
        nodes += 2
    return nodes


@numba.njit(cache=True, nogil=True, boundscheck=True)
def leaves(children: Array, feature: Array, threshold: Array, x: Array) -> Array:
    """The node of one tree in which each row ends."""
    ends = np.empty(len(x), np.int64)
    for row in range(len(x)):
        node = 0
        while children[node, 0] >= 0:
            node = children[node, int(x[row, feature[node]] > threshold[node])]
        ends[row] = node
    return ends
