"""Choosing the shipped model that fits a night, and applying it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from apnealab.core.durations import duration
from apnealab.core.recording import Array, Recording, Signal, Windows
from apnealab.extraction import Extraction, extract_groups
from apnealab.features import GROUPS
from apnealab.models.prediction.ahi_range import reaching
from apnealab.models.shipped import GROUP_BY_SENSOR, load_shipped
from apnealab.models.shipped.model import MINUTE_S, with_signal
from apnealab.screening import slow_spo2
from apnealab.screening.estimate import Estimate, ModelFacts
from apnealab.screening.trust import (
    fixed_rhythm,
    from_a_cohort,
    irregular_rhythm,
    stuck_oximeter,
    too_little,
    unusual,
)
from apnealab.settings.extraction import ExtractionSettings
from apnealab.signals import window_maths as maths

LEAST_SIGNAL_S = 15 * 60
#: SpO2 gives way to heartbeats if it covers less than this share of the time that they do.
_SPO2_SHARE = 0.5
_WORDS = {"spo2": "SpO2", "heart": "heartbeats"}
#: What a low estimate does not rule out.
_BLIND_SPOTS = {
    "spo2": "An oximeter misses events that lower no oxygen.",
    "heart": "It runs low where the heart responds little to apneas.",
}
_MARKING = "A minute is marked only if its probability of apnea is over 50%."
#: Why the AHI can be higher than the marked minutes suggest.
_ROUTES = {
    "spo2": (
        "The AHI also counts the less likely minutes and every desaturation, of which there are {odi3:.0f} "
        "an hour. Check in the chart whether those look like apneas or like noise."
    ),
    "heart": (
        "The AHI counts the heart rate's slow cycles in every minute, each weighted by its probability, so "
        "many doubtful minutes add up."
    ),
}


def apply_shipped(recording: Recording, found: Extraction) -> Estimate:
    groups = [group for sensor, group in GROUP_BY_SENSOR.items() if sensor in found.quality]
    if not groups:
        pulse = " They are not validated on an oximeter's pulse rate." if "pulse" in found.quality else ""
        return Estimate(reason=f"The shipped models need SpO2 or heartbeat times.{pulse}", refused=True)
    minutes = _by_the_minute(recording, found, groups)
    signal_s = {group: _usable_s(minutes.windows, group) for group in groups}
    fault = fixed_rhythm(recording)
    least_s = max(LEAST_SIGNAL_S, 0.0 if fault else _SPO2_SHARE * max(signal_s.values()))
    usable = [group for group in groups if signal_s[group] >= least_s]
    group = usable[0] if usable else max(groups, key=signal_s.__getitem__)
    facts = ModelFacts("shipped", "apnea", group, "logistic_regression", class_names=("normal", "apnea"))
    if group not in usable or (fault and group == "heart"):
        reason = " ".join(_why_not(one, signal_s[one], found, fault) for one in groups)
        return Estimate(facts, windows=_table(np.full(len(found.grid), np.nan)), reason=reason, refused=True)

    model = load_shipped(group)
    probability = model.probability(minutes.windows)
    resolution = found.spo2_resolution if group == "spo2" else None
    # The AHI has a correction of its own for slow readings, so it starts from the dips that were counted.
    odi3 = minutes.night.get("spo2.odi3", np.nan) * (resolution.odi_kept if resolution else 1.0)
    ahi = model.ahi(model.index(minutes.windows, probability, odi3)) / slow_spo2.ahi_kept(resolution)
    centre, unit = np.transpose(list(model.usual.values()))
    medians = minutes.windows[list(model.usual)].median().to_numpy()
    warnings = from_a_cohort(recording, minutes.windows, model.cohorts)
    warnings += unusual(list(model.usual), (medians - centre) / unit)
    if model.span and ahi > model.span[1]:
        warnings.append(
            f"The model was validated only on AHIs up to {model.span[1]:.0f}, and this one is higher."
        )
    if group == "spo2":
        warnings += stuck_oximeter(found)
    if group != groups[0]:
        left = f"only {duration(signal_s['spo2'])} of" if signal_s["spo2"] else "no"
        warnings.append(
            f"There is {left} usable SpO2, so the estimate is from the heartbeats, which are less accurate."
        )
    elif signal_s[group] < maths.MIN_VALID_SHARE * MINUTE_S * len(minutes.grid):
        warnings.append(f"The estimate stands for only {duration(signal_s[group])} of the night.")
    span = reaching(ahi, model.reach, model.basis, signal_s[group])
    return Estimate(
        facts,
        ahi=ahi,
        range=slow_spo2.allowing_for(resolution, span, corrected=True),
        windows=_table(_on_grid(probability, minutes.grid, found.grid)),
        warnings=tuple(warnings),
        source=f"From the shipped model for {_WORDS[group]}. {_BLIND_SPOTS[group]}",
        route=f"{_MARKING} {_ROUTES[group].format(odi3=minutes.night.get('spo2.odi3'))}",
    )


def _why_not(group: str, signal_s: float, found: Extraction, paced: str | None) -> str:
    if group == "heart":
        short = too_little(signal_s, LEAST_SIGNAL_S, "heart rhythm")
        return (short and irregular_rhythm(found)) or short or paced or ""
    if found.spo2_resolution and found.spo2_resolution.too_slow:
        return found.spo2_resolution.warning or ""
    return too_little(signal_s, LEAST_SIGNAL_S, "SpO2") or ""


def _by_the_minute(recording: Recording, found: Extraction, groups: list[str]) -> Extraction:
    """The features that the models learnt from, whatever windows and settings the user has chosen."""
    odi3_withheld = np.isnan(found.night.get("spo2.odi3", 0.0))
    if (found.grid.length_s, found.grid.hop_s) == (MINUTE_S, MINUTE_S) and not odi3_withheld:
        return found
    settings = ExtractionSettings(window_s=MINUTE_S, hop_s=MINUTE_S)
    return extract_groups(replace(recording, audio=None), settings, {name: GROUPS[name] for name in groups})


def _usable_s(minutes: pd.DataFrame, group: str) -> float:
    # Without usable beats the heart's features come from the pulse rate, which has no beat-to-beat change.
    proof = "heart.rmssd_ratio" if group == "heart" else "spo2.log_spread"
    if proof not in minutes or minutes[proof].isna().all():
        return 0.0
    return MINUTE_S * float(with_signal(minutes, group).sum())


def _on_grid(probability: Array, minutes: Windows, grid: Windows) -> Array:
    """Each of the user's windows takes the mean of the minutes that it overlaps."""
    if (grid.length_s, grid.hop_s) == (MINUTE_S, MINUTE_S):
        return probability
    return maths.mean(grid.cut(Signal(probability.repeat(int(MINUTE_S)), 1.0, minutes.onset_s[0])))


def _table(probability: Array) -> pd.DataFrame:
    prediction = pd.Series(1 * (probability > 0.5), dtype="Int64").mask(np.isnan(probability))
    return pd.DataFrame({"prediction": prediction, "probability": probability})
