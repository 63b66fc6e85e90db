"""The course of a night: whether a few of its features rise or fall from each window to the next.

It is taken from a table of features, so it is there where the signals are not, and it outlasts what changes
every sample: rounding, resampling, or a cut that moves the windows' borders. It holds no feature's value.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import fft

from apnealab.core.recording import Array

#: Of a night's windows, this many in the middle are kept.
_WINDOWS = 600
_FEATURES = 4
_SIGNS = np.array(list("-.+"))
#: A feature is passed over if its rises and falls correlate more than this with those of one already chosen.
_MOST_ALIKE = 0.3
#: So is one whose rise makes the next window's this sure. It follows the clock, which is the same for all.
_MOST_REGULAR = 0.5
#: Rises and falls further apart than this many windows are taken as independent.
_LAGS = 4
#: Fewer windows in common than this show nothing.
_LEAST_WINDOWS = 30
#: Standard deviations of chance agreement. Different nights of the public cohorts stay under 6.
LEAST_Z = 7.5


def telling_features(nights: Sequence[pd.DataFrame], columns: Sequence[str]) -> list[str]:
    """Columns that are unlike each other. The slowest come first, since a cut changes them least."""
    signs = np.concatenate([_middle(_signs(night, columns)) for night in nights])
    moving = np.abs(signs).sum(axis=0)
    slowness = (signs[1:] * signs[:-1]).sum(axis=0) / moving.clip(min=1)
    # One that mostly stands still, or only ever moves one way, is the same in everyone.
    usable = (moving > 0.7 * moving.max(initial=0)) & (np.abs(signs.sum(axis=0)) < 0.2 * moving)
    usable &= np.abs(slowness) < _MOST_REGULAR
    chosen: list[int] = []
    for place in np.argsort(-slowness, kind="stable"):
        if usable[place] and len(chosen) < _FEATURES:
            alike = np.abs(signs[:, place] @ signs[:, chosen]) / np.sqrt(moving[place] * moving[chosen])
            chosen += [place] if (alike < _MOST_ALIKE).all() else []
    return [columns[place] for place in chosen]


def course_of(night: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    """A text of ``+``, ``-`` and ``.`` for each column."""
    return ["".join(_SIGNS[signs.astype(int) + 1]) for signs in _middle(_signs(night, columns)).T]


def agreement(night: pd.DataFrame, columns: Sequence[str], courses: Sequence[Sequence[str]]) -> Array:
    """With each course, at the shift where it is best, in standard deviations of what chance gives.

    The variance is Bartlett's (1946) for the cross-correlation of two independent series, which allows for
    features that move slowly or together.
    """
    signs = _signs(night, columns)
    present = np.abs(signs).any(axis=1).astype(np.float32)
    if present.sum() < _LEAST_WINDOWS:
        return np.zeros(len(courses))
    size = 2 ** (len(signs) + _WINDOWS).bit_length()
    spectra, presence, covariances = _prepared(tuple(map(tuple, courses)), size)
    sums = fft.irfft(np.einsum("nfc,fc->nf", spectra, fft.rfft(signs, size, axis=0)), size)
    shared = fft.irfft(presence * fft.rfft(present, size), size).round()
    products = covariances * _covariances(signs)
    # Estimated terms can cancel, so it is never taken as less than that of features without memory.
    variance = np.maximum(products.sum(axis=(1, 2, 3)), np.trace(products[:, _LAGS], axis1=1, axis2=2))
    z = sums / np.sqrt((shared * variance[:, None]).clip(min=1))
    return np.where(shared >= _LEAST_WINDOWS, z, 0).max(axis=1)


def _middle(signs: Array) -> Array:
    return signs[max(0, len(signs) - _WINDOWS) // 2 :][:_WINDOWS]


def _signs(night: pd.DataFrame, columns: Sequence[str]) -> Array:
    """By window and column. A window that the table lacks keeps its place, if the table has ``onset_s``."""
    x = night.reindex(columns=columns).to_numpy(float)
    if "onset_s" in night and len(x) > 1:
        since_s = night["onset_s"].to_numpy(float) - night["onset_s"].min()
        if (step_s := np.median(np.diff(since_s))) > 0 and since_s.max() < 10 * len(x) * step_s:
            places = np.rint(since_s / step_s).astype(int)
            given, x = x, np.full((places.max() + 1, x.shape[1]), np.nan)
            x[places] = given
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.sign(np.diff(x, axis=0))).astype(np.float32)


def _covariances(signs: Array) -> Array:
    """By lag, feature and feature."""
    padded = np.pad(signs, ((_LAGS, _LAGS), (0, 0)))
    products = [signs.T @ padded[lag : lag + len(signs)] for lag in range(2 * _LAGS + 1)]
    return np.array(products) / max(1, np.abs(signs).any(axis=1).sum())


@lru_cache(maxsize=8)
def _prepared(courses: tuple[tuple[str, ...], ...], size: int) -> tuple[Array, Array, Array]:
    letters = np.array([[list(text.ljust(_WINDOWS, ".")) for text in course] for course in courses])
    signs = ((letters == "+").astype(np.float32) - (letters == "-")).transpose(0, 2, 1)
    present = np.abs(signs).any(axis=2).astype(np.float32)
    spectra, presence = (fft.rfft(series, size, axis=1).conj() for series in (signs, present))
    return spectra, presence, np.array([_covariances(night) for night in signs])
