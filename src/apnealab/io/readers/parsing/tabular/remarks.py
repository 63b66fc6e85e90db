"""Rows of words among a table's data: a device's remarks, a scorer's notes, or totals at the end."""

from __future__ import annotations

import re

import numpy as np

from apnealab.core.recording import Array
from apnealab.io.readers.parsing.tabular.cells import MISSING
from apnealab.io.readers.parsing.tabular.tables import Table
from apnealab.io.readers.parsing.times.timestamps import split_stamp

_PHRASE = re.compile(r"[^\W\d_]{2} [^\W\d_]{2}")
_RULE = re.compile(r"[-=*_~]{3}")
_TEXT = re.compile(r"[^\w+.,]*[^\W\d_]")


def untimed_rows(table: Table, place: int) -> Array:
    """Whether each row has words in place of its time, in the column at ``place``."""
    times = table.cells[:, place]
    remarks = np.zeros(len(table), bool)
    suspects = np.flatnonzero(~np.strings.isdigit(times.astype("U1")))
    # A time can begin with a month's name, but then nearly all of them do.
    dated = 2 * len(suspects) > len(table)
    for index in suspects.tolist():
        if times[index].lower() in MISSING:
            remarks[index] = any(map(_is_text, table.cells[index].tolist()))
        else:
            is_time = dated and split_stamp(times[index]) is not None
            remarks[index] = not is_time and (_is_text(times[index]) or bool(_RULE.match(times[index])))
    # A remark may begin with the time at which it was made.
    for index in np.flatnonzero(table.widths == 1).tolist() if len(table.headings) > 1 else ():
        remarks[index] |= _PHRASE.search(table.cells[index, 0]) is not None
    return remarks


def worded_rows(table: Table, place: int) -> Array:
    """Whether each row has words, such as "Probe off", in place of the readings from ``place`` on."""
    remarks = np.zeros(len(table), bool)
    for index in np.flatnonzero(np.strings.isalpha(table.cells[:, place].astype("U1"))).tolist():
        first_cell, *others = table.cells[index, place:].tolist()
        # A lone word beside readings is more likely a slip.
        is_alone = bool(others) and not any(cell[:1].isdigit() for cell in others)
        remarks[index] = _is_text(first_cell) and (is_alone or _PHRASE.search(first_cell) is not None)
    return remarks


def without_remarks(table: Table, remarks: Array) -> Table:
    """If every row would go, the column is not what its heading says, and reading it gives the cause."""
    if not remarks.any() or remarks.all():
        return table
    first = int(remarks.argmax())
    text = " ".join(filter(None, table.cells[first].tolist()))[:60]
    table.source.warn(
        f"has remarks in place of data in {remarks.sum()} of its rows, which were left out. "
        f'The first is row {table.rows[first]}: "{text}".'
    )
    return table.where(~remarks)


def _is_text(cell: str) -> bool:
    return cell.lower() not in MISSING and _TEXT.match(cell) is not None
