"""Rows of a comma-separated sheet that an unquoted decimal comma has moved one column to the right."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from apnealab.io.readers.parsing.tabular.cells import MISSING
from apnealab.io.readers.parsing.tabular.tables import Table

_SPLIT = re.compile(r"-?\d+,\d+")
_NUMBER = re.compile(r"[+-]?[\d.]+")
_NOTES = re.compile(r"notes?|comments?|remarks?")


def shifted_rows(
    table: Table, names: Mapping[str, int], numeric: Collection[str]
) -> Iterator[tuple[int, str]]:
    """Each such row's index, and what to tell its author.

    A row with too many cells is refused on reading. One whose last cells were blank or left off still
    fits, so it has to be known by two whole numbers side by side, and by a further sign.
    """
    if table.separator != ",":
        return
    rows, places = table.cells.tolist(), sorted(names[name] for name in numeric if name in names)
    shortest, is_even = table.widths.min(), np.ptp(table.widths) == 0
    others = {at for name, at in names.items() if name not in numeric}
    worded = [place for place in others if _holds_words(table, place)]
    single_digits = {place: sum(len(row[place]) == 1 for row in rows) for place in places}
    for index, row in enumerate(rows):
        pairs = [at for at in places if at + 1 < len(row) and _SPLIT.fullmatch(",".join(row[at : at + 2]))]
        if not pairs:
            continue
        at = min(pairs, key=lambda place: len(row[place + 1]))
        is_longer = table.widths[index] > shortest
        is_digit = len(row[at + 1]) == 1 and at + 1 in single_digits
        overflows = is_longer and table.widths[index] > table.heading_width
        stands_out = is_longer and is_digit and single_digits[at + 1] == 1
        among_words = any(place > at and _NUMBER.fullmatch(row[place]) for place in worded)
        if overflows or stands_out or (among_words and (is_longer or (is_even and is_digit))):
            whole, decimals = row[at : at + 2]
            fault = (
                f'"{whole},{decimals}" under {table.headings[at]} looks like a decimal comma, which has '
                f"moved the rest of the row. Write {whole}.{decimals}, or {whole}.0 if they are two values."
            )
            if len(decimals) == 3:
                fault += f" If the comma marks thousands, write {whole}{decimals}."
            yield index, fault


def lone_children(table: Table, names: Mapping[str, int]) -> Iterator[tuple[int, str]]:
    """A moved row that fills every column shows only in its values, so this is a doubt and no fault."""
    if table.separator != "," or not (at := names.get("age")):
        return
    ages = table.column(at).numbers_and_faults()[0]
    if np.sum(ages < 18) > max(1, np.sum(ages >= 18) / 4):
        return
    for index in np.flatnonzero(ages < 10):
        whole, digit = table.cells[index, at - 1 : at + 1].tolist()
        if at - 1 not in (names["recording"], names.get("subject")) and _SPLIT.fullmatch(f"{whole},{digit}"):
            doubt = (
                f'an age of {digit} stands out. If "{whole},{digit}" under {table.headings[at - 1]} has a '
                f"decimal comma, write {whole}.{digit}."
            )
            yield int(index), doubt


def _holds_words(table: Table, place: int) -> bool:
    cells = [cell for cell in table.cells[:, place].tolist() if cell.lower() not in MISSING]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return bool(_NOTES.fullmatch(table.keys[place])) or 0 < 2 * numbers <= len(cells)
