"""A table's column, and the numbers in it however they are spelled."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.dtypes import StringDType

from apnealab.core.errors import InputError
from apnealab.core.recording import Array
from apnealab.io.readers.parsing.source import Source, simplified

MISSING = frozenset(("", "-", "--", "---", "–", "—", ".", "?", "na", "n/a", "#n/a", "nan", "null", "none"))
#: What a device's display shows for no reading, such as "- -" or "--.-".
_NO_READING = re.compile(r"[-–—_.*\s]+%?")
#: Stands in a workbook's cell for a formula whose result was never stored.
UNCALCULATED = "#UNCALCULATED!"
#: Such as #DIV/0!, in any language, and the hashes of a column that was too narrow when it was exported.
_SPREADSHEET_ERROR = re.compile(r"#[^\s#]{1,20}[!?]|#{3,}|#NV|Err:\d{3}")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
EITHER_COMMA = "may have a decimal comma or a thousands separator. Write it with a point or without."
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_DECORATION = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))|\s*%$|^'")


@dataclass(frozen=True, eq=False)
class Column:
    source: Source
    heading: str
    cells: Array
    rows: Array
    separator: str = ";"

    @classmethod
    def of(cls, source: Source, heading: str, cells: Iterable[str], rows: Iterable[int]) -> Column:
        return cls(source, heading, np.array(list(cells), StringDType()), np.array(list(rows), int))

    @property
    def key(self) -> str:
        return simplified(self.heading)

    def where(self, keep: Array | slice) -> Column:
        return replace(self, cells=self.cells[keep], rows=self.rows[keep])

    def after(self, dates: Column | None) -> Column:
        """Times of day, each with its date from another column."""
        if dates is None:
            return self
        # A workbook gives a date with a midnight, and can give a time with the day that it counts from.
        days, times = np.strings.replace(dates.cells, " 00:00:00", ""), self.cells
        for origin in ("1899-12-30 ", "1899-12-31 ", "1900-01-01 ", "1904-01-01 "):
            times = (
                np.strings.replace(times, origin, "") if np.strings.startswith(times, origin).any() else times
            )
        return replace(self, cells=days + " " + times)

    def error(self, index: int, what: str) -> InputError:
        return self.source.error(f'{self.heading} "{self.cells[index][:60]}" {what}', int(self.rows[index]))

    def numbers(self) -> Array:
        """NaN for a cell that is blank or marked as missing. Any other text is an error."""
        values, faults = self.numbers_and_faults()
        for index, fault in faults.items():
            raise self.error(index, fault)
        return values

    def numbers_and_faults(self) -> tuple[Array, dict[int, str]]:
        """The numbers, and what is wrong with each cell that holds none."""
        values = self._plain_numbers()
        if values is not None:
            return values, {}
        texts = [
            _DECORATION.sub("", unicodedata.normalize("NFKC", cell)).replace("−", "-")
            for cell in self.cells.tolist()
        ]
        mark = _decimal_mark(texts, self.separator)
        values, faults = np.full(len(texts), np.nan), {}
        for index, text in enumerate(texts):
            try:
                values[index] = _number(text, mark)
            except ValueError as fault:
                faults[index] = str(fault)
        return values, faults

    def _plain_numbers(self) -> Array | None:
        """The quick way, for a column with nothing but numbers as Python spells them."""
        try:
            values = np.where(self.cells == "", "nan", self.cells).astype(float)
        except ValueError:
            return None
        return None if np.isinf(values).any() or (np.strings.find(self.cells, "_") >= 0).any() else values


def spreadsheet_fault(text: str) -> str | None:
    """What is wrong with a cell that a spreadsheet could not calculate."""
    if text == UNCALCULATED:
        return "is a formula with no stored result. Open the workbook in a spreadsheet program, and save it."
    if _SPREADSHEET_ERROR.fullmatch(text):
        return "is a spreadsheet's error. Mend the formula, or leave the cell blank."
    return None


def _decimal_mark(texts: list[str], separator: str) -> str | None:
    """The mark that some cell shows to be decimal, or None if ``1,234`` could be either."""
    for text in texts:
        place = max(text.rfind("."), text.rfind(","))
        if place >= 0 and text[-1].isdigit() and not _GROUPED[text[place]].fullmatch(text):
            return text[place]
    return "," if separator == ";" and any("," in text for text in texts) else None


def _number(text: str, mark: str | None) -> float:
    if text.lower() in MISSING or _NO_READING.fullmatch(text):
        return math.nan
    for group in ".,":
        if text.count(group) > 1 and _GROUPED[group].fullmatch(text):
            text = text.replace(group, "")
    if mark is None and _GROUPED[","].fullmatch(text):
        raise ValueError(EITHER_COMMA)
    if mark and _GROUPED[_OTHER_MARK[mark]].fullmatch(text.partition(mark)[0]):
        text = text.replace(_OTHER_MARK[mark], "")
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text) or math.isinf(float(text)):
        raise ValueError(spreadsheet_fault(text) or "is not a number.")
    return float(text)
