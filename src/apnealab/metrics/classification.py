"""Scores for predicted classes. What is undefined is NaN, never 0.

The functions take whole stacks of confusion matrices, since a bootstrap needs thousands of them.
"""

from collections.abc import Callable

import numpy as np

from apnealab.recording import Array


def confusion(truth: Array, prediction: Array, n_classes: int) -> Array:
    """Counts, with a row for each true class."""
    return np.bincount(truth * n_classes + prediction, minlength=n_classes**2).reshape(n_classes, n_classes)


def _ratio(part: Array, whole: Array) -> Array:
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1), np.nan)


def mean_of_defined(values: Array) -> Array:
    return _ratio(np.nansum(values, axis=-1), np.isfinite(values).sum(axis=-1))


def kappa(counts: Array) -> Array:
    total = counts.sum(axis=(-2, -1)).astype(float)
    by_chance = (counts.sum(axis=-1).astype(float) * counts.sum(axis=-2)).sum(axis=-1)
    return _ratio(total * np.trace(counts, axis1=-2, axis2=-1) - by_chance, total**2 - by_chance)


def class_metrics(counts: Array) -> dict[str, Array]:
    """For two classes, the second is the positive one. For more, a rate is the mean over the classes."""
    hits = np.diagonal(counts, axis1=-2, axis2=-1)
    actual, called = counts.sum(axis=-1), counts.sum(axis=-2)
    total = actual.sum(axis=-1, keepdims=True)
    rejections = total - actual - called + hits
    by_class = {
        "sensitivity": _ratio(hits, actual),
        "specificity": _ratio(rejections, total - actual),
        "ppv": _ratio(hits, called),
        "npv": _ratio(rejections, total - called),
        "f1": _ratio(2 * hits, actual + called),
    }
    several_classes = (actual > 0).sum(axis=-1) > 1
    if counts.shape[-1] == 2:
        rates = {name: values[..., 1] for name, values in by_class.items()}
    else:
        occurs = actual + called > 0
        rates = {name: mean_of_defined(np.where(occurs, values, np.nan)) for name, values in by_class.items()}
    return {
        "accuracy": _ratio(hits.sum(axis=-1), total[..., 0]),
        "balanced_accuracy": np.where(several_classes, mean_of_defined(by_class["sensitivity"]), np.nan),
        **rates,
        "kappa": np.where(several_classes, kappa(counts), np.nan),
    }


def weighted_auc(positive: Array, score: Array) -> Callable[[Array], float]:
    """The area under the ROC curve as a function of the rows' weights, with the sorting done once."""
    levels, rank = np.unique(score, return_inverse=True)
    cell = 2 * rank + positive

    def area(weights: Array) -> float:
        negatives, positives = np.bincount(cell, weights, 2 * len(levels)).reshape(-1, 2).T
        pairs = negatives.sum() * positives.sum()
        return float(positives @ (negatives.cumsum() - negatives / 2) / pairs) if pairs else np.nan

    return area


def auc(positive: Array, score: Array) -> float:
    return weighted_auc(positive, score)(np.ones(len(score)))


def roc_curve(truth: Array, score: Array, max_points: int = 400) -> tuple[Array, Array]:
    """The false and true positive rates as the threshold falls."""
    levels, rank = np.unique(-score, return_inverse=True)
    counts = np.bincount(2 * rank + truth, minlength=2 * len(levels)).reshape(-1, 2).cumsum(axis=0)
    kept = np.unique(np.linspace(0, len(levels) - 1, max_points).round().astype(int))
    rates = np.vstack([(0, 0), _ratio(counts[kept], counts[-1])])
    return rates[:, 0], rates[:, 1]


def calibration_curve(truth: Array, probability: Array, bins: int) -> tuple[Array, Array]:
    """The mean probability and the share of positives, in bins with about equally many rows."""
    edges = np.quantile(probability, np.linspace(0, 1, bins + 1)[1:-1])
    _, member = np.unique(np.searchsorted(edges, probability), return_inverse=True)
    sizes = np.bincount(member)
    return np.bincount(member, probability) / sizes, np.bincount(member, truth) / sizes
