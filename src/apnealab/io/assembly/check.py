"""Every problem of a sheet and its files, found before any long job."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from apnealab.core.errors import InputError
from apnealab.core.recording import Recording
from apnealab.io.assembly.assemble import assemble, read_column
from apnealab.io.assembly.matching import Match, matches
from apnealab.io.assembly.phone_clock import phone_matches
from apnealab.io.studies.sheet import MOST_MISSING, Row, Sheet, scan_sheet
from apnealab.settings.reading import ReadingSettings


@dataclass(frozen=True)
class Finding:
    row: Row
    #: Made of those of the row's files that could be read, if they could be put on one clock.
    recording: Recording | None
    problems: tuple[str, ...]
    matches: tuple[Match, ...] = ()


def check_sheet(path: Path, settings: ReadingSettings) -> tuple[Sheet, Iterator[Finding]]:
    """The rows are read one at a time, as they are asked for."""
    sheet, bad_cells = scan_sheet(path, settings, MOST_MISSING)
    return sheet, (_check_row(row, bad_cells.get(row.where, []), settings) for row in sheet.rows)


def _check_row(row: Row, bad_cells: list[str], settings: ReadingSettings) -> Finding:
    problems, files, recording = [*bad_cells, *row.missing], {}, None
    for column in row.files:
        try:
            files[column] = read_column(row, column, settings)
        except InputError as error:
            problems.append(str(error))
    try:
        recording = assemble(row, files, settings)
    except InputError as error:
        problems.append(str(error))
    found: tuple[Match, ...] = ()
    # What would stop the matching has stopped the assembly, and is among the problems.
    with suppress(InputError):
        found = tuple(matches(row, files, settings))
        found += tuple(phone_matches(row, files, settings))
    return Finding(row, recording, tuple(problems), found)
