"""Standard errors from leaving out one subject at a time, and the confidence intervals built on them.

One person's windows and nights are far from independent, so the subject is the unit. Nothing here is
random: an interval can be recomputed from ``predictions.parquet`` alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from apnealab.core.recording import Array

#: From sums over rows, along the last axis, to named metrics.
Metrics = Callable[[Array], Mapping[str, Array]]
#: The scale on which an interval is symmetric: for any number, for one above 0, in 0 to 1, or in -1 to 1.
Scale = Literal["plain", "log", "logit", "fisher"]
Limits = tuple[float, float]
#: The probability beyond each limit of a 95% interval.
TAIL = 0.025
NO_LIMITS = (math.nan, math.nan)
#: A standard error below this is rounding.
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class Estimate:
    """A metric on all subjects, and without each of them in turn (Efron and Tibshirani, 1993)."""

    value: float
    left_out: Array

    @property
    def error(self) -> float:
        """The standard error. It is NaN if the metric is undefined without some subject."""
        n = len(self.left_out)
        return float(np.sqrt((n - 1) * self.left_out.var())) if n > 1 else math.nan

    @property
    def p_above_zero(self) -> float:
        """The one-sided p-value, by Student's t. NaN for a metric that no subject moves."""
        from scipy.special import stdtr

        return (
            float(stdtr(len(self.left_out) - 1, -self.value / self.error)) if self.error > _TINY else math.nan
        )

    def less(self, other: Estimate) -> Estimate:
        """The paired difference, for two runs on the same subjects."""
        return Estimate(self.value - other.value, self.left_out - other.left_out)

    def limits(self, scale: Scale = "plain", tail: float = TAIL, inflation: float = 1) -> Limits:
        """Student's t interval, carried to ``scale`` by the delta method so that no limit is impossible.

        ``inflation`` multiplies the variance. A metric that no subject moves has no interval, since that is
        no sign that it is certain.
        """
        from scipy.special import expit, logit

        value, error = self.value, self.error
        room = {"plain": 1, "log": value, "logit": value * (1 - value), "fisher": 1 - value**2}[scale]
        if not (error > _TINY and room > _TINY):
            return NO_LIMITS
        reach = _student(len(self.left_out) - 1, tail) * math.sqrt(inflation) * error / room
        scales = {"log": (np.log, np.exp), "logit": (logit, expit), "fisher": (np.arctanh, np.tanh)}
        there, back = scales.get(scale, (float, float))
        return float(back(there(value) - reach)), float(back(there(value) + reach))


def jackknife(metrics: Metrics, sums: Array) -> dict[str, Estimate]:
    """``sums`` has a row for each subject."""
    total = sums.sum(axis=0)
    found = metrics(np.vstack([total, total - sums]) if len(sums) > 1 else sums)
    return {name: Estimate(float(values[0]), values[1:]) for name, values in found.items()}


def clopper_pearson(successes: float, trials: float, tail: float = TAIL) -> Limits:
    """The exact binomial interval (Clopper and Pearson, 1934). The counts need not be whole."""
    from scipy.special import betaincinv

    if not trials > 0:
        return NO_LIMITS
    failures = trials - successes
    low = betaincinv(successes, failures + 1, tail) if successes > 0 else 0
    high = betaincinv(successes + 1, failures, 1 - tail) if failures > 0 else 1
    return float(low), float(high)


def proportion_limits(successes: Array, trials: Array) -> Limits:
    """For a proportion pooled over subjects, from each subject's counts.

    With one trial a subject this is Clopper and Pearson's interval. Otherwise it is that interval at the
    effective sample size (Korn and Graubard, 1998). A proportion of 0 or 1 shows nothing of how alike a
    subject's trials are, so each subject then counts as one.
    """
    successes, trials = successes[trials > 0], trials[trials > 0]
    subjects, rows = len(trials), trials.sum()
    if rows == subjects:
        return clopper_pearson(successes.sum(), rows)
    if subjects < 2:
        return NO_LIMITS
    share = successes.sum() / rows
    if share in (0, 1):
        return clopper_pearson(share * subjects, subjects)
    error = Estimate(share, (successes.sum() - successes) / (rows - trials)).error
    effective = share * (1 - share) / max(error, _TINY) ** 2
    effective = min(rows, effective * (_student(rows - 1) / _student(subjects - 1)) ** 2)
    return clopper_pearson(share * effective, effective)


def sums_by(subject: Array, columns: Array) -> Array:
    """A row for each subject number, with the sums of its rows of ``columns``."""
    return np.column_stack([np.bincount(subject, column) for column in columns.T])


def _student(freedom: float, tail: float = TAIL) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 1 - tail))
