"""What each published method says about a night, in words for a report."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from apnealab.features.mattress import RISKS
from apnealab.severity import SEVERITIES, severity

Values = Mapping[str, float]


@dataclass(frozen=True)
class Verdict:
    method: str
    index_name: str
    #: NaN if the method could not run. The verdict is then empty, and ``reason`` says why.
    index: float
    unit: str
    verdict: str
    reason: str = ""


def _range(per_hour: float, _night: Values) -> str:
    grade = severity(per_hour)
    return f"{SEVERITIES[grade].capitalize()} range" if grade else "Normal range"


def _for_a_model(_index: float, _night: Values) -> str:
    return "No threshold of its own: an input to a trained model"


def _decision(column: str) -> Callable[[float, Values], str]:
    def words(per_hour: float, night: Values) -> str:
        positive = night[column]
        outcome = (
            "Undecided without the pretest"
            if math.isnan(positive)
            else ("Negative", "Positive")[int(positive)]
        )
        return f"{outcome}; {_range(per_hour, night).lower()}"

    return words


def _stop_bang(points: float, _night: Values) -> str:
    return f"{'High' if points >= 5 else 'Intermediate' if points >= 3 else 'Low'} risk"


def _risk(signs: float, night: Values) -> str:
    risk = f"{RISKS[int(signs)].capitalize()} risk" if signs else "No risk"
    return f"{risk}{', with sweating' if night.get('mattress.sweating') == 1 else ''} (an untested heuristic)"


_CARRERA = "Breathing-sound classes (Carrera Cardeli et al., 2020)"
_CASTILLO = "Sample entropy (Castillo-Escario et al., 2019)"
_BONNESEN = "Chest-worn phone (Bonnesen, 2017)"
_MARDINI = "Oximeter and microphone rules (Al-Mardini, 2013)"
_SHEIN = "Sensor mattress (Shein and Sathyanarayanan, 2016)"
_INDICES: tuple[tuple[str, str, str, str, Callable[[float, Values], str]], ...] = (
    (_CARRERA, "Median count of sound peaks", "breath.median_peak_count", "per window", _for_a_model),
    (_CASTILLO, "Silence events, guided by SpO2", "entropy_guided.per_hour", "per h", _range),
    (_CASTILLO, "Silence events, unguided", "entropy.per_hour", "per h", _range),
    (_BONNESEN, "Pauses below the 60th percentile", "pauses.q60", "per h", _for_a_model),
    (_BONNESEN, "Recovery breaths, ratio above 1.8", "recovery.ratio_1_8", "per h", _for_a_model),
    (_BONNESEN, "STOP-BANG", "questionnaire.stop_bang", "points", _stop_bang),
    (_MARDINI, "Oxygen dips", "oxygen_dips.per_hour", "per h", _range),
    (_MARDINI, "Effort drops", "effort_drops.per_hour", "per h", _range),
    (_MARDINI, "Mean of both rates", "combined.mean_per_hour", "per h", _decision("combined.positive")),
    (
        _MARDINI,
        "Events in both signals",
        "combined.agreed_per_hour",
        "per h",
        _decision("combined.agreed_positive"),
    ),
    (_SHEIN, "Signs of apnea", "mattress.risk", "of 3", _risk),
    ("Oximetry", "Desaturations of 3% or more (ODI)", "spo2.odi3", "per h", _range),
)


def verdicts(night: Values, notes: Mapping[str, str]) -> list[Verdict]:
    """From an extraction's ``night`` and ``notes``. A range compares a rate with the AHI's 5, 15 and 30."""
    found = []
    for method, name, column, unit, words in _INDICES:
        index = night.get(column, math.nan)
        if math.isnan(index):
            reason = notes.get(column.split(".")[0], "There is too little valid signal.")
            found.append(Verdict(method, name, math.nan, unit, "", reason))
        else:
            found.append(Verdict(method, name, index, unit, words(index, night)))
    return found
