"""Metrics of a predictions table, with 95% intervals from resampling its subjects.

Windows of one person are far from independent, so resampling windows would give intervals that are much
too narrow. The same seed draws the same subjects, which pairs the resamples of two runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from apnealab.metrics.agreement import agreement
from apnealab.metrics.classification import class_metrics, confusion, mean_of_defined, weighted_auc
from apnealab.recording import Array
from apnealab.severity import SEVERITIES, SEVERITY_BOUNDS, severity

#: An interval needs the metric to be defined in at least this share of the resamples.
_MIN_DEFINED_SHARE = 0.5


@dataclass(frozen=True)
class Scorer:
    #: Empty where the predictions are estimates of the AHI.
    classes: Sequence[str]
    ahi_boundary: str = "at_or_above"
    resamples: int = 1000
    seed: int = 0

    def resampled(self, predictions: pd.DataFrame) -> dict[str, Array]:
        """Each metric on all subjects, followed by its value in each resample of them."""
        subject, names = pd.factorize(predictions["subject"], sort=True)
        everyone = np.ones(len(names), int)
        draws = np.random.default_rng(self.seed).multinomial(
            len(names), everyone / len(names), self.resamples
        )
        metrics = self._of_classes if self.classes else self._of_estimates
        return metrics(predictions, subject, np.vstack([everyone, draws]))

    def summary(self, predictions: pd.DataFrame) -> dict[str, float]:
        """Each metric under its name, with its interval under ``<name>_ci_low`` and ``<name>_ci_high``."""
        return {
            name + suffix: value
            for name, values in self.resampled(predictions).items()
            for suffix, value in zip(("", "_ci_low", "_ci_high"), interval(values), strict=True)
        }

    def by_subject(self, predictions: pd.DataFrame) -> pd.DataFrame:
        once = replace(self, resamples=0)
        return pd.DataFrame(
            {"subject": subject, "rows": len(own)} | {name: v[0] for name, v in once.resampled(own).items()}
            for subject, own in predictions.groupby("subject")
        )

    def confusion(self, predictions: pd.DataFrame) -> pd.DataFrame:
        """Counts, with a row for each true class. Estimates are counted by their severity."""
        names = self.classes or SEVERITIES
        counts = pd.DataFrame(confusion(*self._numbers(predictions), len(names)))
        counts.columns = [f"predicted {name}" for name in names]
        return pd.DataFrame({"truth": names}).join(counts)

    def _numbers(self, predictions: pd.DataFrame) -> tuple[Array, Array]:
        def numbers(values: pd.Series) -> Array:
            if not self.classes:
                return severity(values.to_numpy(), self.ahi_boundary)
            return (
                pd.Index(self.classes).get_indexer(values) if len(self.classes) > 2 else values.to_numpy(int)
            )

        return numbers(predictions["truth"]), numbers(predictions["prediction"])

    def _of_classes(self, table: pd.DataFrame, subject: Array, drawn: Array) -> dict[str, Array]:
        """``drawn`` has a row per resample, which says how often it holds each subject."""
        truth, prediction = self._numbers(table)
        metrics = _counted(truth, prediction, len(self.classes), subject, drawn)
        binary = len(self.classes) == 2
        columns = {1: "probability"} if binary else dict(enumerate(f"score_{name}" for name in self.classes))
        areas = [weighted_auc(truth == number, table[name].to_numpy()) for number, name in columns.items()]
        metrics["auc"] = mean_of_defined(np.array([[area(row[subject]) for area in areas] for row in drawn]))
        if binary:
            errors = np.bincount(subject, (table["probability"].to_numpy() - truth) ** 2)
            metrics["brier"] = drawn @ errors / (drawn @ np.bincount(subject))
        return metrics

    def _of_estimates(self, table: pd.DataFrame, subject: Array, drawn: Array) -> dict[str, Array]:
        pairs = table[["truth", "prediction"]].to_numpy(dtype=float)
        results = [agreement(*pairs.repeat(row[subject], axis=0).T) for row in drawn]
        metrics = {name: np.array([result[name] for result in results]) for name in results[0]}
        truth, prediction = self._numbers(table)
        graded = _counted(truth, prediction, len(SEVERITIES), subject, drawn)
        metrics |= {f"severity_{name}": graded[name] for name in ("accuracy", "kappa")}
        for grade, bound in enumerate(SEVERITY_BOUNDS):
            screened = _counted(1 * (truth > grade), 1 * (prediction > grade), 2, subject, drawn)
            metrics |= {f"{name}_at_{bound}": screened[name] for name in ("sensitivity", "specificity")}
        return metrics


def _counted(
    truth: Array, prediction: Array, n_classes: int, subject: Array, drawn: Array
) -> dict[str, Array]:
    matrices = np.zeros((drawn.shape[1], n_classes, n_classes))
    np.add.at(matrices, (subject, truth, prediction), 1)
    return class_metrics(np.tensordot(drawn, matrices, 1))


def interval(values: Array) -> tuple[float, float, float]:
    """The estimate and its percentile interval, from one of the arrays that ``resampled`` gives."""
    draws = values[1:][np.isfinite(values[1:])]
    if np.isnan(values[0]) or len(draws) <= _MIN_DEFINED_SHARE * (len(values) - 1):
        return float(values[0]), np.nan, np.nan
    low, high = np.percentile(draws, [2.5, 97.5])
    return float(values[0]), float(low), float(high)
