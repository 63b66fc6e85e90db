"""The shipped models' regression, fitted to nights of one or more cohorts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from apnealab.models.shipped.model import ShippedModel, standardised, views, with_signal
from apnealab.settings.extraction import CONTEXT_MARK

#: These describe the beat-to-beat detail that a beat detector's errors change.
_FRAGILE_WORDS = ("breath", "rmssd", "coupling")
#: The level of SpO2 differs with the oximeter, the altitude and the lungs.
_LEFT_OUT = ("spo2.mean_5min_percent",)
#: A column this large is as good as free of the penalty.
_COHORT_SCALE = 15.0


@dataclass(frozen=True)
class Design:
    """What was chosen by held-out cohort. ``benchmarks/shipped_models.py`` scores the alternatives."""

    #: Of the squared weights of standardised features, beside the mean log loss.
    penalty: float
    #: The width of the features' blurred copy. With 0 there is none.
    blur_minutes: float
    #: The fragile features' penalty is this many times the others'.
    fragile_factor: float = 1.0
    #: Each person weighs the same, and not each minute.
    by_person: bool = True
    #: Each cohort gets an intercept of its own while fitting, so that no feature is learnt for telling a
    #: cohort of patients from one with controls. The model keeps their mean.
    cohort_intercepts: bool = True


DESIGNS = {"spo2": Design(0.1, blur_minutes=0.0), "heart": Design(0.02, blur_minutes=2.0, fragile_factor=15)}


@dataclass(frozen=True, eq=False)
class Night:
    study: str
    subject: str
    #: Every minute in order, with ``apnea`` and the features.
    minutes: pd.DataFrame
    #: Its row of the nights table.
    facts: pd.Series


def fit(group: str, nights: Sequence[Night], design: Design | None = None) -> ShippedModel:
    from sklearn.linear_model import LogisticRegression

    design = design or DESIGNS[group]
    direct = [name for name in nights[0].minutes if name.startswith(f"{group}.") and CONTEXT_MARK not in name]
    columns = [name for name in direct if name not in _LEFT_OUT]
    used = [night.minutes["apnea"].notna().to_numpy() & with_signal(night.minutes, group) for night in nights]
    pairs = list(zip(nights, used, strict=True))
    x = np.vstack([views(night.minutes[columns], design.blur_minutes)[rows] for night, rows in pairs])
    y = np.concatenate([night.minutes["apnea"].to_numpy(float)[rows] for night, rows in pairs])
    people = [night.subject if design.by_person else "" for night, rows in pairs for _ in range(rows.sum())]
    minutes_of = Counter(people)
    share = np.array([1 / minutes_of[person] for person in people]) / len(minutes_of)
    studies = np.repeat([night.study for night in nights], [rows.sum() for rows in used])
    cohort = _COHORT_SCALE * design.cohort_intercepts * (studies[:, None] == np.unique(studies))
    cohort -= share @ cohort

    centre, unit = np.nanmean(x, axis=0), np.nanstd(x, axis=0)
    fragile = np.resize([any(word in name for word in _FRAGILE_WORDS) for name in columns], len(centre))
    shrink = np.where(fragile, design.fragile_factor**-0.5, 1.0)
    regression = LogisticRegression(C=1 / design.penalty, solver="newton-cholesky", tol=1e-8)
    regression.fit(np.hstack([standardised(x, centre, unit) * shrink, cohort]), y, sample_weight=share)
    medians = pd.DataFrame([night.minutes[direct].median() for night in nights]).astype(float)
    return ShippedModel(
        group,
        tuple(columns),
        design.blur_minutes,
        centre,
        unit,
        weights=regression.coef_[0, : len(shrink)] * shrink,
        intercept=float(regression.intercept_[0]),
        usual={name: (medians[name].mean(), medians[name].std()) for name in direct},
        cohorts=tuple(sorted({night.study for night in nights})),
    )
