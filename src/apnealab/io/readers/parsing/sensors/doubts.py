"""What to say of a file's channels once they are read: which were passed over, and what cannot be true."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from apnealab.core.errors import listed
from apnealab.core.recording import Signal
from apnealab.io.readers.parsing.sensors.breathing_labels import SIGNALS
from apnealab.io.readers.parsing.sensors.channels import places_of
from apnealab.io.readers.parsing.sensors.usual_names import USUAL_NAMES
from apnealab.io.readers.parsing.source import Source, simplified
from apnealab.io.readers.parsing.times.clock import spoken
from apnealab.signals.belts import inverted_stretches

#: Channels that are plainly something else: the brain, eyes and muscles, the device's own state, and what is
#: worked out from other channels.
_SOMETHING_ELSE = re.compile(
    r"e[ecmok]g|^(fp|af|f[ct]?|cp?|t|po?|o|[aem])[\dz]\d?(?![\d])|^[lr]oc|chin|ment|kinn|leg|jambe|bein|tib|arm"
    r"|^[lr]at|plm|masset|imp|ohm|_off$|stat|qual|batt|akku|accu|volt|crc|check|marker|event|light|licht|lux"
    r"|ple[t]?h|ppg|puls|ptt|pwa|perfusion|^pi$|^d?hr|heart|^rr|rate|freq|^a?bp|^sv$|^pap$|co2|capno|s[pa]o2"
    r"|activ|motion|move|acc|gravi|gyro|axis|elev|pos|temp|audio|sound|volume|snor|mic|phase|sum|lim|flatten"
    r"|leak|tid|vent|mask|[cie]pap|epr|^press(_\d+m?s)?$|(rip|x)_?flow|time|date|remind|alarm|stage|hypno"
)
_HINTS_AT_BREATHING = re.compile("flow|nas|oral|therm|can+ul|thor|chest|abd|belt|band|effort|resp|breath")
_HINTS_AT_OXYGEN = re.compile("s[pa][o0]2|oxy|satur")
_DERIVED = re.compile(
    r"sum|lim|snor|rate|phase|_off$|co2|leak|stat|qual|e[cmk]g|acc|event|(rip|x)_?flow|_[xyz]$"
)
_LEAST_JUDGED_S = 300
#: No night that is survived has a lower median.
_LOWEST_USUAL_SPO2 = 70


def warn_of_unread(source: Source, fields: Mapping[str, Any], is_table: bool) -> None:
    """Only of channels that may be a sensor which is lacking. A table has many columns that are no signal."""
    signals = fields["signals"]
    lacking = [name for name in (*SIGNALS, "spo2") if name not in signals]
    # A file that gave nothing has a warning of its own.
    if not (lacking and (signals or fields.get("beats_s") is not None)) or source.role in (
        "events",
        "stages",
    ):
        return
    labels = source.labels
    known = {place for name in USUAL_NAMES for place in places_of(source, name, labels)}
    # A second belt is of no use, while a second flow may be the other kind of sensor.
    known |= {place for name in ("thorax", "abdomen") for place in places_of(source, name, labels)}
    if not {"airflow", "nasal_pressure"} & set(lacking):
        known |= {place for name in SIGNALS for place in places_of(source, name, labels)}
    unread = [
        f'"{label[:40]}"'
        for place, (label, key) in enumerate(zip(labels, map(simplified, labels), strict=True))
        if place not in known
        and label not in source.taken.values()
        and (_hints_at(lacking, key) or not (is_table or _SOMETHING_ELSE.search(key)))
    ]
    if unread:
        source.warn(
            f"has channels that were not read: {listed(unread, 160)}. If one is {' or '.join(lacking)}, name "
            f"it in params.yaml, as in signals: {{{lacking[0]}: {unread[0]}}}."
        )


def _hints_at(lacking: list[str], key: str) -> bool:
    hinted = ("spo2" in lacking and _HINTS_AT_OXYGEN.search(key)) or (
        lacking != ["spo2"] and _HINTS_AT_BREATHING.search(key)
    )
    return bool(hinted) and not _DERIVED.search(key)


def warn_of_implausible(source: Source, signals: Mapping[str, Signal]) -> None:
    if len(inverted := inverted_stretches(signals.get("thorax"), signals.get("abdomen"))):
        source.warn(
            f'has belts, "{source.taken["thorax"]}" and "{source.taken["abdomen"]}", that are opposed in '
            f"nearly every breath for {spoken(inverted.duration_s.sum())}. One is probably wired in "
            "reverse, so that time gives no phase angle or paradox."
        )
    spo2, pulse = (_usual(signals.get(name)) for name in ("spo2", "pulse"))
    if spo2 < _LOWEST_USUAL_SPO2 or (spo2 < 80 and 90 <= pulse <= 100 >= np.nanmax(signals["pulse"].values)):
        cause = "SpO2 and pulse may be exchanged" if 85 <= pulse <= 100 else "Its scale or label may be wrong"
        source.warn(f"has a median SpO2 of {spo2:.0f}%, which is hardly possible. {cause}.")


def _usual(signal: Signal | None) -> float:
    return float(np.nanmedian(signal.values)) if signal and signal.valid_s >= _LEAST_JUDGED_S else np.nan
