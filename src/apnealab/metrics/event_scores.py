"""The scores of a run that finds events. Its predictions are each night's counts from ``score_night``."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from apnealab.core.recording import EVENT_CLASSES, Array
from apnealab.metrics.detection import KIND_CELLS
from apnealab.metrics.intervals import Scorer, Tally, subjects_of
from apnealab.metrics.jackknife import Estimate, sums_by
from apnealab.metrics.matching import f1_of

_SUMMED = ["matched", "reference_events", "detections", "matched_by_chance", "matched_kinds_right"]
_CELLS = [f"matched_{name}" for name in KIND_CELLS]
NIGHT_COUNTS = (*_SUMMED, *_CELLS, "apneas", "detected_apneas", "reference_per_hour", "detected_per_hour")


def _metrics(sums: Array) -> Mapping[str, Array]:
    matched, scored, detected, by_chance, kinds_right = sums.T
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            "f1": f1_of(sums),
            "chance_f1": f1_of(np.column_stack([by_chance, scored, detected])),
            "sensitivity": matched / scored,
            "ppv": matched / detected,
            "kind_accuracy": kinds_right / matched,
        }


@dataclass(frozen=True)
class EventScorer(Scorer):
    """Events are matched one to one, and pooled over the nights."""

    @property
    def metric(self) -> str:
        return "f1"

    @property
    def compared(self) -> tuple[str, ...]:
        return ("f1",)

    def main_tally(self, table: pd.DataFrame, subject: Array) -> Tally:
        return Tally(_metrics, sums_by(subject, table[_SUMMED].to_numpy(float)))

    def chance(self, table: pd.DataFrame) -> Estimate:
        return self.main_tally(table, subjects_of(table)[0]).estimates()["chance_f1"]

    def summary(self, predictions: pd.DataFrame) -> dict[str, float]:
        tally = self.main_tally(predictions, subjects_of(predictions)[0])
        return {
            name + suffix: value
            for name, one in tally.estimates().items()
            for suffix, value in zip(
                ("", "_ci_low", "_ci_high"), (one.value, *tally.limits(name, one)), strict=True
            )
        }

    def by_subject(self, predictions: pd.DataFrame) -> pd.DataFrame:
        subject, names = subjects_of(predictions)
        sums = self.main_tally(predictions, subject).sums
        counts = dict(zip(_SUMMED[:3], sums.T, strict=False))
        return pd.DataFrame({"subject": names, "rows": np.bincount(subject), **counts, **_metrics(sums)})

    def confusion(self, predictions: pd.DataFrame) -> pd.DataFrame:
        """A miss is an event called normal, and a false alarm the reverse.

        Normal time is no event to count.
        """
        total = predictions[list(NIGHT_COUNTS)].sum()
        counts = np.zeros((3, 3), int)
        counts[1:, 1:] = total[_CELLS].to_numpy().reshape(2, 2)
        scored = np.array([total["apneas"], total["reference_events"] - total["apneas"]])
        called = np.array([total["detected_apneas"], total["detections"] - total["detected_apneas"]])
        counts[1:, 0], counts[0, 1:] = (
            scored - counts[1:, 1:].sum(axis=1),
            called - counts[1:, 1:].sum(axis=0),
        )
        columns = {f"predicted {name}": counts[:, place] for place, name in enumerate(EVENT_CLASSES)}
        return pd.DataFrame({"truth": EVENT_CLASSES, **columns})
