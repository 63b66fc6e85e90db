"""Keeping a user's model to the AHIs that it learnt from and was validated on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from apnealab.core.severity import SEVERITY_BOUNDS
from apnealab.core.storage import read_parquet
from apnealab.models.prediction.decision import LIKELY
from apnealab.screening.estimate import Estimate

if TYPE_CHECKING:
    from apnealab.models.saving.saved import SavedModel

_, _MODERATE, _SEVERE = SEVERITY_BOUNDS
NEVER_VALIDATED = (
    "This model's AHI was never tested on a held-out person, so none is given. That needs a study with the "
    "scored AHIs of at least four people. Leave out --model to get the shipped model's estimate."
)


def never_validated(saved: SavedModel) -> bool:
    """Version 1.0.0 recorded neither sensors nor errors, so its models' validation is unknown."""
    return bool(saved.sensors) and not saved.ahi_range


def route_of(saved: SavedModel) -> str:
    """How a window model's AHI follows from its windows."""
    decision = saved.predictor.decision
    if not decision.ahi_curve or saved.family == "pretrained":
        return "The AHI also counts the windows whose probability of apnea is too low to be marked."
    route = (
        f"The AHI comes from a curve fitted to the model's study, which gives {decision.ahi(0.0):.0f} for a "
        f"night with no apnea window and {decision.ahi(1.0):.0f} for a night of nothing else."
    )
    if decision.threshold == LIKELY:
        return route
    return (
        f"{route} The curve counts the windows with a probability over {LIKELY:.0%}, and the chart marks "
        f"those over {decision.threshold:.0%}."
    )


@dataclass(frozen=True)
class LearntSpan:
    lowest: float
    highest: float
    #: How the two relate to the model, for messages.
    verb: str = "learnt only from AHIs of"

    @classmethod
    def of(cls, saved: SavedModel, folder: Path) -> LearntSpan | None:
        """An older model does not record it. Its run's folder may, and else its curve sets the limits."""
        if span := saved.ahi_range.get("span") or _from_the_run(saved, folder):
            lowest, highest = span
            if saved.family == "pretrained":
                return cls(lowest, highest, "was adapted and validated only on AHIs of")
            return cls(lowest, highest)
        decision = saved.predictor.decision
        if decision.ahi_curve:
            return cls(float(decision.ahi(0.0)), float(decision.ahi(1.0)), "can only give AHIs of")
        return None

    def bound(self, estimate: Estimate, unusual: bool) -> Estimate:
        """With a warning and an open range near the span's ends, and without an AHI beyond them."""
        assert estimate.ahi is not None
        assert estimate.range is not None
        ahi, span = estimate.ahi, estimate.range.knowing_only(self.lowest, self.highest)
        fact = f"The model {self.verb} {self.lowest:.0f} to {self.highest:.0f}"
        milder, worse = ahi < self.lowest or estimate.exceeds_its_minutes, ahi > self.highest
        # A model that has seen only one side of "moderate" cannot place a night on the other.
        one_sided = milder if self.lowest >= _MODERATE else worse and self.highest < _MODERATE
        if one_sided or (unusual and not self.lowest < _MODERATE <= self.highest):
            looks = "milder than" if milder else "more severe than" if worse else "unlike"
            reason = (
                f"{fact}, and this night looks {looks} any of them. Use a model that learnt from such "
                "nights, or leave out --model to get the shipped model's estimate."
            )
            return replace(estimate, ahi=None, range=None, reason=reason, withheld=True)
        warnings = []
        if span.seen[0]:
            warnings.append(f"{fact}, so it cannot rule out a milder night, and the range starts at 0.")
        if span.seen[1] < _SEVERE or worse:
            warnings.append(f"{fact}, so this night's AHI may be higher than the range says.")
        return replace(estimate, range=span, warnings=(*estimate.warnings, *warnings))


def _from_the_run(saved: SavedModel, folder: Path) -> tuple[float, float] | None:
    if saved.level == "night" and saved.experiment != "ahi":
        return None
    name = "predictions.parquet" if saved.level == "night" else "ahi_estimates.parquet"
    path = (folder.parent if (folder / "model.json").is_file() else folder) / name
    if not (path.is_file() and (path.parent / "metrics.json").is_file()):
        return None
    truth = read_parquet(path)["truth"].dropna()
    return (float(truth.min()), float(truth.max())) if len(truth) else None
