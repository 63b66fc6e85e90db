"""A model that has learnt elsewhere, adapted to the study. docs/reference/pretrained.md describes it.

It works on whole nights, so it has an ``adapter`` in place of ``fit`` and ``scores``.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from apnealab.core.errors import InputError
from apnealab.core.recording import Array
from apnealab.models.adaptation import shrinkage
from apnealab.models.adaptation.starts import (
    NoStartError,
    Start,
    choose_start,
    load_start,
    night_tables,
    nights_in_order,
)
from apnealab.models.datasets.dataset import Dataset, direct_columns
from apnealab.models.fitting.estimator import Learner
from apnealab.models.fitting.fitted import Fitted
from apnealab.models.prediction.decision import Decision
from apnealab.models.prediction.predictor import Predictor
from apnealab.settings.learning import PRETRAINED, ValidationSettings

if TYPE_CHECKING:
    from sklearn.pipeline import Pipeline

PARAMETERS = ()
SIZE = None
#: In a dataset's ``y``: a window without a label, of a night that may still have an AHI.
UNSCORED = -1
#: The adaptation learns from evenly spaced windows: about this many in all, and at least so many a night.
_MOST_WINDOWS, _LEAST_PER_NIGHT = 15_000, 60
#: With more subjects than this, those of a block share one fit, which leaves the whole block out.
_MOST_FITS, _BLOCKS = 40, 10


@dataclass(frozen=True, eq=False)
class Adapted(Predictor):
    """``fitted.state`` has the ``corrections`` of the log odds, the ``ahi_line`` and the ``columns``."""

    start: Start

    @property
    def calibrated(self) -> bool:
        return True

    def predict(self, x: Array, rows: pd.DataFrame) -> pd.DataFrame:
        probability = np.empty(len(x))
        for night in nights_in_order(rows):
            log_odds, inputs = _inputs(
                self.start, self._table(x[night]), rows["onset_s"].to_numpy(float)[night]
            )
            probability[night] = shrinkage.logistic(log_odds + inputs @ self.fitted.state["corrections"])
        sensed = np.isfinite(probability)
        # A window without signal gets the training prevalence, and the more common class.
        probability[~sensed] = self.fitted.fallback[1]
        positive = probability > np.where(sensed, self.decision.threshold, 0.5)
        return pd.DataFrame({"prediction": positive.astype(int), "probability": probability})

    def ahi(self, probability: Array, x: Array | None) -> float | None:
        if x is None:
            raise InputError("A pretrained model needs the night's features too: pass them as `table`.")
        ahi = self.start.ahi(self._table(x), probability)
        return None if ahi is None else shrinkage.rescaled(ahi, self.fitted.state["ahi_line"])

    def pipeline(self, columns: Sequence[str]) -> Pipeline:
        changes = self.fitted.state["corrections"]
        return self.start.pipeline(columns, changes[0], 1 + changes[1], changes[shrinkage.N_CONTEXT :])

    def save(self, folder: Path) -> None:
        self.start.save(folder)

    def _table(self, x: Array) -> pd.DataFrame:
        return pd.DataFrame(x, columns=self.fitted.state["columns"].tolist())


def restore(predictor: Predictor, folder: Path, trusted: Collection[str]) -> Adapted:
    return Adapted(predictor.fitted, predictor.decision, predictor.classes, load_start(folder, trusted))


def _inputs(start: Start, night: pd.DataFrame, onset_s: Array) -> tuple[Array, Array]:
    """The starting log odds of one night in order, and what the corrections multiply."""
    log_odds, features = start.night(night.assign(onset_s=onset_s))
    return log_odds, np.hstack([shrinkage.context(log_odds, onset_s), features])


@dataclass(frozen=True, eq=False)
class _Night:
    """The windows of one night that the adaptation may learn from. Nothing here depends on another night."""

    #: Positions in the dataset's ``windows``.
    places: Array
    features: pd.DataFrame
    log_odds: Array
    inputs: Array


def _nights(data: Dataset, start: Start) -> Iterator[_Night]:
    onset_s = data.windows["onset_s"].to_numpy(float)
    most = max(_LEAST_PER_NIGHT, _MOST_WINDOWS // data.rows["recording"].nunique())
    for places, table in night_tables(data):
        log_odds, inputs = _inputs(start, table, onset_s[places])
        if len(kept := np.flatnonzero(np.isfinite(log_odds))):
            kept = kept[np.linspace(0, len(kept) - 1, min(most, len(kept))).round().astype(int)]
            yield _Night(places[kept], table.iloc[kept], log_odds[kept], inputs[kept])


class _Adapter:
    def __init__(self, data: Dataset, start: Start, model: str, sensitivity: float | None) -> None:
        self._data, self._start, self._model, self._sensitivity = data, start, model, sensitivity
        self._nights = list(_nights(data, start))
        if not self._nights:
            raise NoStartError(f"no window has the signal that {start.words} takes")
        self._truth = np.append(data.y, np.full(len(data.windows) - len(data.y), UNSCORED))
        self._subjects = data.spread(data.subject_numbers)
        self._by_block: dict[int, Adapted] = {}

    def __call__(self, rows: Array) -> Adapted:
        """Adapted to the rows that this mask marks."""
        subjects = self._data.subject_numbers
        if subjects.max() < _MOST_FITS or len(held_out := np.unique(subjects[~rows])) != 1:
            return self._fit(rows)
        if (block := int(held_out[0]) % _BLOCKS) not in self._by_block:
            self._by_block[block] = self._fit(subjects % _BLOCKS != block)
        return self._by_block[block]

    @property
    def approximation(self) -> str:
        return f"adapted in {_BLOCKS} folds of subjects" if self._by_block else ""

    def _fit(self, rows: Array) -> Adapted:
        allowed = self._data.spread(rows)
        learnable = allowed & (self._truth != UNSCORED)
        places, log_odds, inputs = (
            np.concatenate([getattr(night, name)[learnable[night.places]] for night in self._nights])
            for name in ("places", "log_odds", "inputs")
        )
        truth, subjects = self._truth[places], self._subjects[places]
        changes = shrinkage.corrections(log_odds, inputs, truth, subjects)
        probability = shrinkage.logistic(log_odds + inputs @ changes)
        decision = Decision(threshold=shrinkage.threshold(probability, truth, subjects, self._sensitivity))
        columns, (used, centre, unit) = self._data.columns, self._start.scaling
        prevalence = float(truth.mean()) if len(truth) else 0.5
        fitted = Fitted(
            self._model,
            PRETRAINED,
            n_classes=2,
            seen=np.arange(2),
            direct_columns=direct_columns(columns) & np.isin(columns, used),
            fallback=np.array([1 - prevalence, prevalence]),
            kept_columns=pd.Index(columns).get_indexer(pd.Index(used)),
            centre=centre,
            unit=unit,
            state={
                "corrections": changes,
                "ahi_line": self._line(allowed, changes),
                "columns": np.array(columns),
            },
            of_ahi=self._data.of_ahi,
            rows=len(truth),
        )
        return Adapted(fitted, decision, self._data.classes, self._start)

    def _line(self, allowed: Array, changes: Array) -> Array:
        scored, found = self._data.windows["ahi"].to_numpy(float), []
        for night in self._nights:
            first = night.places[0]
            if allowed[night.places].all() and np.isfinite(scored[first]):
                ahi = self._start.ahi(
                    night.features, shrinkage.logistic(night.log_odds + night.inputs @ changes)
                )
                found += [] if ahi is None else [(ahi, scored[first], self._subjects[first])]
        estimated, truth, subjects = np.reshape(found, (-1, 3)).T
        return shrinkage.ahi_line(estimated, truth, subjects.astype(int))


def adapter(data: Dataset, learner: Learner, settings: ValidationSettings) -> _Adapter:
    """A function from a mask of training rows to the model that is adapted to them."""
    try:
        return _Adapter(data, choose_start(data, learner.tuning), learner.model, settings.sensitivity)
    except NoStartError as reason:
        raise InputError(f"{learner.model} has no model to start from: {reason}.") from None
