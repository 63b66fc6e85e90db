"""A fitted model with its decision rule, and the tables that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from apnealab.core.recording import Array
from apnealab.models.datasets.dataset import Dataset
from apnealab.models.families import family
from apnealab.models.fitting.fitted import Fitted, answers
from apnealab.models.prediction import decoder
from apnealab.models.prediction.decision import LIKELY, Decision

if TYPE_CHECKING:
    from sklearn.pipeline import Pipeline


class Tested(NamedTuple):
    """What a model makes of held-out rows. A table that does not apply is empty."""

    #: A row for each labelled row or, in a model of events, each night's counts.
    predictions: pd.DataFrame
    #: The AHI of each night, from its windows or events.
    estimates: pd.DataFrame
    events: pd.DataFrame = pd.DataFrame()


def class_values(numbers: Array, classes: tuple[str, ...]) -> Array:
    """Several classes go by their names. Two are 0 and 1."""
    return np.array(classes, dtype=object)[numbers] if len(classes) > 2 else numbers


@dataclass(frozen=True, eq=False)
class Predictor:
    fitted: Fitted
    decision: Decision
    classes: tuple[str, ...]

    @property
    def calibrated(self) -> bool:
        """Without a fitted calibration, ``probability`` is only a score between 0 and 1."""
        return bool(self.decision.weights)

    @property
    def uses_neighbours(self) -> bool:
        """A window's answer depends on the windows around it, as it does in every whole-night family."""
        return bool(self.decision.widths) or hasattr(family(self.fitted.family), "adapter")

    def predict(self, x: Array, rows: pd.DataFrame) -> pd.DataFrame:
        """``prediction``, with ``probability`` for two classes, or a ``score_<class>`` each for more."""
        return self._decide(self.fitted.scores(x), rows)

    def _decide(self, scores: Array, rows: pd.DataFrame) -> pd.DataFrame:
        if len(self.classes) == 2:
            probability = self.decision.probability(scores, rows)
            positive = (probability > self.decision.threshold).astype(int)
            return pd.DataFrame({"prediction": positive, "probability": probability})
        by_class = {f"score_{name}": scores[:, number] for number, name in enumerate(self.classes)}
        chosen = answers(scores, self.fitted.family)
        return pd.DataFrame({"prediction": class_values(chosen, self.classes), **by_class})

    def ahi(self, probability: Array, x: Array | None) -> float | None:
        """One night's AHI, from its windows' features and probabilities, which are NaN without signal."""
        known = probability[np.isfinite(probability)]
        if not (self.decision.ahi_curve and len(known)):
            return None
        return float(self.decision.ahi(float(np.mean(known > LIKELY))))

    def pipeline(self, columns: Sequence[str]) -> "Pipeline":
        from apnealab.models.saving.pipelines import pipeline_of

        return pipeline_of(self.fitted, columns)

    def save(self, folder: Path) -> None:
        """A subclass writes here whatever it needs beside the model's usual files."""

    def test(self, data: Dataset, scores: Array | None = None) -> Tested:
        """Predictions beside the truth: for each labelled row, and each night's AHI if the model gives one.

        Folds that share this decision rule bring their own ``scores``, for all of ``data.windows``.
        """
        windows = data.windows
        if data.level == "event":
            scores = self.fitted.scores(data.features()) if scores is None else scores
            return Tested(
                *decoder.tables_of(data, decoder.found_events(data, scores, self.decision.threshold))
            )
        predicted = (
            self.predict(data.features(), windows) if scores is None else self._decide(scores, windows)
        )
        rows = data.rows.drop(columns=["ahi", "site"], errors="ignore")
        rows = rows.assign(truth=class_values(data.y, self.classes)).join(predicted)
        if not (data.of_ahi and data.level == "window" and "probability" in predicted):
            return Tested(rows, pd.DataFrame())
        probability = np.where(data.windows_with_signal, predicted["probability"], np.nan)
        return Tested(rows, self._estimates(data, probability))

    def _estimates(self, data: Dataset, probability: Array) -> pd.DataFrame:
        nights = data.rows.drop_duplicates("recording")
        places = data.windows.groupby("recording").indices
        found = [
            self.ahi(probability[places[name]], data.features(places[name])) for name in nights["recording"]
        ]
        if all(one is None for one in found):
            return pd.DataFrame()
        estimates = nights[["recording", "subject"]].assign(
            truth=nights["ahi"], prediction=np.array(found, float)
        )
        return estimates.reset_index(drop=True).dropna()
