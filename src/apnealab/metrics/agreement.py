"""How well an estimated index agrees with its reference."""

import math

import numpy as np
from numpy.typing import ArrayLike

from apnealab.recording import ratio

METRICS = ("mae", "rmse", "correlation", "icc", "concordance", "bias", "limit_low", "limit_high")


def agreement(reference: ArrayLike, estimate: ArrayLike) -> dict[str, float]:
    """Errors, Pearson's r, ICC(A,1), Lin's concordance, and Bland and Altman's bias and 95% limits.

    Bias is estimate less reference. A pair with a missing side is left out; what is undefined is NaN.
    """
    x, y = np.asarray(reference, dtype=float), np.asarray(estimate, dtype=float)
    paired = np.isfinite(x) & np.isfinite(y)
    x, y = x[paired], y[paired]
    n = len(x)
    scores = dict.fromkeys(METRICS, math.nan)
    if n == 0:
        return scores
    error = y - x
    bias = float(error.mean())
    scores.update(mae=float(np.abs(error).mean()), rmse=math.sqrt(error @ error / n), bias=bias)
    if n == 1:
        return scores

    # Subtracting a member first makes a constant's deviations exactly 0, which its mean alone does not.
    x, y = x - x[0], y - y[0]
    x, y = x - x.mean(), y - y.mean()
    xx, yy, xy = float(x @ x), float(y @ y), float(x @ y)
    error_variance = float(error.var(ddof=1))
    # The mean squares of a two-way analysis of variance with two raters (McGraw and Wong, 1996).
    subjects, raters, residual = (xx + yy + 2 * xy) / (2 * (n - 1)), n * bias**2 / 2, error_variance / 2
    reach = 1.96 * math.sqrt(error_variance)
    return scores | {
        "correlation": ratio(xy, math.sqrt(xx * yy)),
        "icc": ratio(subjects - residual, subjects + residual + 2 * (raters - residual) / n),
        "concordance": ratio(2 * xy, xx + yy + n * bias**2),
        "limit_low": bias - reach,
        "limit_high": bias + reach,
    }
