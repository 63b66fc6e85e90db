"""Metrics of a predictions table, with 95% intervals from resampling its subjects.

Windows of one person are far from independent, so resampling windows would give intervals that are much
too narrow. The same seed draws the same subjects, which pairs the resamples of two runs.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from apnealab.metrics.agreement import agreement
from apnealab.metrics.classification import class_metrics, mean_of_defined, weighted_auc
from apnealab.recording import Array

#: An interval needs the metric to be defined in at least this share of the resamples.
_MIN_DEFINED_SHARE = 0.5


def class_numbers(values: pd.Series, classes: Sequence[str]) -> Array:
    return pd.Index(classes).get_indexer(values) if len(classes) > 2 else values.to_numpy(dtype=int)


def resampled(
    predictions: pd.DataFrame, classes: Sequence[str], resamples: int, seed: int
) -> dict[str, Array]:
    """Each metric on all subjects, followed by its value in each resample of them."""
    subject, names = pd.factorize(predictions["subject"], sort=True)
    everyone = np.ones(len(names), int)
    draws = np.random.default_rng(seed).multinomial(len(names), everyone / len(names), resamples)
    return _metrics(predictions, classes, subject, np.vstack([everyone, draws]))


def by_subject(predictions: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    rows = [
        {"subject": subject, "rows": len(own)}
        | {name: values[0] for name, values in resampled(own, classes, 0, 0).items()}
        for subject, own in predictions.groupby("subject")
    ]
    return pd.DataFrame(rows)


def _metrics(table: pd.DataFrame, classes: Sequence[str], subject: Array, counts: Array) -> dict[str, Array]:
    """``counts`` has a row per resample, which says how often each subject was drawn."""
    if not classes:
        pairs = table[["truth", "prediction"]].to_numpy(dtype=float)
        results = [agreement(*pairs.repeat(drawn[subject], axis=0).T) for drawn in counts]
        return {name: np.array([result[name] for result in results]) for name in results[0]}
    truth, prediction = (class_numbers(table[column], classes) for column in ("truth", "prediction"))
    matrices = np.zeros((counts.shape[1], len(classes), len(classes)))
    np.add.at(matrices, (subject, truth, prediction), 1)
    metrics = class_metrics(np.tensordot(counts, matrices, 1))
    columns = {1: "probability"} if len(classes) == 2 else {n: f"score_{c}" for n, c in enumerate(classes)}
    areas = [weighted_auc(truth == number, table[column].to_numpy()) for number, column in columns.items()]
    metrics["auc"] = mean_of_defined(np.array([[area(drawn[subject]) for area in areas] for drawn in counts]))
    if len(classes) == 2:
        errors = np.bincount(subject, (table["probability"].to_numpy() - truth) ** 2)
        metrics["brier"] = counts @ errors / (counts @ np.bincount(subject))
    return metrics


def interval(values: Array) -> tuple[float, float, float]:
    """The estimate and its percentile interval, from one of the arrays that ``resampled`` gives."""
    draws = values[1:][np.isfinite(values[1:])]
    if np.isnan(values[0]) or len(draws) <= _MIN_DEFINED_SHARE * (len(values) - 1):
        return float(values[0]), np.nan, np.nan
    low, high = np.percentile(draws, [2.5, 97.5])
    return float(values[0]), float(low), float(high)


def with_intervals(metrics: Mapping[str, Array]) -> dict[str, float]:
    """Each metric under its name, with its interval under ``<name>_ci_low`` and ``<name>_ci_high``."""
    return {
        name + suffix: value
        for name, values in metrics.items()
        for suffix, value in zip(("", "_ci_low", "_ci_high"), interval(values), strict=True)
    }
