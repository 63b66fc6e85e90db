"""A logistic regression on each minute of one sensor, and the AHI that follows. It is kept as plain JSON."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apnealab.core.recording import Array
from apnealab.core.storage import read_json, write_json
from apnealab.signals.window_maths import blurred

MINUTE_S = 60.0
#: An artefact can put a feature far from anything seen, where a linear model would follow it.
_MAX_DEVIATIONS = 4.0
#: The odds are raised to this power before cycles are counted. Otherwise the small probabilities of a
#: healthy night add up to events.
_SHARPENING = 1.5
_DIGITS = 5


def views(minutes: pd.DataFrame, blur_minutes: float) -> Array:
    """One night's features as they are, less the night's median, and blurred over their neighbours."""
    x = minutes.to_numpy(float)
    nearby = [blurred(column, blur_minutes) for column in x.T] if blur_minutes else []
    return np.column_stack([x, x - pd.DataFrame(x).median().to_numpy(), *nearby])


def standardised(x: Array, centre: Array, unit: Array) -> Array:
    return np.nan_to_num(((x - centre) / unit).clip(-_MAX_DEVIATIONS, _MAX_DEVIATIONS))


def with_signal(minutes: pd.DataFrame, group: str) -> Array:
    """Features of the surrounding five minutes have a value in a short dropout too. This one has none."""
    return np.isfinite(minutes[f"{group}.log_spread"].to_numpy(float))


def cycles_per_hour(minutes: pd.DataFrame, probability: Array) -> float:
    """Each apnea slows and then quickens the heart, so the rhythm's cycles in apnea minutes count events."""
    sharpened = probability**_SHARPENING / (probability**_SHARPENING + (1 - probability) ** _SHARPENING)
    return float(3600 * np.nanmean(sharpened * minutes["heart.cycle_hz"].to_numpy(float).clip(min=0)))


@dataclass(frozen=True, eq=False)
class ShippedModel:
    group: str
    columns: tuple[str, ...]
    blur_minutes: float
    #: These three have a value for each view of each column.
    centre: Array
    unit: Array
    weights: Array
    intercept: float
    #: By column: the mean and the deviation of the training nights' medians.
    usual: Mapping[str, tuple[float, float]]
    #: For SpO2: the ODI3 that a night of nothing but apnea minutes stands for.
    odi3_per_share: float = 0.0
    #: The AHI is the line through these points of index and AHI.
    curve: tuple[tuple[float, float], ...] = ()
    #: The half-width of the range, as ``models.ahi_range`` measures it, and a sentence on its source.
    reach: float = 0.0
    basis: str = ""
    #: The lowest and highest scored AHI that the curve was fitted to, if it was fitted to any.
    span: tuple[float, ...] = ()
    #: The studies that it learnt from.
    cohorts: tuple[str, ...] = ()

    def inputs(self, minutes: pd.DataFrame) -> Array:
        """What ``weights`` multiply, for one night's minutes in order."""
        return standardised(views(minutes[list(self.columns)], self.blur_minutes), self.centre, self.unit)

    def probability(self, minutes: pd.DataFrame) -> Array:
        """Of apnea or hypopnea in each minute of one night, and NaN for a minute without signal."""
        probability = np.exp(-np.logaddexp(0, -(self.inputs(minutes) @ self.weights + self.intercept)))
        return np.where(with_signal(minutes, self.group), probability, np.nan)

    def index(self, minutes: pd.DataFrame, probability: Array, odi3: float) -> float:
        """Events per hour of signal, before they are put on the scale of a scored AHI."""
        if self.group == "heart":
            return cycles_per_hour(minutes, probability)
        # ODI3 jumps with an oximeter's rounding and misses shallow dips, and the share does neither.
        return float(odi3 + self.odi3_per_share * np.nanmean(probability)) / 2

    def ahi(self, index: float) -> float:
        return float(np.interp(index, *np.transpose(self.curve)))

    def plain(self) -> Any:
        """Rounded, so that another machine's arithmetic seldom changes the file."""
        return _rounded(asdict(self))

    def save(self, path: Path) -> None:
        write_json(path, self.plain())

    @classmethod
    def of(cls, plain: Mapping[str, Any]) -> ShippedModel:
        arrays: dict[str, Any] = {
            name: np.array(plain[name], float) for name in ("centre", "unit", "weights")
        }
        names: dict[str, Any] = {name: tuple(plain[name]) for name in ("columns", "span", "cohorts")}
        return cls(**{**plain, **arrays, **names})

    @classmethod
    def load(cls, path: Path) -> ShippedModel:
        return cls.of(read_json(path))


def _rounded(value: object) -> object:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        return [_rounded(item) for item in value]
    return float(f"{value:.{_DIGITS}g}") if isinstance(value, float) else value
