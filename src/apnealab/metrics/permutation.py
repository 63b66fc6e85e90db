"""Permutations of whole subjects, and p-values that allow for how many tests are made."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from apnealab.core.recording import Array
from apnealab.metrics.jackknife import sums_by

#: The significance level of every test.
LEVEL = 0.05
PERMUTATIONS = 1999


class Shuffler:
    """One set of permutations for a whole study, so that tests which are alike stay alike under chance.

    Every result has the unpermuted value first.
    """

    def __init__(self, subjects: Iterable[str], seed: int = 0, permutations: int = PERMUTATIONS) -> None:
        self._names = pd.Index(sorted(set(subjects)))
        random, shape = np.random.default_rng(seed), (1 + permutations, len(self._names))
        self._keys = random.random(shape, dtype=np.float32)
        self._signs = 2 * random.integers(2, size=shape, dtype=np.int8) - 1
        self._signs[0] = 1
        self._latest: tuple[bytes, Array] | None = None

    def orders(self, names: pd.Index, strata: Array | None = None) -> Array:
        """A row for each permutation, with whose labels each of ``names`` gets.

        With ``strata``, which are whole numbers, labels move only between subjects of one stratum.
        """
        places = self._names.get_indexer(names)
        strata = np.zeros(len(places), int) if strata is None else strata
        asked = places.tobytes() + strata.tobytes()
        if not self._latest or self._latest[0] != asked:
            orders = np.empty((len(self._keys), len(places)), np.intp)
            orders[:, strata.argsort(kind="stable")] = (self._keys[:, places] + strata).argsort(axis=1)
            orders[0] = np.arange(len(places))
            self._latest = asked, orders
        return self._latest[1]

    def explained(self, target: Array, design: Array, subject: Array, names: pd.Index) -> Array:
        """The share of the variance of ``target`` that a least-squares fit on ``design`` explains.

        If the two are unrelated, the subjects can trade their means, and what varies within a subject is as
        likely to have either sign (Winkler et al., 2015).
        """
        orders, signs = self.orders(names), self._signs[:, self._names.get_indexer(names)]
        target = target - target.mean(axis=0)
        basis, sizes, _ = np.linalg.svd(design - design.mean(axis=0), full_matrices=False)
        basis = basis[:, sizes > 1e-9 * sizes[0]]
        sums, fitted = sums_by(subject, basis), np.zeros(len(orders))
        for column in target.T:
            means = np.bincount(subject, column) / np.bincount(subject)
            within = sums_by(subject, basis * (column - means[subject])[:, None])
            fitted += ((means[orders] @ sums + signs @ within) ** 2).sum(axis=1)
        return fitted / (target**2).sum()


def p_values(statistics: Array) -> tuple[Array, Array]:
    """Each row's p-value alone, and allowing for all the rows, by Westfall and Young's step-down minP.

    A row holds a test's statistic, and then its values when permuted. A large one speaks against chance.
    """
    spread = statistics.std(axis=1, keepdims=True)
    # Rounding keeps equal values equal, in whatever order they were summed.
    standard = ((statistics - statistics.mean(axis=1, keepdims=True)) / np.maximum(spread, 1e-6)).round(6)
    as_large = np.empty(standard.shape)
    for counts, row in zip(as_large, -standard, strict=True):
        order = row.argsort()
        counts[order] = np.searchsorted(row[order], row[order], side="right")
    # Ranks put rare and common classes on one scale. Many tests tie at the top rank, and size parts them.
    surprise = np.arctan(standard) / np.pi - as_large
    order = np.argsort(-surprise[:, 0], kind="stable")
    best_of_the_rest = np.maximum.accumulate(surprise[order[::-1]], axis=0)[::-1]
    adjusted = np.maximum.accumulate((best_of_the_rest >= surprise[order, :1]).mean(axis=1))
    return as_large[:, 0] / statistics.shape[1], adjusted[np.argsort(order)]
