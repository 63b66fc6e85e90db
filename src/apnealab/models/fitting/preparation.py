"""What is done to the training rows before any family sees them."""

import numpy as np

from apnealab.core.recording import Array

_VALUES_AT_ONCE = 4_000_000


def standardise(x: Array, rows: Array, out: Array | None) -> tuple[Array, Array]:
    """Each column's centre and unit. ``out`` gets the rows after ``SimpleImputer`` and ``StandardScaler``."""
    centre, unit = np.empty((2, x.shape[1]))
    step = max(1, _VALUES_AT_ONCE // max(len(rows), 1))
    for first in range(0, x.shape[1], step):
        columns = slice(first, first + step)
        some = x[rows, columns].astype(float, copy=False)
        centre[columns], unit[columns] = _standardise_in_place(some)
        if out is not None:
            out[:, columns] = some
    return centre, unit


def standardise_channels(x: Array, rows: Array, out: Array, channels: int) -> tuple[Array, Array]:
    """The same for raw samples. All of a channel's share one centre and unit, which keeps its waveform."""
    out[:] = x[rows]
    centre, unit = _standardise_in_place(out.reshape(-1, channels))
    return np.resize(centre, x.shape[1]), np.resize(unit, x.shape[1])


def _standardise_in_place(x: Array) -> tuple[Array, Array]:
    missing = ~np.isfinite(x)
    x[missing] = 0
    centre = x.sum(axis=0) / np.maximum(len(x) - missing.sum(axis=0), 1)
    x -= centre
    x[missing] = 0
    unit = np.sqrt(np.einsum("ij,ij->j", x, x) / len(x))
    # A column that never varies in training says nothing, whatever value it takes later.
    unit[unit <= 1e-12 * np.abs(centre)] = np.inf
    x /= unit
    return centre, unit


def best_columns(x: Array, y: Array, n_classes: int, limit: int | None) -> Array:
    """The columns with the largest F statistic, which ranks as the variance that the target explains."""
    if not limit or x.shape[1] <= limit:
        return np.arange(x.shape[1])
    design = np.eye(n_classes)[y] / np.sqrt(np.bincount(y)) if n_classes else (y - y.mean())[:, None]
    explained = ((design.T @ x) ** 2).sum(axis=0)
    return np.sort(np.argsort(-explained, kind="stable")[:limit])


def class_weights(shares: Array, seen: Array, class_weight: object) -> Array | None:
    """A weight for each of the ``seen`` classes, from every class's share of the training rows."""
    if class_weight is None or not len(seen):
        return None
    if class_weight == "balanced":
        return 1 / len(seen) / shares[seen]
    if isinstance(class_weight, int | float) and class_weight > 0:
        return np.where(seen > 0, float(class_weight), 1.0)
    raise ValueError('class_weight must be "balanced", a number above 0 or null')
