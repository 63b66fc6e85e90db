"""Is there signal in a feature set? A permutation test that refits its learner (Ojala and Garriga, 2010).

Held-out predictions share their training data, so permuting labels against finished predictions gives too
many false claims. The learner has to be fitted again for every permutation. It is therefore one that is
named in advance and has its leave-one-subject-out errors in closed form: kernel ridge regression. Ridge
dilutes one good feature among many useless ones, so the best single feature is tested beside it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from apnealab.core.recording import Array
from apnealab.metrics.permutation import Shuffler, p_values

#: The test's cost grows with the cube of its rows, so a table is averaged down to this many.
MAX_ROWS = 1000
_PERMUTATIONS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Segments:
    """Cuts every subject's rows into equally many consecutive parts, so that subjects can trade labels."""

    subjects: pd.Index
    #: The rows, subject by subject, and where in that order each part starts and stops.
    order: Array
    starts: Array
    stops: Array

    @classmethod
    def of(cls, subject: pd.Series, in_time: bool, seed: int = 0) -> "Segments":
        """Windows are ``in_time``, and get as many parts as fit. A subject's nights are one part.

        Of more than ``MAX_ROWS`` subjects, that many are drawn at random.
        """
        numbers, names = pd.factorize(subject.astype(str), sort=True)
        sizes = np.bincount(numbers)
        kept = np.sort(np.random.default_rng(seed).permutation(len(names))[:MAX_ROWS])
        parts = min(MAX_ROWS // len(kept), int(np.median(sizes))) if in_time else 1
        edges = ((sizes.cumsum() - sizes)[:, None] + sizes[:, None] * np.arange(parts + 1) // parts)[kept]
        # A subject with fewer rows than parts repeats some.
        starts, stops = edges[:, :-1], np.maximum(edges[:, 1:], edges[:, :-1] + 1)
        return cls(pd.Index(names[kept]), numbers.argsort(kind="stable"), starts, stops)

    def means(self, values: Array) -> Array:
        """By subject, part and column. A part with no known value has NaN."""
        values = values[self.order]
        known = np.isfinite(values)
        edges = np.column_stack([self.starts.ravel(), self.stops.ravel()]).ravel()
        sums, counts = (
            np.add.reduceat(np.pad(one, ((0, 1), (0, 0))), edges, dtype=float)[::2]
            for one in (np.where(known, values, 0), known)
        )
        return (sums / np.where(counts, counts, np.nan)).reshape(*self.starts.shape, -1)


@dataclass(frozen=True, eq=False)
class Question:
    """Do these features predict these labels? Both are by subject, part and column."""

    subjects: pd.Index
    features: Array
    #: A column for each class, or one of ranks.
    labels: Array
    #: Each subject's site as a number, if labels are to stay within their site.
    sites: Array | None = None


def labels_of(truth: pd.Series, has_classes: bool) -> Array:
    """Two classes need one column, since the other mirrors it."""
    if not has_classes:
        return truth.rank().to_numpy(float)[:, None]
    columns = pd.get_dummies(truth).to_numpy(float)
    return columns[:, 1:] if columns.shape[1] == 2 else columns


def signal_p_values(found: Sequence[Array]) -> list[tuple[float, float]]:
    """From each question's ``statistics``, of which any may give the evidence: its p alone, and adjusted."""
    adjusted = p_values(np.concatenate(found))[1].reshape(len(found), -1).min(axis=1)
    return [
        (float(p_values(question)[1].min()), float(p)) for question, p in zip(found, adjusted, strict=True)
    ]


def standardised(features: Array) -> Array:
    """Constant columns go, and a missing value takes the mean. No label is seen, so the test stays exact."""
    known = np.isfinite(features)
    count, x = np.maximum(known.sum(axis=0), 1), np.where(known, features, 0)
    deviations = known * (x - x.sum(axis=0) / count)
    spread = np.sqrt(np.square(deviations).sum(axis=0) / count)
    varies = spread > 1e-12 * np.abs(x).max(axis=0)
    return np.asarray(deviations[:, varies] / spread[varies])


def kernels(z: Array) -> Iterator[Array]:
    """The linear kernel over the number of features, and a Gaussian kernel.

    The Gaussian's width is the median distance between rows (Gretton et al., 2012).
    """
    linear = z @ z.T / max(z.shape[1], 1)
    yield linear
    squared = linear.diagonal() + linear.diagonal()[:, None] - 2 * linear
    apart = squared[squared > 1e-12]
    yield np.exp(-squared / (2 * np.median(apart) if len(apart) else 1))


def held_out_errors(kernel: Array, subjects: int) -> Array:
    """The matrix that turns any labels into their errors under leave-one-subject-out ridge regression.

    The penalty is 1, and the intercept has none. Every subject has equally many consecutive rows.
    """
    inverse = np.linalg.inv(kernel + np.eye(len(kernel)))
    inverse -= np.outer(sums := inverse.sum(axis=0), sums / sums.sum())
    parts, each = len(kernel) // subjects, np.arange(subjects)
    subject_blocks = inverse.reshape(subjects, parts, subjects, parts)[each, :, each]
    return (np.linalg.inv(subject_blocks) @ inverse.reshape(subjects, parts, -1)).reshape(kernel.shape)


def statistics(question: Question, shuffler: Shuffler) -> Array:
    """Each kernel's cross-validated R², and the best single feature's R². A column is a permutation."""
    subjects, parts, _ = question.labels.shape
    orders = shuffler.orders(question.subjects, question.sites)
    labels = question.labels - question.labels.mean(axis=(0, 1))
    total = np.square(labels).sum() or 1
    z = standardised(question.features.reshape(subjects * parts, -1))
    errors = [held_out_errors(kernel, subjects).T for kernel in kernels(z)]
    found = []
    for batch in np.array_split(orders, -(-len(orders) // _PERMUTATIONS_AT_ONCE)):
        # By column of the labels, permutation and row.
        permuted = np.moveaxis(labels, -1, 0)[:, batch].reshape(-1, len(batch), len(z))
        ridge = [1 - np.square(permuted @ one).sum(axis=(0, 2)) / total for one in errors]
        single = np.square(permuted @ z).sum(axis=0).max(axis=1, initial=0) / len(z) / total
        found.append([*ridge, single])
    return np.concatenate(found, axis=1)
