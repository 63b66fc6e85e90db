"""Permutation importance on held-out rows: the loss when some columns take the values of random other rows.

It is measured for each feature group, and for each cluster of correlated features. Correlated features are
shuffled together. Otherwise a model makes up for one with its copies, and none seems to matter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from apnealab.core.recording import Array
from apnealab.metrics.classification import auc, confusion, kappa
from apnealab.models.datasets.dataset import Dataset, group_of
from apnealab.models.fitting.fitted import Fitted, answers
from apnealab.models.prediction.predictor import Predictor
from apnealab.settings.extraction import CONTEXT_MARK
from apnealab.settings.samples import Samples

#: Features are clustered while the mean absolute Spearman correlation between two clusters is at least this.
CORRELATED = 0.8
#: Below this correlation between a feature's change and the score's, the effect has no single direction.
_CLEAR_DIRECTION = 0.2
_MAX_REPEATS = 20
#: A model of whole nights predicts each again for every cluster, so only this many are shuffled.
_MAX_NIGHTS = 10
_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Shuffled:
    """One fold's scores, before calibration."""

    rows: Array
    #: For each row, the row whose values it took.
    donors: Array
    #: By set of columns, row and class. The first has nothing shuffled.
    scores: Array


@dataclass(frozen=True, eq=False)
class Shuffler:
    data: Dataset
    #: Masks of the columns that are shuffled together.
    sets: Sequence[Array]
    #: A mask of the rows to score.
    rows: Array
    #: Shuffles are repeated until about this many rows are scored, which evens out a small study's noise.
    rows_wanted: int
    seed: int

    def shuffle(self, fitted: Fitted, held_out: Array) -> Shuffled | None:
        if not (self.sets and (held_out & self.rows).any()):
            return None
        repeats = int(np.clip(self.rows_wanted // self.rows.sum(), 1, _MAX_REPEATS))
        rows = np.tile(np.flatnonzero(held_out & self.rows), repeats)
        donors = np.random.default_rng([self.seed, rows[0]]).choice(self._with_signal, len(rows))
        original, other = (fitted.standardised(self.data.x[some]) for some in (rows, donors))
        masks = np.array([np.zeros_like(self.sets[0]), *self.sets])[:, fitted.kept_columns]
        # A set of which this fit kept no column has the first one's scores.
        used = np.array([0, *np.flatnonzero(masks.any(axis=1))])
        # A call costs more than a small fold's rows do, so several sets go in one.
        batches = np.array_split(used, min(len(used), len(used) * original.size // _VALUES_AT_ONCE + 1))
        stacks = (
            np.where(masks[batch, None], other, original).reshape(-1, original.shape[1]) for batch in batches
        )
        scores = np.concatenate([fitted.standard_scores(stack, [fitted.size])[0] for stack in stacks])
        places = np.zeros(len(masks), int)
        places[used] = np.arange(len(used))
        return Shuffled(rows, donors, scores.reshape(len(used), len(rows), -1)[places])

    def shuffle_nights(self, predictor: Predictor, held_out: Array) -> Shuffled | None:
        """For a model that reads a window's neighbours itself, so that all of a night has to be shuffled."""
        data, scored = self.data, held_out & self.rows
        if not scored.any():
            return None
        rows = np.flatnonzero(data.rows["recording"].isin(data.rows["recording"][scored].unique()))
        donors = np.random.default_rng([self.seed, rows[0]]).choice(self._with_signal, len(rows))
        x, other, windows, kept = data.x[rows], data.x[donors], data.rows.iloc[rows], scored[rows]
        masks = [np.zeros_like(self.sets[0]), *self.sets]
        shuffled = (np.where(mask & np.isfinite(x), other, x) for mask in masks)
        yes = np.array([predictor.predict(one, windows)["probability"].to_numpy()[kept] for one in shuffled])
        return Shuffled(rows[kept], donors[kept], np.stack([1 - yes, yes], axis=-1))

    @cached_property
    def _with_signal(self) -> Array:
        return np.flatnonzero(self.data.with_signal)


def by_group(data: Dataset, seed: int) -> Shuffler:
    """A single group has no importance. A table of over 50,000 rows gives evenly spaced ones."""
    groups = np.array([group_of(column) for column in data.columns])
    sets = [groups == name for name in dict.fromkeys(groups.tolist())]
    return Shuffler(data, sets if len(sets) > 1 else [], _spaced(data.with_signal, 50_000), 1000, seed)


def by_feature(data: Dataset, seed: int) -> Shuffler:
    """Up to 2,000 rows, shared equally among the classes so that a rare one is measured too."""
    classes = [data.y == number for number in range(data.n_classes)] or [True]
    rows = np.any(
        [_spaced(data.with_signal & in_class, 2000 // len(classes)) for in_class in classes], axis=0
    )
    return Shuffler(data, list(_clusters(data)), rows, 400, seed)


def by_input(data: Dataset, inputs: Array, seed: int) -> Shuffler:
    """For a model of whole nights that takes only the columns numbered ``inputs``."""
    used = replace(data, x=data.x[:, inputs], columns=tuple(data.columns[n] for n in inputs), unlabelled=None)
    sets = [np.isin(np.arange(len(data.columns)), inputs[cluster]) for cluster in _clusters(used)]
    night, names = pd.factorize(data.rows["recording"])
    rows = _spaced(np.ones(len(names), bool), _MAX_NIGHTS)[night] & data.with_signal
    # A window of a night with an AHI but no scoring has a negative label.
    return Shuffler(data, sets, labelled if (labelled := rows & (data.y >= 0)).any() else rows, 0, seed)


def _spaced(rows: Array, most: int) -> Array:
    index, chosen = np.flatnonzero(rows), np.zeros(len(rows), bool)
    chosen[index[np.linspace(0, len(index) - 1, min(most, len(index))).round().astype(int)]] = True
    return chosen


def _features(data: Dataset) -> tuple[Array, Array]:
    """Each column's feature, which its context copies share, and the column that stands for each feature."""
    numbers, names = pd.factorize(np.array([column.partition(CONTEXT_MARK)[0] for column in data.columns]))
    places = {column: place for place, column in enumerate(data.columns)}
    return numbers, np.array([places.get(name, np.argmax(numbers == n)) for n, name in enumerate(names)])


def _clusters(data: Dataset) -> Iterator[Array]:
    from scipy.cluster.hierarchy import fcluster, linkage

    feature, direct = _features(data)
    cluster = np.zeros(1, int)
    if len(direct) > 1 and data.with_signal.any():
        ranks = _ranks(data.x[_spaced(data.with_signal, 5000)][:, direct])
        distances = (1 - np.abs(ranks.T @ ranks))[np.triu_indices(len(direct), 1)].clip(min=0)
        cluster = fcluster(linkage(distances, "average"), 1 - CORRELATED, "distance")[feature]
    for number in np.unique(cluster):
        yield np.broadcast_to(cluster == number, len(feature))


def _ranks(x: Array) -> Array:
    """Centred and of length 1, so that products of columns are Spearman's correlations. A gap is the mean."""
    from scipy.stats import rankdata

    known = np.isfinite(x)
    ranks = rankdata(np.where(known, x, np.inf), axis=0)
    centred = np.where(known, ranks - (known.sum(axis=0) + 1) / 2, 0)
    return centred / np.linalg.norm(centred, axis=0).clip(min=1e-12)


def merit(metric: str, truth: Array, scores: Array) -> float:
    """Higher is better, so an error counts as its negative. Several classes give their mean AUC."""
    if metric == "auc":
        classes = [1] if scores.shape[1] == 2 else np.unique(truth).tolist()
        return float(np.mean([auc(truth == number, scores[:, number]) for number in classes]))
    if metric == "kappa":
        return float(kappa(confusion(truth, answers(scores), scores.shape[1])))
    return float(-np.abs(truth - answers(scores)).mean())


def _pooled(folds: Sequence[Shuffled | None]) -> Shuffled | None:
    if not (made := [fold for fold in folds if fold]):
        return None
    rows, donors = (np.concatenate([getattr(fold, name) for fold in made]) for name in ("rows", "donors"))
    return Shuffled(rows, donors, np.concatenate([fold.scores for fold in made], axis=1))


def _losses(metric: str, data: Dataset, shuffled: Shuffled) -> Array:
    if metric == "change":
        return np.asarray(np.abs(shuffled.scores[1:] - shuffled.scores[0]).mean(axis=(1, 2)))
    merits = np.array([merit(metric, data.y[shuffled.rows], scores) for scores in shuffled.scores])
    return merits[0] - merits[1:]


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("importance", ascending=False, kind="stable", ignore_index=True)


def group_table(shuffler: Shuffler, folds: Sequence[Shuffled | None]) -> pd.DataFrame:
    """``importance`` is the fall in AUC or kappa, or the rise in MAE."""
    data = shuffler.data
    if not (shuffled := _pooled(folds)):
        return pd.DataFrame()
    metric = {0: "mae", 2: "auc"}.get(data.n_classes, "kappa")
    groups = [group_of(data.columns[mask.argmax()]) for mask in shuffler.sets]
    return _ranked(
        pd.DataFrame({"group": groups, "metric": metric, "importance": _losses(metric, data, shuffled)})
    )


def _feature_name(column: str) -> str:
    """A channel's raw samples are shuffled as one."""
    return column.partition(CONTEXT_MARK)[0] if Samples.named(group_of(column)) else column


def feature_table(shuffler: Shuffler, folds: Sequence[Shuffled | None]) -> pd.DataFrame:
    """A row for each cluster, named after the member whose change best follows the change in the score."""
    data = shuffler.data
    if not (shuffled := _pooled(folds)):
        return pd.DataFrame()
    metric, direct = "auc" if data.n_classes else "mae", _features(data)[1]
    if data.n_classes and (data.y[shuffled.rows] < 0).any():
        metric = "change"
    with np.errstate(invalid="ignore"):
        changes = _ranks(data.x[shuffled.donors][:, direct] - data.x[shuffled.rows][:, direct])
    outputs = slice(1, 2) if data.n_classes == 2 else slice(None)
    # Sums of the same terms in another order must not count as a change.
    effects = (shuffled.scores[1:] - shuffled.scores[0])[:, :, outputs].round(9)
    rows = []
    for mask, loss, effect in zip(shuffler.sets, _losses(metric, data, shuffled), effects, strict=True):
        names = [_feature_name(data.columns[column]) for column in direct[mask[direct]]]
        correlations = changes[:, mask[direct]].T @ _ranks(effect)
        member, output = np.unravel_index(np.abs(correlations).argmax(), correlations.shape)
        correlation = correlations[member, output]
        clear = "raises" if correlation > 0 else "lowers"
        direction = clear if abs(correlation) >= _CLEAR_DIRECTION else "mixed" if effect.any() else "none"
        rows.append(
            {
                "feature": names.pop(member),
                "metric": metric,
                "importance": loss,
                "direction": direction,
                "output": data.classes[outputs][output] if data.classes else "estimate",
                "correlation": correlation,
                "shuffled_with": "; ".join(names),
            }
        )
    return _ranked(pd.DataFrame(rows))
