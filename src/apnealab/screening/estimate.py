"""What a model makes of a night, or why none says anything."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from apnealab.core.recording import RESPIRATORY_KINDS, Array, Events, Signal
from apnealab.core.severity import SEVERITIES, SEVERITY_BOUNDS, severity

if TYPE_CHECKING:
    from pandas import DataFrame

    from apnealab.models.prediction.ahi_range import AhiRange

#: The lowest and highest AHI that a night of nothing but apnea minutes plausibly has.
_AHI_PER_SHARE = (20.0, 150.0)


def severity_name(ahi: float | None) -> str | None:
    return None if ahi is None or math.isnan(ahi) else SEVERITIES[int(severity(ahi))]


def chance(probability: float) -> str:
    """Too few nights stand behind a probability to tell 99% from certainty."""
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"


def limits(low: float, high: float) -> str:
    """Rounded outward, so that the numbers never look narrower than the words."""
    return f"{math.floor(low)} to {math.ceil(high)}"


@dataclass(frozen=True)
class ModelFacts:
    study: str
    experiment: str
    feature_set: str
    family: str
    simulated: bool = False
    #: A model of a number has none.
    class_names: tuple[str, ...] = ()
    #: Without calibration, its ``probability`` is only a score.
    calibrated: bool = True
    finds_events: bool = False

    @property
    def name(self) -> str:
        return f"{self.study}/{self.experiment}/{self.feature_set}/{self.family}"

    @property
    def probability_word(self) -> str:
        return "probability" if self.calibrated else "score"


@dataclass(frozen=True, eq=False)
class Estimate:
    model: ModelFacts | None = None
    ahi: float | None = None
    range: AhiRange | None = None
    #: The number of a user's own target, which is no AHI. For a window model it is the windows' mean.
    value: float | None = None
    #: A night classifier's class and, if there are two, the probability of the second.
    answer: str | None = None
    probability: float | None = None
    #: A window model's ``prediction`` and ``probability`` for each window, missing where it has no signal.
    windows: DataFrame | None = None
    #: What a model of events found, and where it had signal to search.
    events: Events | None = None
    searched: Signal | None = None
    warnings: tuple[str, ...] = ()
    #: What a reader should know of the model.
    source: str = ""
    #: Why there is no AHI.
    reason: str | None = None
    #: The model had too little to go on, so it says nothing of the night as a whole.
    refused: bool = False
    #: Its AHI could not be trusted, although its windows stand.
    withheld: bool = False
    #: How the AHI follows from the windows, for a night on which the two seem to disagree.
    route: str = ""

    @property
    def odds(self) -> dict[int, float | None]:
        """By cut-off: the probability that the scored AHI reaches it, where that is known."""
        if self.range:
            return {bound: self.range.probability(bound) for bound in SEVERITY_BOUNDS}
        asked = self.model.experiment if self.model and self.model.calibrated else None
        return {bound: self.probability if asked == f"ahi{bound}" else None for bound in SEVERITY_BOUNDS}

    @property
    def exceeds_its_minutes(self) -> bool:
        """Whether the AHI is in a higher class than the share of apnea windows allows."""
        return self._against_minutes(_AHI_PER_SHARE[1]) > 0

    def _against_minutes(self, ahi_per_share: float) -> int:
        if self.ahi is None or "apnea" not in self.shares:
            return 0
        return int(severity(self.ahi)) - int(severity(ahi_per_share * self.shares["apnea"]))

    @property
    def disagreement(self) -> str | None:
        """Why the night's AHI and its windows tell different stories, if they do."""
        if self.exceeds_its_minutes:
            start, fit = "Only ", "lower"
        elif self._against_minutes(_AHI_PER_SHARE[0]) < 0:
            start, fit = "As many as ", "higher"
        else:
            return None
        share = f"{start}{self.shares['apnea']:.0%} of the night is marked as apnea"
        return f"{share}, which by itself suggests a {fit} AHI. {self.route}".strip()

    @property
    def severity(self) -> str | None:
        return self.answer if self.model and self.model.experiment == "severity" else severity_name(self.ahi)

    @property
    def severity_range(self) -> str | None:
        """Such as "mild to severe"."""
        if self.range is None:
            return None
        low, high = severity_name(self.range.low), severity_name(self.range.high)
        return low if low == high else f"{low} to {high}"

    @property
    def class_names(self) -> tuple[str, ...]:
        return self.model.class_names if self.model else ()

    @cached_property
    def class_numbers(self) -> Array:
        """Each window's place in the model's classes, and NaN where it has no signal."""
        if self.windows is None or not self.class_names:
            return np.empty(0)
        values = (0, 1) if len(self.class_names) == 2 else self.class_names
        numbers = {value: number for number, value in enumerate(values)}
        return np.array([numbers.get(value, np.nan) for value in self.windows["prediction"]], dtype=float)

    @property
    def shares(self) -> dict[str, float]:
        """The share of the windows with signal that each class takes."""
        if self.windows is None:
            return {}
        known = self.class_numbers[np.isfinite(self.class_numbers)]
        return {
            name: math.nan if self.refused else float(np.mean(known == number))
            for number, name in enumerate(self.class_names)
        }

    @property
    def event_counts(self) -> dict[str, int]:
        """By kind. Only a model of events has any."""
        events = self.events
        return {} if events is None else {kind: len(events.of_kind(kind)) for kind in RESPIRATORY_KINDS}

    def flat(self) -> dict[str, Any]:
        """Its keys in ``night.json``."""
        values = {
            "ahi": self.ahi,
            "ahi_low": self.range and self.range.low,
            "ahi_high": self.range and self.range.high,
            "range_basis": self.range and self.range.basis,
            **{f"probability_ahi{bound}": odds for bound, odds in self.odds.items()},
            **({"disagreement": self.disagreement} if self.disagreement else {}),
            "severity": self.severity,
            "severity_range": self.severity_range,
            "class": self.answer or self.severity,
            "probability": self.probability,
            "value": self.value,
            **{f"share.{name}": share for name, share in self.shares.items()},
            **{f"events.{kind}": count for kind, count in self.event_counts.items()},
        }
        about = (
            ("study", "experiment", "feature_set", "family", "simulated", "calibrated") if self.model else ()
        )
        return {f"estimate.{name}": value for name, value in values.items()} | {
            f"model.{name}": getattr(self.model, name) for name in about
        }
