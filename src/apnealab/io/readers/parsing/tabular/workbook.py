"""An xlsx workbook as rows of text, so that it is read as any other table. openpyxl streams the cells."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import islice, repeat
from typing import Any
from weakref import WeakKeyDictionary

from apnealab.core.errors import InputError
from apnealab.io.readers.parsing.source import Source
from apnealab.io.readers.parsing.tabular.cells import UNCALCULATED

MAX_UNPACKED_BYTES = 500_000_000
MAX_SHEETS = 1000
#: A spreadsheet packs to about a tenth. A large one that packs far better holds no data.
_MOST_PACKING, _SMALL_BYTES = 200, 20_000_000
_MAX_MERGES, _LAST_ROW = 100_000, 1 << 20
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})["']""")
_FORMULA = re.compile(rb"[<:]f[ >/]")
#: XML cannot hold control characters, so a carriage return is written ``_x000D_``.
_ESCAPE = re.compile("_x00[01][0-9A-Fa-f]_")
_BOOKS: WeakKeyDictionary[Source, _Book] = WeakKeyDictionary()


@dataclass
class _Book:
    data: bytes
    unpacked_bytes: int

    @cached_property
    def results(self) -> dict[str, Any]:
        return self._sheets(data_only=True)

    @cached_property
    def formulas(self) -> dict[str, Any]:
        return self._sheets(data_only=False)

    def _sheets(self, data_only: bool) -> dict[str, Any]:
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(self.data), True, data_only=data_only, keep_links=False)
        visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        for sheet in visible:
            sheet.reset_dimensions()  # Some programs state a wrong size.
        return {f"worksheet {number}": sheet for number, sheet in enumerate(visible, 1)}

    def chunks(self, part: str) -> Iterator[bytes]:
        """A part's XML, in pieces that overlap by more than a tag."""
        with zipfile.ZipFile(io.BytesIO(self.data)) as archive, archive.open(part) as file:
            tail = b""
            while chunk := file.read(1 << 22):
                yield tail + chunk
                tail = chunk[-100:]


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    """openpyxl answers a damaged file with any kind of exception, and warns of the styling that it drops."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise source.error(f"is a damaged workbook or archive: {str(error)[:100]}") from error


def is_workbook(source: Source) -> bool:
    if source.head.startswith(_OLD_EXCEL):
        raise source.error("is an old or password-protected Excel file. Save it as plain xlsx or as CSV.")
    if source in _BOOKS or not source.head.startswith(b"PK\x03\x04"):
        return source in _BOOKS
    with _reading(source), zipfile.ZipFile(source.path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
    if "xl/workbook.xml" not in sizes:
        return False
    limit = min(MAX_UNPACKED_BYTES, max(_SMALL_BYTES, _MOST_PACKING * source.size))
    if max(sum(sizes.values()), source.size) > limit:
        raise source.error(f"unpacks to over {limit // 10**6} MB, the limit for a workbook of its size.")
    book = _Book(source.path.read_bytes(), sum(sizes.values()))
    with _reading(source):
        if (
            sum(len(re.findall(rb"[<:]sheet\s", chunk)) for chunk in book.chunks("xl/workbook.xml"))
            > MAX_SHEETS
        ):
            raise source.error(f"has more than {MAX_SHEETS:,} worksheets, the limit for a workbook.")
    _BOOKS[source] = book
    return True


def sheet_names(source: Source) -> list[str]:
    with _reading(source):
        return list(_BOOKS[source].results)


def opening_rows(source: Source, name: str, count: int) -> Iterator[tuple[int, list[str]]]:
    """Those of the first ``count`` rows that hold something, without the blank cells at their ends."""
    with _reading(source):
        rows = [
            [_text(cell) for cell in row] for row in _BOOKS[source].results[name].iter_rows(max_row=count)
        ]
    for number, cells in enumerate(rows, 1):
        if filled := [place for place, text in enumerate(cells) if text]:
            yield number, cells[: filled[-1] + 1]


def rows(source: Source, name: str, below: int, width: int) -> Iterator[tuple[int, list[str]]]:
    """The first ``width`` columns under the row ``below``. A merged cell counts in each of its rows."""
    book = _BOOKS[source]
    with _reading(source):
        merges, has_formulas, wants_calculating = _unstreamed(source, book, name, below)
        limits = {"min_row": below + 1, "max_col": width}
        results = book.results[name].iter_rows(**limits)
        formulas = book.formulas[name].iter_rows(**limits) if has_formulas else repeat(())
    numbered = zip(range(below + 1, _LAST_ROW + 1), results, formulas, strict=False)
    held: dict[int, tuple[int, str]] = {}
    # One long text can be stored once and shown in every cell.
    characters_left = _SMALL_BYTES + 4 * book.unpacked_bytes
    empty = None
    while True:
        with _reading(source):
            chunk = list(islice(numbered, 100))
            texts = [
                row is not empty and _texts(row, written, wants_calculating) for _, row, written in chunk
            ]
        if not chunk:
            return
        for (number, row, _), cells in zip(chunk, texts, strict=True):
            if not (cells and any(cells)):
                empty = row
                continue
            held = {column: merge for column, merge in held.items() if merge[0] >= number}
            for column, (_, text) in held.items():
                cells[column] = text
            held |= {c: (last, cells[c]) for c, last in merges.get(number, ()) if c < width}
            if (characters_left := characters_left - sum(map(len, cells))) < 0:
                raise source.error("repeats long texts in more cells than a table can hold.")
            yield number, cells


def _unstreamed(
    source: Source, book: _Book, name: str, below: int
) -> tuple[dict[int, list[tuple[int, int]]], bool, bool]:
    """What openpyxl shows only of a workbook that it has loaded whole, and filled every merged range of.

    That is the column and last row of each merged range, by its first row; whether there are formulas; and
    whether their stored results are placeholders.
    """
    from openpyxl.utils import column_index_from_string

    ranges: set[tuple[bytes, bytes, bytes]] = set()
    has_formulas = False
    # openpyxl has no public name for the part that holds a worksheet.
    for chunk in book.chunks(book.results[name]._worksheet_path):
        ranges.update(_MERGE.findall(chunk))
        has_formulas = has_formulas or _FORMULA.search(chunk) is not None
        if len(ranges) > _MAX_MERGES:
            raise source.error(f"has more than {_MAX_MERGES:,} merged ranges, the limit for a worksheet.")
    merges = defaultdict(list)
    for letters, first, last in ranges:
        if int(first) > below:
            merges[int(first)].append((column_index_from_string(letters.decode()) - 1, int(last)))
    asks = any(
        re.search(rb"""fullCalcOnLoad=["'](1|true)""", part) for part in book.chunks("xl/workbook.xml")
    )
    return merges, has_formulas, asks


def _texts(results: tuple[Any, ...], written: tuple[Any, ...], wants_calculating: bool) -> list[str]:
    texts = [_text(cell) for cell in results]
    for place, cell in enumerate(written):
        # Libraries that write formulas store nothing for them, or 0 and a request to calculate.
        is_blank = results[place].value is None and results[place].data_type != "str"
        if cell.data_type == "f" and (is_blank or (texts[place] == "0" and wants_calculating)):
            texts[place] = UNCALCULATED
    return texts


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) is int and not cell.has_style:
        return str(value)
    if value is None or isinstance(value, str):
        return _ESCAPE.sub(" ", value) if value else ""
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime):
        return value.isoformat(" ")
    if type(value) is int or (isinstance(value, float) and value.is_integer()):
        # An identifier such as 007 is stored as 7, with its zeros in the format.
        format = cell.number_format if cell.has_style else ""
        return f"{int(value):0{1 if format.strip('0') else min(len(format), 255)}d}"
    return str(value)
