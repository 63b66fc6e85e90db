"""From a yes/no model's scores to probabilities, answers and a night's AHI.

Everything here is learnt from inner predictions. No weight may be negative: leaving subjects out makes a
model with no signal score below chance, and a free sign would turn that into a score above it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from apnealab.core.recording import Array
from apnealab.models.datasets.dataset import Dataset
from apnealab.models.prediction.decoder import best_threshold
from apnealab.settings.learning import ValidationSettings
from apnealab.settings.project import MIN_SUBJECTS

#: Keeps a unanimous vote from becoming infinite log odds.
_SHRINK = 0.01
#: The AHI counts windows above this, whatever operating point the answers use.
LIKELY = 0.5


@dataclass(frozen=True)
class Decision:
    #: The widths, in windows, of the smoothed copies of the log odds.
    widths: tuple[float, ...] = ()
    #: The intercept, then a weight for the log odds and for each copy. With none, scores pass unchanged.
    weights: tuple[float, ...] = ()
    #: A probability above this is positive. In a model of events, this is the decoder's threshold.
    threshold: float = 0.5
    #: The AHI as a polynomial, lowest power first, in the share of a night's windows that are likely apnea.
    ahi_curve: tuple[float, ...] = ()
    #: The largest share that the curve was fitted to. Models of formats 1 to 3 do not say.
    largest_share: float = 1.0

    def probability(self, scores: Array, rows: pd.DataFrame) -> Array:
        if not self.weights:
            return scores[:, 1]
        return _logistic((_evidence(scores, rows, self.widths) * self.weights).sum(axis=1))

    def ahi(self, share: Array | float) -> Array:
        """The curve could go anywhere beyond what it has seen, so there an apnea minute adds one event."""
        seen = np.minimum(share, self.largest_share)
        return np.polynomial.polynomial.polyval(seen, self.ahi_curve) + 60 * (share - seen)

    @staticmethod
    def calibrates(data: Dataset, settings: ValidationSettings) -> bool:
        return settings.calibration == "all" or (settings.calibration, data.level) == ("windows", "window")

    @classmethod
    def is_learnt(cls, data: Dataset, settings: ValidationSettings) -> bool:
        """Whether ``learn`` can take anything from the inner predictions."""
        wanted = cls.calibrates(data, settings) or settings.sensitivity or data.level == "window"
        return data.level == "event" or (data.n_classes == 2 and bool(wanted))

    @classmethod
    def learn(cls, data: Dataset, inner: Array, scores: Array, settings: ValidationSettings) -> Decision:
        """From the rows that the mask ``inner`` marks. ``scores`` goes on to their unlabelled windows."""
        if data.level == "event":
            return cls(threshold=best_threshold(data.where(inner), scores))
        predicted, truth = data.spread(inner), data.y[inner]
        rows, labelled = data.windows[predicted], slice(len(truth))
        decision = cls()
        if data.n_classes != 2 or len(np.unique(truth)) < 2:
            return decision
        if cls.calibrates(data, settings):
            widths = settings.smoothing_windows if data.level == "window" else ()
            decision = cls(widths, _logistic_weights(_evidence(scores, rows, widths)[labelled], truth))
        probability = decision.probability(scores, rows)
        if settings.sensitivity:
            positives = np.sort(probability[labelled][truth == 1])
            may_miss = int(len(positives) * (1 - settings.sensitivity) + 1e-9)
            decision = replace(decision, threshold=float(np.nextafter(positives[may_miss], -1)))
        if data.of_ahi and data.classes == ("normal", "apnea") and data.level == "window":
            nights = night_shares(rows, probability, data.windows_with_signal[predicted])
            if curve := _rising_curve(nights := nights.dropna()):
                decision = replace(decision, ahi_curve=curve, largest_share=float(nights["share"].max()))
        return decision


def night_shares(rows: pd.DataFrame, probability: Array, with_signal: Array) -> pd.DataFrame:
    """Each recording's ``subject``, ``ahi`` and ``share`` of likely apnea among its windows with signal."""
    nights = rows.assign(share=np.where(with_signal, probability > LIKELY, np.nan)).groupby(
        "recording", sort=False
    )
    return nights.agg({"subject": "first", "ahi": "first", "share": "mean"}).reset_index()


def _logistic(log_odds: Array) -> Array:
    return np.exp(-np.logaddexp(0, -log_odds))


def _evidence(scores: Array, rows: pd.DataFrame, widths: tuple[float, ...]) -> Array:
    """A column of ones, the log odds, and its smoothed copies. Smoothing never crosses recordings."""
    from scipy.ndimage import gaussian_filter1d

    log_odds = np.log((scores[:, 1] + _SHRINK) / (scores[:, 0] + _SHRINK))
    evidence = np.column_stack([np.ones(len(rows)), *[log_odds] * (1 + len(widths))])
    for night in rows.groupby("recording").indices.values() if widths else ():
        in_order = night[np.argsort(rows["onset_s"].to_numpy()[night], kind="stable")]
        for column, width in enumerate(widths, start=2):
            evidence[in_order, column] = gaussian_filter1d(log_odds[in_order], width, mode="reflect")
    return evidence


def _logistic_weights(evidence: Array, truth: Array) -> tuple[float, ...]:
    """Platt scaling with a mild pull toward leaving the scores as they are."""
    from scipy.optimize import minimize

    unchanged = np.eye(evidence.shape[1])[1]

    def loss(weights: Array) -> tuple[float, Array]:
        log_odds, change = evidence @ weights, weights - unchanged
        value = np.sum(np.logaddexp(0, log_odds) - truth * log_odds) + change @ change / 2
        return value / len(truth), (evidence.T @ (_logistic(log_odds) - truth) + change) / len(truth)

    bounds = [(None, None)] + [(0, None)] * (len(unchanged) - 1)
    return tuple(minimize(loss, unchanged, jac=True, method="L-BFGS-B", bounds=bounds).x.tolist())


def _rising_curve(nights: pd.DataFrame) -> tuple[float, ...]:
    from scipy.optimize import nnls

    if len(nights) < MIN_SUBJECTS:
        return ()
    powers = np.vander(nights["share"].to_numpy(), 3, increasing=True)
    return tuple(nnls(powers, nights["ahi"].to_numpy())[0].tolist())
