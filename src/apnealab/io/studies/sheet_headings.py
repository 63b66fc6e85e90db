"""Which column of a sheet is which, and in what unit, from its heading or from a row of units below it."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

from apnealab.io.readers.parsing.source import simplified
from apnealab.io.readers.parsing.tabular.tables import Table
from apnealab.io.studies.sheet_cells import ANSWERS

FEATURE = re.compile(r"[a-z][a-z0-9_]*\.[a-z0-9_.]*[a-z0-9]")
_LENGTHS_CM = {"cm": 1.0, "m": 100.0, "mm": 0.1, "in|inch|inches": 2.54}
_TIMES_S = {"s|secs?|seconds|hh_mm(_ss)?": 1.0, "ms": 1e-3, "min|minutes": 60.0, "h|hours": 3600.0}
_PER_HOUR = (
    "((events?|ev|e|n|1|no|ereignisse|eventi|eventos|evenements)_?)?(per_|pro_)?(h|hrs?|hour|std)(_1)?"
)
#: By the words that begin a heading: the column, and what each unit is in the column's own. Other words,
#: as in "AHI (REM)" or "Age (at diagnosis)", make it another quantity.
_UNITS: dict[str, tuple[str, dict[str, float]]] = {
    "ahi": ("ahi", {f"{_PER_HOUR}(_of)?(_sleep|_tst)?": 1.0}),
    "age": ("age", {"years?|yrs?|y|a|jahre|ans|anni|anos|ar|jaar": 1.0, "months|mo": 1 / 12}),
    "bmi": ("bmi", {"kg_?(per_)?m_?2": 1.0}),
    "height": ("height_cm", _LENGTHS_CM),
    "neck": ("neck_cm", _LENGTHS_CM),
    "neck_circumference": ("neck_cm", _LENGTHS_CM),
    "weight": ("weight_kg", {"kg": 1.0, "g": 1e-3, "lbs?|pounds": 0.45359237}),
    "lights_off": ("lights_off", _TIMES_S),
    "lights_on": ("lights_on", _TIMES_S),
    "sex": ("sex", {"m_[fw]|[fw]_m|male_female|female_male": 1.0}),
    **{name: (name, {"yes_no|no_yes|y_n|n_y|true_false|1_0|0_1": 1.0}) for name in ANSWERS},
}
_NO_RECORDING = re.compile(r"|units?|einheit|text|id|name|string")


@dataclass(frozen=True)
class Headings:
    #: Without its row of units.
    table: Table
    #: The place of each column.
    names: dict[str, int]
    #: What a column's numbers are multiplied by.
    scales: dict[str, float]


def read_headings(table: Table, columns: Collection[str]) -> Headings:
    units = _UNITS | {name[:-2]: (name, _TIMES_S) for name in columns if name.endswith("_s")}
    below = _row_of_units(table, units)
    keys = table.keys
    names: dict[str, int] = {}
    scales: dict[str, float] = {}
    for index, (heading, key) in enumerate(zip(table.headings, keys, strict=True)):
        unit = simplified(below[index]) if below else ""
        # "AHI_H" may be the hypopneas alone, while "AHI (/h)" is a rate.
        found = None if key == "ahi_h" and "/" not in heading else _with_unit(key, units, unit)
        if FEATURE.fullmatch(heading.lower()):
            name = heading.lower()
        elif found and (key in columns or found[0] not in (*keys, *names)):
            name, scales[found[0]] = found
        elif key in columns and unit and any(key == column for column, _ in units.values()):
            raise table.source.error(
                f'"{below[index][:60]}" is not a unit of {heading}. Correct it, or rename the column.',
                int(table.rows[0]),
            )
        else:
            name = key if key in columns else heading
        if name in names:
            both = dict.fromkeys(f'"{text}"' for text in (table.headings[names[name]], heading))
            raise table.source.error(f"has two columns headed {' and '.join(both)}. Remove or rename one.")
        if name:
            names[name] = index
    if below:
        table = replace(table, cells=table.cells[1:], rows=table.rows[1:], widths=table.widths[1:])
    return Headings(table, names, scales)


def column_meant(heading: str) -> str:
    """Such as ``age`` for "Age (years)". A heading that states no known unit stays as it is."""
    found = _with_unit(simplified(heading), _UNITS)
    return found[0] if found else heading


def _with_unit(
    key: str, units: dict[str, tuple[str, dict[str, float]]], below: str = ""
) -> tuple[str, float] | None:
    """The column and its scale, if the heading and the unit below it name one unit between them."""
    for words, (name, scales) in units.items():
        if f"{key}_".startswith(f"{words}_"):
            stated = {re.sub("^in_", "", unit) for unit in (key[len(words) + 1 :], below) if unit}
            found = {next((s for p, s in scales.items() if re.fullmatch(p, unit)), None) for unit in stated}
            if len(found) == 1 and (scale := found.pop()):
                return name, scale
    return None


def _row_of_units(table: Table, units: dict[str, tuple[str, dict[str, float]]]) -> list[str]:
    """The first row if it names no recording and gives some column's unit, and otherwise nothing."""
    if not len(table):
        return []
    cells, keys = table.cells[0].tolist(), table.keys
    pairs = ((key, simplified(cell)) for key, cell in zip(keys, cells, strict=True))
    has_unit = any(
        unit and (_with_unit(key, units, unit) or ("_" in key and re.fullmatch(_PER_HOUR, unit)))
        for key, unit in pairs
    )
    unnamed = _NO_RECORDING.fullmatch(simplified(cells[keys.index("recording")]))
    return (
        cells
        if unnamed and (has_unit or "%" in "".join(cells)) and not any(map(str.isdecimal, cells))
        else []
    )
