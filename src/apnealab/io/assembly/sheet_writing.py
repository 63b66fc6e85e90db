"""Drafted nights as a new sheet, or as further rows of one whose own rows stay as they are."""

from __future__ import annotations

import codecs
import hashlib
import os
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from apnealab.core.errors import InputError
from apnealab.core.fingerprints import digest
from apnealab.core.storage import atomic, csv_text
from apnealab.io.assembly.draft import Night
from apnealab.io.readers.parsing.source import Source
from apnealab.io.readers.parsing.tabular.tables import Table
from apnealab.io.readers.parsing.tabular.workbook import is_workbook
from apnealab.io.studies import forgotten
from apnealab.io.studies.sheet import FILE_COLUMNS, SIGNAL_COLUMNS, Row, headings_of
from apnealab.settings.reading import ReadingSettings

_LINE_END = re.compile("\r\n|\n|\r")


def new_nights(nights: Sequence[Night], sheet: Path, rows: Sequence[Row]) -> tuple[list[Night], list[str]]:
    """Those that the sheet's rows lack, and a sentence for each other that the user might expect to get."""
    listed = {path.resolve(): row for row in rows for paths in row.files.values() for path in paths}
    names = {row.recording.casefold(): row for row in rows}
    gone = [one for one in forgotten.listed() if forgotten.same_sheet(one.sheet, sheet)]
    new, notes, subjects = [], [], {}
    for night in nights:
        signals = [path.resolve() for column in SIGNAL_COLUMNS for path in night.files.get(column, ())]
        row = next(
            (listed[place] for path in signals for place in (path, path.parent) if place in listed), None
        )
        if row := row or names.get(night.recording.casefold()):
            subjects[night.subject] = row.subject
            files = (path for paths in night.files.values() for path in paths)
            if lacking := [p.name for p in files if not {p.resolve(), p.resolve().parent} & listed.keys()]:
                notes.append(f"{row.where} stays as it is, without {', '.join(lacking[:5])}.")
        elif _is_forgotten(night.recording, signals, gone):
            notes.append(
                f'"{signals[0].name}" is of a forgotten recording, and is left out. Delete its files.'
            )
        else:
            new.append(night)
    # A person keeps the name that the sheet has given them.
    return [
        replace(night, subject=night.subject and subjects.get(night.subject, night.subject)) for night in new
    ], notes


def _is_forgotten(recording: str, signals: Sequence[Path], gone: Sequence[forgotten.Forgotten]) -> bool:
    if any(one.name_hash == digest(recording) for one in gone):
        return True
    hashes = {file_hash for one in gone for file_hash in one.file_hashes}
    return bool(hashes) and any(_sha256(path) in hashes for path in signals)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_sheet(path: Path, nights: Sequence[Night], ahis: Mapping[str, float]) -> None:
    """Never over another file."""
    try:
        with path.open("x", encoding="utf-8", errors="replace", newline="") as file:
            file.write(csv_text(_cells(path, nights, ahis)))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Name another with --out.") from error


def add_rows(
    path: Path,
    nights: Sequence[Night],
    ahis: Mapping[str, float],
    rows: Sequence[Row],
    settings: ReadingSettings,
) -> list[str]:
    """In the sheet's own separator, encoding and line ends. Returns the headings that it had to add."""
    source = Source(path, settings)
    if is_workbook(source):
        raise source.error("is a workbook, and rows are added only to text. Save it as CSV.")
    headings, cells = headings_of(source), _cells(path, nights, ahis)
    table, people = headings.table, [*(row.subject for row in rows), *filter(None, cells["subject"])]
    if "subject" not in headings.names and len(set(people)) == len(people):
        cells = cells.drop(columns="subject")
    added = [name for name in cells if name not in headings.names]
    places = headings.names | {name: table.heading_width + number for number, name in enumerate(added)}
    if (
        table.separator == ";"
        and "ahi" in cells
        and not _has_decimal_points(table, headings.names.get("ahi"))
    ):
        cells["ahi"] = cells["ahi"].str.replace(".", ",")
    laid_out = cells.rename(columns=places).reindex(columns=range(table.heading_width + len(added)))

    stored, codec = path.read_bytes(), _codec(source)
    text = stored.decode(codec, "surrogateescape")
    ends = list(_LINE_END.finditer(text))
    line_end = ends[0][0] if ends else "\n"
    if added:
        last = len(table.titles) + sum(heading.count("\n") for heading in table.headings)
        at = ends[last].start()
        text = text[:at] + "".join(table.separator + name for name in added) + text[at:]
    if not text.endswith(("\n", "\r")):
        text += line_end
    text += csv_text(laid_out, separator=table.separator, line_end=line_end, headings=False)
    try:
        with atomic(path.resolve()) as scratch:
            scratch.write_bytes(text.encode(codec, "surrogateescape"))
            shutil.copymode(path, scratch)
    except UnicodeEncodeError as error:
        letter = error.object[error.start]
        raise source.error(f'is {codec} text, which has no "{letter}". Save it as UTF-8.') from error
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from error
    return added


def _has_decimal_points(table: Table, place: int | None) -> bool:
    return place is not None and any("." in cell for cell in table.cells[:, place].tolist())


def _codec(source: Source) -> str:
    """One that keeps a byte-order mark as a letter, and so gives back the same bytes."""
    encoding = (source.encoding or "utf-8").removesuffix("-sig")
    if encoding in ("utf-16", "utf-32"):
        return f"{encoding}-{'le' if source.head.startswith(codecs.BOM_UTF16_LE) else 'be'}"
    return encoding


def _cells(sheet: Path, nights: Sequence[Night], ahis: Mapping[str, float]) -> pd.DataFrame:
    rows = [
        {"recording": night.recording, "subject": night.subject}
        | {
            column: " | ".join(_relative(file, sheet) for file in files)
            for column, files in night.files.items()
        }
        | ({"ahi": f"{ahis[night.recording]:.10g}"} if night.recording in ahis else {})
        for night in nights
    ]
    table = pd.DataFrame(rows)
    return table[[name for name in ("recording", "subject", *FILE_COLUMNS, "ahi") if name in table]]


def _relative(file: Path, sheet: Path) -> str:
    """The file itself may be a link, whose own name and neighbours matter."""
    inside = file.absolute().is_relative_to(sheet.absolute().parent) and ".." not in file.parts
    start, place = (
        (sheet.parent, file) if inside else (sheet.parent.resolve(), file.parent.resolve() / file.name)
    )
    name = Path(os.path.relpath(place, start)).as_posix()
    # A spreadsheet would run it as a formula, and the usual guard would make it another file's name.
    return f"./{name}" if name.startswith(("=", "+", "-", "@")) else name
