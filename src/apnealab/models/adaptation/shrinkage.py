"""Corrections to a starting model, each with a normal prior that is centred on no change.

This is maximum a posteriori adaptation (Chelba and Acero, 2004). The evidence is counted in subjects, so
a few subjects move little but the intercept, and some dozens also move the features' weights. The priors'
widths were chosen on the public cohorts, each held out from its starting model in turn.
"""

import numpy as np
import pandas as pd

from apnealab.core.recording import Array
from apnealab.models.prediction.ahi_range import from_root, root
from apnealab.signals.window_maths import blurred

#: The priors' deviations on the log odds, for the columns of ``context``.
_CONTEXT_SD = (1.0, 0.3, 0.15, 0.15, 0.15, 0.15, 0.15, 1.0, 1.0)
N_CONTEXT = len(_CONTEXT_SD)
#: The same for a standardised feature's weight, and for a training subject's own intercept.
_FEATURE_SD, _SUBJECT_SD = 0.1, 1.0
#: One subject's windows are so alike that together they count as this many independent ones.
_WINDOWS_PER_SUBJECT = 30
_SMOOTHING_WINDOWS = (3, 10)
#: People are mostly awake for about this long at each end of a recording.
_SETTLING_S = 20 * 60
#: On the scale of ``ahi_range.root``: the deviations of a night's error, and of the shift and slope.
_NIGHT_SD, _SHIFT_SD, _SLOPE_SD = 0.8, 0.5, 0.2
#: The slope turns about this AHI.
_PIVOT_PER_H = 20.0
_THRESHOLDS = np.linspace(0.2, 0.7, 51)


def logistic(log_odds: Array) -> Array:
    return np.exp(-np.logaddexp(0, -np.nan_to_num(log_odds))) + 0 * log_odds


def context(log_odds: Array, onset_s: Array) -> Array:
    """For one night in order: ones, the log odds, how its surroundings differ, and nearness to each end."""
    known = log_odds[np.isfinite(log_odds)]
    padded = np.pad(log_odds, 1, constant_values=np.nan)
    smoothed = [blurred(log_odds, width) for width in _SMOOTHING_WINDOWS]
    around = [
        other - log_odds for other in (padded[:-2], padded[2:], *smoothed, known.sum() / max(len(known), 1))
    ]
    ends = [np.exp(-np.abs(onset_s - end_s) / _SETTLING_S) for end_s in onset_s[[0, -1]]]
    return np.nan_to_num(np.column_stack([np.ones(len(log_odds)), log_odds, *around, *ends]))


def subject_weights(subjects: Array) -> Array:
    """A weight for each row, such that each subject's add up to 1."""
    return 1 / np.bincount(subjects)[subjects]


def corrections(log_odds: Array, inputs: Array, truth: Array, subjects: Array) -> Array:
    """What to add to the log odds for each column of ``inputs``: those of ``context``, then the features.

    A logistic regression with the starting log odds as its offset. Each subject has a random intercept,
    which a new subject does not get, so that one odd sleeper moves little else.
    """
    from scipy.optimize import minimize

    n_inputs = inputs.shape[1]
    if not len(truth):
        return np.zeros(n_inputs)
    subjects = pd.factorize(subjects)[0]
    weights, n_subjects = _WINDOWS_PER_SUBJECT * subject_weights(subjects), subjects.max() + 1
    prior_sd = np.concatenate(
        [_CONTEXT_SD, [_FEATURE_SD] * (n_inputs - N_CONTEXT), [_SUBJECT_SD] * n_subjects]
    )
    # Each unknown is in units of about its standard error, in which the search needs few steps.
    information = np.append(np.einsum("i,ij,ij->j", weights, inputs, inputs), np.bincount(subjects, weights))
    unit = (information / 4 + prior_sd**-2) ** -0.5

    def loss(scaled: Array) -> tuple[float, Array]:
        changes = scaled * unit
        adapted = log_odds + inputs @ changes[:n_inputs] + changes[n_inputs:][subjects]
        softplus = np.logaddexp(0, adapted)
        errors = weights * (np.exp(adapted - softplus) - truth)
        value = weights @ (softplus - truth * adapted) + np.sum((changes / prior_sd) ** 2) / 2
        return value, unit * (
            np.append(errors @ inputs, np.bincount(subjects, errors)) + changes / prior_sd**2
        )

    found = minimize(loss, np.zeros(len(unit)), jac=True, method="L-BFGS-B", options={"gtol": 0.01})
    return np.asarray(found.x * unit)[:n_inputs]


def threshold(probability: Array, truth: Array, subjects: Array, sensitivity: float | None) -> float:
    """The one that gives this sensitivity, or else the best kappa that the probabilities lead one to expect.

    The expected kappa varies much less between small studies than the observed one does.
    """
    if sensitivity and len(positives := np.sort(probability[truth == 1])):
        return float(np.nextafter(positives[int(len(positives) * (1 - sensitivity) + 1e-9)], -1))
    if not len(truth):
        return 0.5
    weights = subject_weights(subjects) / len(np.unique(subjects))
    called = probability > _THRESHOLDS[:, None]
    prevalence, share, both = weights @ probability, called @ weights, called @ (weights * probability)
    kappa = (both - prevalence * share) / (prevalence + share - 2 * prevalence * share)
    return float(_THRESHOLDS[kappa.argmax()]) if kappa.max() > 1e-9 else 0.5


def ahi_line(estimated: Array, scored: Array, subjects: Array) -> Array:
    """The shift and the change of slope that bring training nights' estimates towards their scored AHIs."""
    from sklearn.linear_model import Ridge

    if not len(scored):
        return np.zeros(2)
    prior_sd = np.array([_SHIFT_SD, _SLOPE_SD])
    ridge = Ridge(_NIGHT_SD**2, fit_intercept=False)
    ridge.fit(_terms(estimated) * prior_sd, root(scored) - root(estimated), subject_weights(subjects))
    # A higher estimate must never give a lower AHI.
    return np.maximum(ridge.coef_ * prior_sd, [-np.inf, -1])


def rescaled(ahi: float, line: Array) -> float:
    return float(from_root(root(ahi) + _terms(np.array([ahi]))[0] @ line))


def _terms(ahi: Array) -> Array:
    return np.column_stack([np.ones(len(ahi)), root(ahi) - root(_PIVOT_PER_H)])
