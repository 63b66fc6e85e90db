"""Tables as people save them. Sheets, signals and scoring all come through here."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, pairwise
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.dtypes import StringDType

from apnealab.core.recording import Array
from apnealab.io.readers.parsing.source import Source, simplified
from apnealab.io.readers.parsing.tabular import workbook
from apnealab.io.readers.parsing.tabular.cells import Column

Rows = Iterator[tuple[int, list[str]]]

MAX_COLUMNS = 5000
MAX_CELLS = 100_000_000
#: The first wins a tie, so that a lone column keeps its decimal commas.
_SEPARATORS = (";", "\t", ",", "|", " ")
_TITLE_ROWS = 100
_CHUNK_CELLS = 200_000
#: A table of more cells than this must have something in one of every so many, or a small file that is
#: wide in one place could ask for any amount of memory.
_SMALL_CELLS, _SPARSEST = 5_000_000, 50
_UNIT = re.compile(r"[\[(].*[\])]|%|s|sec|[mun]s|min|h|bpm|1/min|hh:mm:ss|m?g|m/s.*|-|")
_NUMBER = re.compile(r"\s*[+-]?\d[\d.,]*\s*")
_SCALING_UNITS = ("s", "ms", "us", "ns", "min", "h", "g", "mg")
_OPENINGS: WeakKeyDictionary[Source, list[_Opening]] = WeakKeyDictionary()


class _Opening(NamedTuple):
    #: A separator, or the name of a worksheet.
    layout: str
    number: int
    cells: list[str]
    #: The cells simplified, with one blank for a run of blanks.
    keys: list[str]


@dataclass(frozen=True, eq=False)
class Table:
    source: Source
    headings: list[str]
    #: Trimmed text, by row and column.
    cells: Array
    #: Each row's number as an editor or a spreadsheet shows it.
    rows: Array
    separator: str
    #: How many cells each row and the headings were written with, blank ones at the end included.
    widths: Array = field(default_factory=lambda: np.empty(0, int))
    heading_width: int = 0
    #: The rows above the headings.
    titles: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def keys(self) -> list[str]:
        return [simplified(heading) for heading in self.headings]

    def column(self, index: int) -> Column:
        return Column(self.source, self.headings[index], self.cells[:, index], self.rows, self.separator)

    def find(self, *patterns: str) -> Column | None:
        """The column whose simplified heading fits the earliest pattern."""
        found = matching(self.keys, patterns)
        if len(found) > 1 and self.keys[found[0]] == self.keys[found[1]]:
            raise self.source.error(f'has two columns headed "{self.headings[found[0]]}". Remove one.')
        return self.column(found[0]) if found else None

    def where(self, keep: Array | slice) -> Table:
        return replace(self, cells=self.cells[keep], rows=self.rows[keep], widths=self.widths[keep])

    def with_units_in_headings(self) -> Table:
        """A row of units under the headings becomes part of them."""
        first = self.cells[0].tolist() if len(self) else []
        others = [cell for cell in first if not _UNIT.fullmatch(cell.lower())]
        # A column that was added later may have anything there, while a row of data has a time and more.
        if not first or (others and (len(others) > 1 or sum(map(bool, first)) < 4)):
            return self
        if self.cells[0].tolist() == ["-"]:  # In a lone column, that is a missing value.
            return self
        units = [unit if unit.strip("[]() ") in _SCALING_UNITS else "" for unit in self.cells[0]]
        headings = [f"{heading} {unit}".strip() for heading, unit in zip(self.headings, units, strict=True)]
        return replace(self.where(slice(1, None)), headings=headings)


def matching(keys: Sequence[str], patterns: Iterable[str]) -> list[int]:
    """The places of the keys that fit, those of earlier patterns first."""
    places = (
        i for pattern in map(re.compile, patterns) for i, key in enumerate(keys) if pattern.fullmatch(key)
    )
    return list(dict.fromkeys(places))


def read_table(source: Source, score: Callable[[list[str]], int], typed: bool = False) -> Table | None:
    """The table under the row whose simplified cells score highest as headings, or None if all score 0.

    ``typed`` is for a table that people fill in, where a cell too many is a slip and never a device's remark.
    """
    best_score, best = 0, None
    for opening in _openings(source):
        points = score(opening.keys)
        # Spaces separate only where nothing else does, or a title's words would pass for headings.
        if points > best_score and not (opening.layout == " " and best):
            best_score, best = points, opening
    if best is None:
        return None
    layout, number, headings = best.layout, best.number, list(best.cells)
    while not headings[-1]:
        headings.pop()
    if len(headings) > MAX_COLUMNS:
        raise source.error(f"has {len(headings)} columns, and the limit is {MAX_COLUMNS}.")
    if workbook.is_workbook(source):
        rows = workbook.rows(source, layout, number, len(headings))
        titles = [" ".join(o.cells) for o in _openings(source) if o.layout == layout and o.number < number]
    else:
        layout = _layout_below(source, best)
        rows, titles = _text_rows(source, layout, number), source.first_lines[: number - 1]
    rows = (row for row in rows if row[0] > number)
    body = _body(source, headings, rows, len(best.cells), layout == ",", typed)
    cells, numbers, widths = _as_arrays(source, body, len(headings))
    return Table(source, headings, cells, numbers, layout, widths, len(best.cells), tuple(titles))


def _layout_below(source: Source, headings: _Opening) -> str:
    """Headings in a comment, as MNE writes them, keep their commas when the rows are saved with tabs."""
    below = next((line for line in source.first_lines[headings.number :] if line.strip()), "")
    fitting = [
        mark for mark in (headings.layout, "\t", ";", " ") if below.count(mark) == len(headings.cells) - 1
    ]
    return fitting[0] if fitting and headings.cells[0].startswith("#") else headings.layout


def first_row(source: Source) -> list[str]:
    """The likeliest headings of a table that no reader knows."""
    rows = ([cell for cell in row.cells if cell] for row in _openings(source) if row.layout != " ")
    return max(rows, key=len, default=[])


def _openings(source: Source) -> list[_Opening]:
    """The first rows under each layout. Every reader looks at them, so they are read once."""
    if source not in _OPENINGS:
        openings, count = [], 0
        for layout, number, cells in _opening_rows(source):
            if (count := count + len(cells)) > _SMALL_CELLS:
                raise source.error(
                    f"has over {_SMALL_CELLS:,} cells in its first rows, too wide for a table."
                )
            keys = [simplified(cell[:200]) for before, cell in pairwise(["-", *cells]) if cell or before]
            openings.append(_Opening(layout, number, cells, keys))
        _OPENINGS[source] = openings
    return _OPENINGS[source]


def _opening_rows(source: Source) -> Iterator[tuple[str, int, list[str]]]:
    if workbook.is_workbook(source):
        for sheet in workbook.sheet_names(source):
            for number, cells in workbook.opening_rows(source, sheet, _TITLE_ROWS):
                yield sheet, number, [cell.strip() for cell in cells]
        return
    for separator in _SEPARATORS:
        for number, line in enumerate(source.first_lines[:_TITLE_ROWS], 1):
            if separator == " " and re.search(r"[;,\t|]", line):
                continue
            line = line.removeprefix("# ") if separator == " " else line
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
            if len(cells) > 1 or not re.search(r"[;,\t|]", line):
                yield separator, number, [cell.strip() for cell in cells]


def _text_rows(source: Source, separator: str, below: int) -> Rows:
    lines = (line if number >= below else "\n" for number, line in enumerate(source.lines(), 1))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            # An unclosed quotation mark swallows the rows below it, which then show inside one cell.
            if reader.line_num > number and _holds_rows(cells, separator):
                raise csv.Error
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise source.error("a quotation mark is opened and not closed.", number) from None


def _holds_rows(cells: list[str], separator: str) -> bool:
    return cells[-1].endswith("\n") or any(
        cell.count("\n") > 1 and all(separator in line for line in cell.split("\n")[1:-1])
        and cell.count(separator) >= (len(cells) - 1) * cell.count("\n")
        for cell in cells
    )  # fmt: skip


def _body(
    source: Source, headings: list[str], rows: Rows, heading_width: int, has_commas: bool, typed: bool
) -> Iterator[tuple[int, list[str], int]]:
    """Rows of the headings' width, without blank rows, comments and repeats of the headings.

    ``heading_width`` includes the blank headings at the end, whose columns are left out.
    """
    width = len(headings)
    before: list[str] = []
    for number, cells in rows:
        if not "".join(cells).strip():
            continue
        if cells[0].startswith("# ") or (cells[0].startswith(("#", "```")) and len(cells) == 1 < width):
            continue
        if (written := len(cells)) > width and (typed or not _ends_in_remark(cells, before, width)):
            # A decimal comma makes one row longer than the others, and a column makes all of them longer.
            is_longer = typed or width <= len(before) < written
            if (has_commas and is_longer and cells[width].strip().isdecimal()) or "".join(
                cells[heading_width:]
            ).strip():
                raise source.error(
                    f"there are {written} cells under {width} headings. Give each column a heading or, if a "
                    "cell holds the separator, as with a decimal comma, put quotation marks around it.",
                    number,
                )
        before = cells
        if written != width:
            cells = cells[:width] + [""] * (width - written)
        if cells[0].strip() != headings[0] or [cell.strip() for cell in cells] != headings:
            yield number, cells, written


def _ends_in_remark(cells: list[str], before: list[str], width: int) -> bool:
    """Whether a row is too long through commas in its text, and not through a number more than the last."""
    if not "".join(cells[width:]).strip():
        return True
    numbers, usual = (sum(bool(_NUMBER.fullmatch(cell)) for cell in row) for row in (cells, before))
    return numbers <= usual and not any(map(_NUMBER.fullmatch, cells[width - 1 :]))


def _as_arrays(
    source: Source, body: Iterator[tuple[int, list[str], int]], width: int
) -> tuple[Array, Array, Array]:
    """In chunks, since a night of motion as Python strings would take gigabytes."""
    cells: list[Array] = [np.empty((0, width), StringDType())]
    rows: list[Array] = [np.empty(0, int)]
    widths: list[Array] = [np.empty(0, np.int32)]
    count = filled = 0
    while chunk := list(islice(body, _CHUNK_CELLS // width)):
        numbers, texts, written = zip(*chunk, strict=True)
        rows.append(np.array(numbers))
        widths.append(np.array(written, np.int32))
        cells.append(np.strings.strip(np.array(texts, StringDType())))
        count += cells[-1].size
        filled += int(np.count_nonzero(cells[-1])) if width > _SPARSEST else cells[-1].size
        if count > MAX_CELLS:
            raise source.error(f"has more than {MAX_CELLS:,} cells, the limit for a table.")
        if count > max(_SMALL_CELLS, _SPARSEST * filled):
            raise source.error(f"has {width} columns, nearly all empty. Remove those that are not used.")
    return np.concatenate(cells), np.concatenate(rows), np.concatenate(widths)
