"""One fit: subsample, impute, scale, select, weigh and learn, all from the training rows alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from apnealab.errors import InputError
from apnealab.models.dataset import Dataset, has_signal, own_columns
from apnealab.models.families import Sample, State, family
from apnealab.recording import Array
from apnealab.settings.base import suggestion
from apnealab.settings.learning import Candidate, Tuning


@dataclass(frozen=True, eq=False)
class Fitted:
    model: str
    #: Of the experiment, and 0 for a regression.
    n_classes: int
    #: The classes that the training rows held.
    seen: Array
    own_columns: Array
    #: The scores of a row without signal: the classes' shares in training, or the median.
    fallback: Array
    kept_columns: Array
    centre: Array
    unit: Array
    state: State
    #: How many rows it learnt from. A saved model does not keep this.
    rows: int | None = None

    def scores(self, x: Array) -> Array:
        """A column per class whose largest value wins, or one column of estimates."""
        return self.scores_by_size(x, [None])[0]

    def scores_by_size(self, x: Array, sizes: Sequence[Any]) -> list[Array]:
        if len(self.seen) == 1:
            return [np.tile(np.eye(self.n_classes)[self.seen], (len(x), 1))] * len(sizes)
        standard = (x[:, self.kept_columns] - self.centre) / self.unit
        standard[~np.isfinite(standard)] = 0
        outputs = family(self.model).scores(self.state, standard, sizes)
        if self.n_classes:
            outputs = [output @ np.eye(self.n_classes)[self.seen] for output in outputs]
        else:
            outputs = [output.clip(min=0) for output in outputs]  # an AHI cannot be negative
        if self.model == "baseline":
            return outputs
        sensed = has_signal(x, self.own_columns)[:, None]
        return [np.where(sensed, output, self.fallback) for output in outputs]


def answers(scores: Array) -> Array:
    """The class number or estimate that each row of scores stands for."""
    return scores[:, 0] if scores.shape[1] == 1 else scores.argmax(axis=1)


@dataclass(frozen=True)
class Learner:
    """A model family with its search settings."""

    model: str
    tuning: Tuning
    seed: int

    def __post_init__(self) -> None:
        known = family(self.model).PARAMETERS
        for name in (*self.tuning.grid, *self.tuning.ranges):
            if name not in known:
                raise self._refusal(f'unknown parameter "{name}". {suggestion(name, list(known))}')

    def fit(self, data: Dataset, rows: Array, candidate: Candidate) -> Fitted:
        """Fit on the rows that the mask ``rows`` marks.

        Those without signal are left out: they would teach only whose sensor fell off.
        """
        index = np.flatnonzero(rows & data.with_signal if data.with_signal[rows].any() else rows)
        if self.tuning.max_rows and len(index) > self.tuning.max_rows:
            index = np.sort(np.random.default_rng(self.seed).permutation(index)[: self.tuning.max_rows])
        x, centre, unit = _standardised(data.x[index])
        seen, y = np.array([], int), data.y[index]
        fallback = np.median(y, keepdims=True)
        if data.n_classes:
            fallback = np.bincount(y, minlength=data.n_classes) / len(y)
            seen, y = np.unique(y, return_inverse=True)
        kept = _best_columns(x, y, len(seen), self.tuning.max_columns)
        state = {} if len(seen) == 1 else self._learn(x[:, kept], y, seen, candidate)
        preparation = (seen, own_columns(data.columns), fallback, kept, centre[kept], unit[kept])
        return Fitted(self.model, data.n_classes, *preparation, state, len(index))

    def try_all(self, data: Dataset, rows: Array, x: Array, candidates: Sequence[Candidate]) -> list[Array]:
        """Each candidate's scores for ``x``. Candidates that differ only in size share one fit."""
        size = family(self.model).SIZE or ""
        alike: dict[str, list[int]] = {}
        for number, candidate in enumerate(candidates):
            alike.setdefault(repr({**candidate, size: 0}), []).append(number)
        scores: dict[int, Array] = {}
        for numbers in alike.values():
            sizes: list[Any] = [candidates[number].get(size) for number in numbers]
            largest = candidates[numbers[int(np.argmax([value or 0 for value in sizes]))]]
            scores |= dict(zip(numbers, self.fit(data, rows, largest).scores_by_size(x, sizes), strict=True))
        return [scores[number] for number in range(len(candidates))]

    def _learn(self, x: Array, y: Array, seen: Array, candidate: Candidate) -> State:
        parameters = dict(candidate)
        size = family(self.model).SIZE
        if size in parameters and not (isinstance(value := parameters[size], int) and value > 0):
            raise self._refusal(f'{size} must be a whole number above 0, not "{value}".')
        try:
            weights = _weights(y, seen, parameters.pop("class_weight", None))
            return family(self.model).fit(Sample(x, y, len(seen), weights, self.seed), parameters)
        except ValueError as error:
            raise self._refusal(f"{candidate} cannot be fitted: {str(error).splitlines()[0]}") from error

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"params.yaml: under tuning.{self.model}, {cause}")


def _standardised(x: Array) -> tuple[Array, Array, Array]:
    """Fills in the mean and scales in place, as ``SimpleImputer`` and ``StandardScaler`` would."""
    missing = ~np.isfinite(x)
    x[missing] = 0
    centre = x.sum(axis=0) / np.maximum(len(x) - missing.sum(axis=0), 1)
    x -= centre
    x[missing] = 0
    unit = np.sqrt(np.einsum("ij,ij->j", x, x) / len(x))
    # A column that never varies in training says nothing, whatever value it takes later.
    unit[unit <= 1e-12 * np.abs(centre)] = np.inf
    x /= unit
    return x, centre, unit


def _best_columns(x: Array, y: Array, n_classes: int, limit: int | None) -> Array:
    """The columns with the largest F statistic, which ranks as the variance that the target explains."""
    if not limit or x.shape[1] <= limit:
        return np.arange(x.shape[1])
    design = np.eye(n_classes)[y] / np.sqrt(np.bincount(y)) if n_classes else (y - y.mean())[:, None]
    explained = ((design.T @ x) ** 2).sum(axis=0)
    return np.sort(np.argsort(-explained, kind="stable")[:limit])


def _weights(y: Array, seen: Array, class_weight: object) -> Array | None:
    if class_weight is None or not len(seen):
        return None
    if class_weight == "balanced":
        return (len(y) / len(seen) / np.bincount(y))[y]
    if isinstance(class_weight, int | float) and class_weight > 0:
        return np.where(seen[y] > 0, float(class_weight), 1.0)
    raise ValueError('class_weight must be "balanced", a number above 0 or null')
