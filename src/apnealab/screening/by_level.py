"""What a user's model makes of a night: of the whole, of each window, or of its events."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from apnealab.core.recording import Array, Recording, Windows
from apnealab.extraction import Extraction
from apnealab.features.moments import STEP_S, with_lags
from apnealab.models.datasets.dataset import direct_columns, has_signal
from apnealab.screening import trust
from apnealab.screening.estimate import Estimate, ModelFacts
from apnealab.screening.screened_night import sensor_label

if TYPE_CHECKING:
    from apnealab.models.saving.saved import SavedModel

#: A model needs one sensor from each of these.
Sensors = Sequence[tuple[str, ...]]


class Applied(NamedTuple):
    estimate: Estimate
    #: The rows of features that the estimate rests on, and the time that they cover.
    x: Array
    signal_s: float


@dataclass(frozen=True, eq=False)
class NightLevel:
    """One night as a model sees it. The other levels have many rows where this has one."""

    saved: SavedModel
    facts: ModelFacts
    recording: Recording
    found: Extraction

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame([self.found.night])

    def features(self) -> Array:
        return self.table.reindex(columns=self.saved.columns).to_numpy(dtype=float)

    def blank(self) -> Estimate:
        """For a night that the model is not applied to."""
        return Estimate(self.facts)

    def apply(self, x: Array, sensors: Sensors) -> Applied:
        shares = [max(self.found.quality.get(sensor, 0.0) for sensor in choices) for choices in sensors]
        return Applied(self._answer(), x, self._span_s * min(shares, default=math.inf))

    def _answer(self) -> Estimate:
        predicted = self.saved.predict(self.table).iloc[0]
        answer = predicted["prediction"]
        if not self.saved.classes:
            name = "ahi" if self.saved.experiment == "ahi" else "value"
            return Estimate(self.facts, **{name: float(answer)})  # type: ignore[arg-type]
        if "probability" not in predicted:
            return Estimate(self.facts, answer=answer)
        answer = self.saved.class_names[int(answer)]
        return Estimate(self.facts, answer=answer, probability=float(predicted["probability"]))

    @property
    def _span_s(self) -> float:
        return self.recording.span_s[1] - self.recording.span_s[0]

    def _usable(self, x: Array, sensors: Sensors, grid: Windows) -> tuple[Array, dict[str, int]]:
        """The rows that have every sensor, and how many with signal are lost for lack of each."""
        usable = has_signal(x, direct_columns(self.saved.columns))
        masks = {
            choices: trust.live_windows(choices, self.recording, self.found, grid) for choices in sensors
        }
        lost = {
            " or ".join(map(sensor_label, choices)): count
            for choices, live in masks.items()
            if len(masks) > 1 and (count := int((usable & ~live).sum()))
        }
        return np.all([usable, *masks.values()], axis=0), lost


class WindowLevel(NightLevel):
    @property
    def table(self) -> pd.DataFrame:
        return self.found.windows

    def blank(self) -> Estimate:
        windows = pd.DataFrame(np.nan, self.table.index, ["prediction", "probability"])
        return Estimate(self.facts, windows=windows)

    def apply(self, x: Array, sensors: Sensors) -> Applied:
        saved, grid = self.saved, self.found.grid
        usable, lost = self._usable(x, sensors, grid)
        warnings = tuple(
            f"{n} of {len(x)} windows get no prediction, for lack of {s}." for s, n in lost.items()
        )
        # A window that lacks one sensor must not reach its neighbours through the smoothing either.
        blanked = self.table.astype(float)
        blanked.loc[~usable, blanked.columns != "onset_s"] = np.nan
        windows = saved.predict(blanked)
        windows = windows.astype({"prediction": "Int64"} if "probability" in windows else {})
        windows.loc[~usable] = None
        value = None if saved.classes else float(windows["prediction"].mean())
        ahi = (
            saved.estimate_ahi(windows["probability"].to_numpy(float), blanked)
            if "probability" in windows
            else None
        )
        estimate = Estimate(self.facts, ahi=ahi, value=value, windows=windows, warnings=warnings)
        return Applied(estimate, x[usable], min(self._span_s, usable.sum() * min(grid.hop_s, grid.length_s)))


class EventLevel(NightLevel):
    @property
    def table(self) -> pd.DataFrame:
        return self.found.moments

    def features(self) -> Array:
        traces = {str(name): trace.to_numpy() for name, trace in self.table.items()}
        return with_lags(traces, self.saved.columns, len(self.table))

    def apply(self, x: Array, sensors: Sensors) -> Applied:
        usable, lost = self._usable(x, sensors, Windows(self.table["onset_s"].to_numpy(), STEP_S, STEP_S))
        warnings = tuple(
            f"The model did not search {STEP_S * count / 60:.0f} min, for lack of {sensor}."
            for sensor, count in lost.items()
            if STEP_S * count >= 60
        )
        events, searched = self.saved.find_events(self.table, usable)
        ahi = 3600 * len(events) / searched.valid_s if searched.valid_s else None
        estimate = Estimate(self.facts, ahi, events=events, searched=searched, warnings=warnings)
        kinds = " and ".join(
            f"{n:,} {kind}" if n == 1 else f"{n:,} {kind}s" for kind, n in estimate.event_counts.items()
        )
        source = f"The model found {kinds}, counted per hour of signal, which includes time awake."
        return Applied(replace(estimate, source=source), x[usable], searched.valid_s)


LEVELS = {"night": NightLevel, "window": WindowLevel, "event": EventLevel}
