"""One fitted model, and its scores for new rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from apnealab.core.recording import Array
from apnealab.models.datasets.dataset import has_signal
from apnealab.models.families import State, family
from apnealab.settings.learning import OWN

#: Rows are scored this many at a time, so that a large cohort is never copied whole.
_CHUNK_ROWS = 20_000


@dataclass(frozen=True, eq=False)
class Fitted:
    #: Its name under ``models``, and the module that fitted it.
    model: str
    family: str
    #: Of the experiment, and 0 for a regression.
    n_classes: int
    #: The classes that the training rows held.
    seen: Array
    direct_columns: Array
    #: The scores of a row without signal: the classes' shares in training, or the median.
    fallback: Array
    kept_columns: Array
    centre: Array
    unit: Array
    #: The family's own, or for a loaded model its whole ``pipeline``.
    state: State
    #: An AHI cannot be negative. A user's own target can.
    of_ahi: bool = True
    #: How many rows it learnt from. A saved model does not keep this.
    rows: int | None = None
    #: In a search, the part of a larger fit that stands for this candidate. Such a model is never saved.
    size: Any = None

    def standardised(self, x: Array) -> Array:
        standard = x.take(self.kept_columns, axis=1).astype(float, copy=False)
        standard -= self.centre
        with np.errstate(invalid="ignore"):
            standard /= self.unit
        standard[~np.isfinite(standard)] = 0
        return standard

    def scores(self, x: Array) -> Array:
        """A column per class whose largest value wins, or one column of estimates."""
        return self.scores_by_size(x, [self.size])[0]

    def scores_by_size(self, x: Array, sizes: Sequence[Any]) -> list[Array]:
        if not len(x):
            return [np.empty((0, self.n_classes or 1))] * len(sizes)
        chunks = [self._scores(x[at : at + _CHUNK_ROWS], sizes) for at in range(0, len(x), _CHUNK_ROWS)]
        return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]

    def _scores(self, x: Array, sizes: Sequence[Any]) -> list[Array]:
        outputs = self.standard_scores(self.standardised(x), sizes)
        if self.family == "baseline" or len(self.seen) == 1:
            return outputs
        sensed = has_signal(x, self.direct_columns)[:, None]
        return [np.where(sensed, output, self.fallback) for output in outputs]

    def standard_scores(self, x: Array, sizes: Sequence[Any]) -> list[Array]:
        """For rows that are already standardised, and that have a signal."""
        if len(self.seen) == 1:
            outputs = [np.ones((len(x), 1))] * len(sizes)
        elif "pipeline" in self.state and self.family != OWN:
            outputs = [self._saved_scores(x)] * len(sizes)
        else:
            outputs = family(self.family).scores(self.state, x, sizes)
        if self.n_classes:
            return [output @ np.eye(self.n_classes)[self.seen] for output in outputs]
        return [output.clip(min=0) for output in outputs] if self.of_ahi else outputs

    def _saved_scores(self, x: Array) -> Array:
        from apnealab.models.families.outputs import scores_of

        pipeline = self.state["pipeline"]
        last = pipeline[list(pipeline.named_steps).index("scale") + 1 :]
        # Trees work in single precision, and refuse a value that overflows it.
        rows: Any = x.clip(-1e30, 1e30)
        if (names := getattr(last, "feature_names_in_", None)) is not None:
            rows = pd.DataFrame(rows, columns=names, copy=False)
        scores = getattr(family(self.family), "saved_scores", scores_of)
        return np.asarray(scores(last, rows, len(self.seen)), float)


@dataclass(frozen=True, eq=False)
class StandardRows:
    """Some rows of a table, standardised in single precision when they are indexed, and not held."""

    fitted: Fitted
    x: Array
    rows: Array

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: slice | Array) -> Array:
        rows = self.rows[which]
        standard = np.empty((len(rows), len(self.fitted.kept_columns)), np.float32)
        for at in range(0, len(rows), _CHUNK_ROWS):
            some = slice(at, at + _CHUNK_ROWS)
            standard[some] = self.fitted.standardised(self.x[rows[some]]).clip(-1e30, 1e30)
        return standard


def scores_of_all(fits: Sequence[Fitted], x: Array) -> list[Array]:
    """Each fit's scores. Those that are parts of one larger fit are scored in one pass."""
    scores: dict[Fitted, Array] = {}
    for fitted in fits:
        if fitted not in scores:
            parts = [other for other in fits if other.state is fitted.state]
            scores |= zip(parts, fitted.scores_by_size(x, [part.size for part in parts]), strict=True)
    return [scores[fitted] for fitted in fits]


def answers(scores: Array, of_family: str | None = None) -> Array:
    """The class number or estimate that each row of scores stands for. A tie goes to the first class."""
    if of_family and scores.shape[1] > 2 and (family_answers := getattr(family(of_family), "answers", None)):
        return family_answers(scores)
    return scores[:, 0] if scores.shape[1] == 1 else scores.argmax(axis=1)
