"""Paired differences between runs, and the ranking that follows from them."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from apnealab.metrics.intervals import Scorer, interval
from apnealab.recording import Array

#: A feature set and a model.
Entry = tuple[str, str]
_COMPARED = ("kappa", "accuracy", "auc", "mae")


def ranking_metric(has_classes: bool) -> str:
    return "kappa" if has_classes else "mae"


class Comparison:
    """One experiment's runs. Two runs are compared on the recordings that both predicted."""

    def __init__(self, predictions: Mapping[Entry, pd.DataFrame], scorer: Scorer) -> None:
        self._predictions, self._scorer = predictions, scorer
        self._recordings = {
            entry: frozenset(table["recording"].unique()) for entry, table in predictions.items()
        }
        self._cache: dict[tuple[Entry, frozenset[str]], dict[str, Array]] = {}
        self.metric = ranking_metric(bool(scorer.classes))
        # On a tie the baseline goes first: a model has to beat it.
        self.ranking = sorted(predictions, key=lambda entry: (self._loss(entry), entry[1] != "baseline"))

    def difference(self, first: Entry, second: Entry, metric: str) -> tuple[float, float, float]:
        """The first's metric less the second's, with its interval."""
        shared = self._recordings[first] & self._recordings[second]
        if not shared:
            return np.nan, np.nan, np.nan
        return interval(self._resampled(first, shared)[metric] - self._resampled(second, shared)[metric])

    def against_best(self) -> pd.DataFrame:
        """Each run's rank, and how far it is behind the leader."""
        rows = []
        for rank, entry in enumerate(self.ranking, start=1):
            gap, low, high = self.difference(entry, self.ranking[0], self.metric)
            verdict = "best" if rank == 1 else self._verdict(gap, low, high)
            rows.append((*entry, rank, verdict, self.metric, gap, low, high))
        columns = ["rank", "verdict", "ranked_by", "gap_to_best", "gap_to_best_ci_low", "gap_to_best_ci_high"]
        return pd.DataFrame(rows, columns=["feature_set", "model", *columns])

    def _verdict(self, gap: float, low: float, high: float) -> str:
        """Ranks come from each run's own recordings. A run with fewer may lead on those that both have."""
        if _spans_zero(low, high) and not np.isnan(gap):
            return "within noise"
        return "behind" if (gap > 0 if self.metric == "mae" else gap < 0) else "not comparable"

    def pairs(self) -> pd.DataFrame:
        """Every two models on one feature set, and every two feature sets under one model."""
        rows = []
        for first, second in combinations(self.ranking, 2):
            if first[0] == second[0] or first[1] == second[1] != "baseline":
                for metric in (name for name in _COMPARED if name in self._resampled(first)):
                    gap, low, high = self.difference(first, second, metric)
                    rows.append((*first, *second, metric, gap, low, high, _spans_zero(low, high)))
        names = ["feature_set", "model", "other_feature_set", "other_model", "metric"]
        return pd.DataFrame(rows, columns=[*names, "difference", "ci_low", "ci_high", "within_noise"])

    def _loss(self, entry: Entry) -> float:
        value = self._resampled(entry)[self.metric][0]
        return float(np.nan_to_num(value if self.metric == "mae" else -value, nan=np.inf))

    def _resampled(self, entry: Entry, recordings: frozenset[str] | None = None) -> dict[str, Array]:
        key = (entry, recordings or self._recordings[entry])
        if key not in self._cache:
            table = self._predictions[entry]
            self._cache[key] = self._scorer.resampled(table[table["recording"].isin(key[1])])
        return self._cache[key]


def _spans_zero(low: float, high: float) -> bool:
    """An interval that is undefined shows no difference either."""
    return not (low > 0 or high < 0)
