"""A sheet's cells as values. A bad cell is noted and read as blank, so that all can be listed at once."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import defaultdict
from datetime import datetime, time
from functools import cached_property

from apnealab.core.recording import Array
from apnealab.io.readers.parsing.source import simplified
from apnealab.io.readers.parsing.tabular.cells import EITHER_COMMA, MISSING, spreadsheet_fault
from apnealab.io.readers.parsing.tabular.tables import Table

Moment = float | time | datetime

#: Wide enough for anyone, and narrow enough to catch metres or grams.
MEASURES = {
    "age": (0, 120),
    "bmi": (8, 120),
    "height_cm": (40, 260),
    "weight_kg": (2, 500),
    "neck_cm": (15, 90),
}
ANSWERS = (
    "male", "large_neck", "snores", "tired", "observed_pauses", "high_blood_pressure",
    "sleepy", "restless_sleep", "morning_headache", "sexual_dysfunction", "obese",
)  # fmt: skip
_YES = "yes y true t 1 1_0 1_00 x ja j oui si sim wahr vrai verdadero sand"
_NO = "no n false f 0 0_0 0_00 nein nej nei nee non nao falsch faux falso falsk"
_YES_OR_NO = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0)
_MALE = "male m man mand mann mannlich homme h masculin masculino hombre"
_FEMALE = "female f woman w k kvinde frau weiblich femme feminin femenino mujer"
_SEXES = dict.fromkeys(_MALE.split(), 1.0) | dict.fromkeys(_FEMALE.split(), 0.0)
#: Such as 1.800, and a number whose mark can only be decimal.
_GROUPED_ONCE = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = {mark: re.compile(rf"(?!{_GROUPED_ONCE.pattern}$)[+-]?\d*\{mark}\d+") for mark in ".,"}
#: An adult's neck in inches is under this, and in centimetres over it.
_LEAST_ADULT_NECK_CM = 25
_UNKNOWN = ("unknown", "unsure", "don_t_know", "other", "diverse", "non_binary", "nonbinary", "u")


class Cells:
    def __init__(self, table: Table, names: dict[str, int], scales: dict[str, float]) -> None:
        self.table = table
        self.names = names
        self.scales = scales
        #: Messages, by the index of their row.
        self.problems: dict[int, list[str]] = defaultdict(list)
        self.doubts: dict[int, list[str]] = defaultdict(list)
        self._spelled: dict[tuple[str, re.Pattern[str]], bool] = {}
        self._numbers: dict[str, tuple[Array, dict[int, str]]] = {}

    def where(self, index: int) -> str:
        return f"{self.table.source.path.name}, row {self.table.rows[index]}"

    def complain(self, index: int, what: str, name: str | None = None) -> None:
        cell = f'{name} "{self.text(name, index)[:60]}" ' if name else ""
        self.problems[index].append(f"{self.where(index)}: {cell}{what}")

    def doubt(self, index: int, what: str, name: str) -> None:
        cell = f'{self.reworded.get(name, name)} "{self.text(name, index)[:60]}"'
        self.doubts[index].append(f"{self.where(index)}: {cell} {what}")

    def states_unit(self, name: str) -> bool:
        """Of a number: "hh:mm" is none, and neither is the ``_s`` that every offset's name has."""
        key = self.table.keys[self.names[name]]
        return name in self.scales and "hh_mm" not in key and (key != name or not name.endswith("_s"))

    def has_cell(self, name: str, pattern: re.Pattern[str]) -> bool:
        if (name, pattern) not in self._spelled:
            texts = self.table.cells[:, self.names[name]].tolist()
            self._spelled[name, pattern] = any(map(pattern.fullmatch, texts))
        return self._spelled[name, pattern]

    @cached_property
    def reworded(self) -> dict[str, str]:
        """The heading of each column that the sheet words in its own way, such as "Age (years)"."""
        keys, headings = self.table.keys, self.table.headings
        places = {name: self.names[name] for name in self.scales}
        return {name: headings[at] for name, at in places.items() if keys[at] != name}

    def _reject(self, index: int, what: str, name: str) -> None:
        """A sheet of format 1 could hold anything under such a heading, and must still open."""
        if name in self.reworded and name in (*MEASURES, *ANSWERS, "sex"):
            self.doubt(index, f"{what} It counts as blank.", name)
        else:
            self.complain(index, what, name)

    def blank_errors(self, names: list[str]) -> None:
        """A failed formula is no value. As a subject it would make one person of all who have it."""
        for name in names:
            column = self.table.cells[:, self.names[name]]
            for index, text in enumerate(column.tolist()):
                looked_up = name in ("recording", "subject") and text.upper() == "#N/A"
                if fault := spreadsheet_fault("#N/A!" if looked_up else text):
                    self.complain(index, fault, name)
                    column[index] = ""
            self._numbers.pop(name, None)

    def text(self, name: str, index: int) -> str:
        if name not in self.names:
            return ""
        return unicodedata.normalize("NFC", " ".join(self.table.cells[index, self.names[name]].split("\n")))

    def given(self, name: str, index: int) -> str:
        """The text, unless it says that there is none. An identifier may be ``NA``, so it uses ``text``."""
        text = self.text(name, index)
        return "" if text.lower() in MISSING else text

    def _parsed(self, name: str) -> tuple[Array, dict[int, str]]:
        if name not in self._numbers:
            values, faults = self.table.column(self.names[name]).numbers_and_faults()
            self._numbers[name] = values * self.scales.get(name, 1.0), faults
        return self._numbers[name]

    def holds_numbers(self, name: str) -> bool:
        values, faults = self._parsed(name)
        is_text = any(
            fault != EITHER_COMMA and not spreadsheet_fault(self.text(name, index))
            for index, fault in faults.items()
        )
        return not is_text or not all(map(math.isnan, values))

    def number(self, name: str, index: int, bounds: tuple[float, float] | None = None) -> float | None:
        if not self.given(name, index):
            return None
        values, faults = self._parsed(name)
        if index in faults:
            self._reject(index, faults[index], name)
        elif bounds and not bounds[0] <= values[index] <= bounds[1]:
            self._reject(index, f"is not between {bounds[0]:g} and {bounds[1]:g}.", name)
        elif not self._may_be_thousands(name, index, float(values[index]), bounds):
            return float(values[index])
        return None

    def _may_be_thousands(
        self, name: str, index: int, value: float, bounds: tuple[float, float] | None
    ) -> bool:
        """Whether 1.800 was refused, where 1800 would do as well and its column does not show which it is."""
        text = self.given(name, index)
        if not _GROUPED_ONCE.fullmatch(text) or (bounds and not bounds[0] <= 1000 * value <= bounds[1]):
            return False
        if any(self.has_cell(name, decimal) for decimal in _DECIMAL.values()):
            return False
        other = _DECIMAL["," if "." in text else "."]
        is_foreign = any(self.has_cell(column, other) for column in self.names)
        whole = text[:-4] + text[-3:]
        advice = f"Write {whole}, or {text}0 if it has decimals."
        if bounds and (is_foreign or text.endswith("0") or name.startswith("lights")):
            self._reject(index, f"may have decimals or a thousands separator. {advice}", name)
            return True
        if bounds or is_foreign:
            self.doubt(index, f"is taken to have decimals, and not to be {whole}. {advice}", name)
        return False

    def _choice(self, name: str, index: int, choices: dict[str, float], advice: str) -> float | None:
        text = self.given(name, index)
        key = "" if text.startswith("-") else simplified(text)
        if text and key not in choices and key not in _UNKNOWN:
            self._reject(index, advice, name)
        return choices.get(key)

    def attributes(self, index: int) -> dict[str, float]:
        known = {name: self.number(name, index, bounds) for name, bounds in MEASURES.items()}
        known |= {name: self._choice(name, index, _YES_OR_NO, "is neither yes nor no.") for name in ANSWERS}
        sex = self._choice(
            "sex", index, _SEXES, "is neither male nor female; codes differ, so write the word."
        )
        if sex is not None:
            known["male"] = sex
        height_cm, weight_kg = known.pop("height_cm"), known.pop("weight_kg")
        if known["bmi"] is None and height_cm and weight_kg:
            known["bmi"] = bmi = weight_kg / (height_cm / 100) ** 2
            if not MEASURES["bmi"][0] <= bmi <= MEASURES["bmi"][1]:
                self._reject(
                    index, f"and the weight give a BMI of {bmi:.0f}. Check their units.", "height_cm"
                )
                known["bmi"] = None
        if (known["age"] or 18) >= 18 and (known["neck_cm"] or math.inf) < _LEAST_ADULT_NECK_CM:
            self.doubt(index, 'is too thin for an adult. If it is inches, head it "Neck (in)".', "neck_cm")
        return {name: value for name, value in known.items() if value is not None}
