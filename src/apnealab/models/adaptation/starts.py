"""The model that ``pretrained`` starts from: a shipped one, or one that the user has saved."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from apnealab.core.errors import InputError
from apnealab.core.recording import Array
from apnealab.io.studies.training_nights import Signature, courses, has_courses, is_among
from apnealab.models.datasets.dataset import Dataset, direct_columns, has_signal
from apnealab.models.saving.saved import SavedModel, load_model
from apnealab.models.shipped import GROUP_BY_SENSOR, STUDIES, load_shipped, load_without
from apnealab.models.shipped.model import MINUTE_S, ShippedModel, with_signal
from apnealab.models.shipped.recognition import cohorts_of
from apnealab.settings.learning import Tuning

if TYPE_CHECKING:
    from sklearn.pipeline import Pipeline

APNEA_CLASSES = ("normal", "apnea")
_WORDS = {"spo2": "SpO2", "heart": "heartbeats"}
#: SpO2 gives way to heartbeats if it has fewer windows than this share of theirs.
_SPO2_SHARE = 0.8
#: Keeps a saved model's certainty from becoming infinite log odds.
_LEAST_PROBABILITY = 1e-3
#: A saved model's features are capped as a shipped model's are.
_MAX_DEVIATIONS = 4.0
_SHIPPED_FILE, _SAVED_FOLDER = "start.json", "start"


class NoStartError(Exception):
    """No starting model fits the study. The message says why, as a clause."""


@dataclass(frozen=True, eq=False)
class ShippedStart:
    model: ShippedModel

    @property
    def words(self) -> str:
        return f"the shipped model for {_WORDS[self.model.group]}, fitted to {', '.join(self.studies)}"

    @property
    def studies(self) -> tuple[str, ...]:
        return self.model.cohorts

    @property
    def scaling(self) -> tuple[Sequence[str], Array, Array]:
        """The features that it uses, with their means and deviations in its training data."""
        count = len(self.model.columns)
        return self.model.columns, self.model.centre[:count], self.model.unit[:count]

    def night(self, windows: pd.DataFrame) -> tuple[Array, Array]:
        """For one night in order: the log odds, which are NaN without signal, and standardised features."""
        inputs = self.model.inputs(windows)
        log_odds = inputs @ self.model.weights + self.model.intercept
        return np.where(with_signal(windows, self.model.group), log_odds, np.nan), inputs

    def ahi(self, windows: pd.DataFrame, probability: Array) -> float | None:
        """The windows may come in any order."""
        model, odi3 = self.model, np.nan
        probability = np.where(with_signal(windows, model.group), probability, np.nan)
        if not np.isfinite(probability).any():
            return None
        if model.group == "spo2":
            # Windows have no ODI. The unadapted probabilities stand in, since its scale was fitted to them.
            odi3 = model.odi3_per_share * np.nanmean(model.probability(windows))
        return model.ahi(model.index(windows, probability, odi3))

    def pipeline(self, columns: Sequence[str], intercept: float, gain: float, changes: Array) -> Pipeline:
        """The adapted regression for a minute that is like its neighbours, in a night of usual medians."""
        from sklearn.linear_model import LogisticRegression
        from sklearn.pipeline import Pipeline

        from apnealab.models.saving.pipelines import preparing

        names, centre, unit = self.scaling
        per_unit = (gain * self.model.weights + changes) / self.model.unit
        regression = LogisticRegression()
        regression.coef_ = per_unit.reshape(-1, len(names)).sum(axis=0, keepdims=True) * unit
        regression.intercept_ = np.array([intercept + gain * self.model.intercept])
        regression.classes_, regression.n_features_in_ = np.arange(2), len(names)
        regression.feature_names_in_ = np.array(names, dtype=object)
        kept = pd.Index(columns).get_indexer(pd.Index(names))
        return Pipeline([*preparing(columns, kept, centre, unit), ("model", regression)])

    def save(self, folder: Path) -> None:
        """A copy, so that a later release's shipped models leave this model's answers as they are."""
        self.model.save(folder / _SHIPPED_FILE)


@dataclass(frozen=True, eq=False)
class SavedStart:
    """It has the methods of ``ShippedStart``."""

    model: SavedModel

    @property
    def words(self) -> str:
        return f"the {self.model.family} model of {self.model.study}"

    @property
    def earlier(self) -> Start | None:
        """Its own starting model, if it is itself pretrained."""
        return getattr(self.model.predictor, "start", None)

    @property
    def studies(self) -> tuple[str, ...]:
        return (self.model.study, *(self.earlier.studies if self.earlier else ()))

    @property
    def gives_ahi(self) -> bool:
        if isinstance(self.earlier, SavedStart):
            return self.earlier.gives_ahi
        return bool(self.earlier or self.model.predictor.decision.ahi_curve)

    @property
    def scaling(self) -> tuple[Sequence[str], Array, Array]:
        fitted = self.model.predictor.fitted
        return [self.model.columns[number] for number in fitted.kept_columns], fitted.centre, fitted.unit

    def night(self, windows: pd.DataFrame) -> tuple[Array, Array]:
        x, predictor = self._features(windows), self.model.predictor
        probability = predictor.predict(x, windows[["onset_s"]].assign(recording=""))["probability"]
        probability = probability.to_numpy(float).clip(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        log_odds = np.where(self._sensed(x), np.log(probability / (1 - probability)), np.nan)
        return log_odds, predictor.fitted.standardised(x).clip(-_MAX_DEVIATIONS, _MAX_DEVIATIONS)

    def ahi(self, windows: pd.DataFrame, probability: Array) -> float | None:
        x = self._features(windows)
        return self.model.predictor.ahi(np.where(self._sensed(x), probability, np.nan), x)

    def pipeline(self, columns: Sequence[str], intercept: float, gain: float, changes: Array) -> Pipeline:
        """The starting model's own. The adaptation follows it, as calibration follows any pipeline."""
        return self.model.pipeline

    def save(self, folder: Path) -> None:
        self.model.save(folder / _SAVED_FOLDER)

    def _features(self, windows: pd.DataFrame) -> Array:
        return windows[list(self.model.columns)].to_numpy(float)

    def _sensed(self, x: Array) -> Array:
        return has_signal(x, self.model.predictor.fitted.direct_columns)


Start = ShippedStart | SavedStart


def load_start(folder: Path, trusted: Collection[str]) -> Start:
    """From the folder of a saved ``pretrained`` model."""
    if (folder / _SHIPPED_FILE).exists():
        return ShippedStart(ShippedModel.load(folder / _SHIPPED_FILE))
    return SavedStart(load_model(folder / _SAVED_FOLDER, trusted))


def nights_in_order(rows: pd.DataFrame) -> list[Array]:
    """Each recording's positions among ``rows``, in order of time."""
    onset_s = rows["onset_s"].to_numpy(float)
    places = rows.groupby("recording", sort=False).indices.values()
    return [night[np.argsort(onset_s[night], kind="stable")] for night in places]


def night_tables(data: Dataset) -> Iterator[tuple[Array, pd.DataFrame]]:
    """Each night's positions in ``data.windows`` and its features, in order of time."""
    for places in nights_in_order(data.windows):
        x = data.features(np.sort(places))[np.argsort(np.argsort(places))]
        yield places, pd.DataFrame(x, columns=data.columns)


def _timed_nights(data: Dataset) -> Iterator[pd.DataFrame]:
    onset_s = data.windows["onset_s"].to_numpy(float)
    return (night.assign(onset_s=onset_s[places]) for places, night in night_tables(data))


def courses_of(data: Dataset) -> dict[str, list[list[str]]]:
    """What a model of these windows keeps, to know their nights again. Other rows have no course."""
    if data.level != "window":
        return {}
    return courses(_timed_nights(data), list(compress(data.columns, direct_columns(data.columns))))


def cohorts_in(data: Dataset, signatures: Collection[Signature] = ()) -> set[str]:
    """The public cohorts that any of these nights is from."""
    return set().union(
        *map(cohorts_of, signatures), *(cohorts_of({}, night) for night in _timed_nights(data))
    )


def require_strangers(start: Start | None, data: Dataset, signatures: Collection[Signature] = ()) -> None:
    """Neither a saved start, nor one that it started from, may have learnt from any of these nights."""
    while isinstance(start, SavedStart):
        known = start.model.training_nights
        if any(is_among(signature, known) for signature in signatures) or any(
            is_among({}, known, night) for night in _timed_nights(data)
        ):
            raise NoStartError(f"{start.words} has learnt from nights that are in this study")
        start = start.earlier


def blind_spot(start: Start | None) -> str | None:
    """A warning if ``require_strangers`` has too little to go by."""
    while isinstance(start, SavedStart):
        if not has_courses(known := start.model.training_nights):
            lack = (
                "knows only exact copies of its training nights"
                if known
                else "does not record its training nights"
            )
            return (
                f"The pretrained model starts from {start.words}, which {lack}. "
                "Check that none of its subjects is in this study."
            )
        start = start.earlier
    return None


def choose_start(data: Dataset, tuning: Tuning) -> Start:
    """The starting model for these windows. It is not known to have learnt from any of their nights."""
    if data.level != "window" or data.n_classes != 2:
        raise NoStartError("it needs windows with two classes")
    seen = {*tuning.without, *cohorts_in(data)}
    return _saved(data, tuning, seen) if tuning.start else _shipped(data, seen)


def _saved(data: Dataset, tuning: Tuning, seen: set[str]) -> SavedStart:
    try:
        start = SavedStart(load_model(Path(tuning.start or ""), tuning.trusted_types))
    except InputError as error:
        raise InputError(f"params.yaml: the start of a pretrained model cannot be used. {error}") from error
    if (start.model.level, start.model.class_names) != ("window", data.classes):
        raise NoStartError(f"{start.words} does not tell {' from '.join(data.classes[::-1])} windows")
    if absent := [name for name in start.model.columns if name not in data.columns]:
        raise NoStartError(f"the feature set lacks {absent[0]}, which {start.words} takes")
    if both := sorted(seen & set(start.studies)):
        raise NoStartError(f"{start.words} has learnt from {', '.join(both)}, which is part of this study")
    require_strangers(start, data)
    return start


def _shipped(data: Dataset, seen: set[str]) -> ShippedStart:
    if not data.of_ahi or data.classes != APNEA_CLASSES:
        raise NoStartError("the shipped models find apnea, and this target is another")
    steps_s = data.windows.sort_values("onset_s").groupby("recording")["onset_s"].diff()
    if not np.isclose(steps_s.median(), MINUTE_S):
        raise NoStartError("the shipped models take consecutive windows of 60 s")
    groups = [
        name for name in GROUP_BY_SENSOR.values() if set(load_shipped(name).columns) <= set(data.columns)
    ]
    if not groups:
        raise NoStartError(
            "the shipped models need all the features of `spo2`, or of `heart` from beat times"
        )
    models = [model for group in groups if (model := load_without(group, seen))]
    if not models:
        raise NoStartError(
            f"every shipped model for these features has learnt from {', '.join(sorted(seen & set(STUDIES)))}"
        )
    counts = [np.isfinite(data.x[:, data.columns.index(f"{one.group}.log_spread")]).sum() for one in models]
    return ShippedStart(models[int(np.argmax(np.array(counts) >= _SPO2_SHARE * max(counts)))])
