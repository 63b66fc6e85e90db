"""The AHI that a clinic gives for a drafted night: in a small file beside it, or in a table of all nights."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from apnealab.core.errors import InputError
from apnealab.io.assembly.draft import Draft, Night
from apnealab.io.assembly.night_names import file_name
from apnealab.io.readers.parsing.source import Source, simplified
from apnealab.io.readers.parsing.tabular.cells import Column
from apnealab.io.readers.parsing.tabular.tables import Table, first_row, read_table
from apnealab.io.studies.sheet import AHI_RANGE, spelled_plainly
from apnealab.io.studies.sheet_headings import column_meant
from apnealab.io.studies.shifted_rows import shifted_rows
from apnealab.settings.reading import ReadingSettings

_LARGEST_BYTES, _SMALL_BYTES = 20_000_000, 4096
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_NAMES_A_NIGHT = re.compile(
    r"(\w+_)?(id|nr|no|code|name)|\w*id|(record(ing)?|night|subject|patient|participant|study|file)\w*"
)
_STATED = re.compile(r"\"?([^:=,;\t\"]+)\"?\s*[:=,;\t]\s*\"?([\d.,]+)\"?\s*(?:(?:events)?\s*/\s*h\w*)?[,;]*")
_ALONE = re.compile(r"[\d.,]+")


def given_ahis(draft: Draft, clinic: Path | None, settings: ReadingSettings) -> dict[str, float]:
    """By recording. A file that gives one leaves ``draft.unplaced``, and one that fails to gets its reason.

    ``clinic`` outranks the files in the folder. Where two of those disagree, neither is taken.
    """
    stated: dict[str, dict[Path, float]] = defaultdict(dict)
    for path in [path for path in draft.unplaced if path.suffix.lower() in _SUFFIXES]:
        source = Source(path, settings)
        try:
            if found := _read(source, draft.nights):
                del draft.unplaced[path]
            for recording, ahi in found.items():
                stated[recording][path] = ahi
        except InputError as error:
            draft.unplaced[path] = source.cause(error)
    ahis = {}
    for recording, by_file in stated.items():
        if len(set(by_file.values())) == 1:
            ahis[recording] = next(iter(by_file.values()))
        elif not clinic:
            listed = " and ".join(f"{ahi:g}" for ahi in by_file.values())
            draft.unplaced |= dict.fromkeys(
                by_file, f"is not used for {recording}, whose AHI is given as {listed}."
            )
    if clinic:
        source = Source(clinic, settings)
        with source.reading():
            if (table := _table(source)) is None:
                raise source.error(
                    f'has no column headed "AHI". Found: {", ".join(first_row(source))[:200]}.'
                )
        ahis |= _by_name(table, draft.nights)
    return ahis


def _is_ahi(heading: str) -> bool:
    return simplified(heading) == "ahi" or column_meant(heading) == "ahi"


def _table(source: Source) -> Table | None:
    return read_table(source, lambda keys: len(keys) if any(map(_is_ahi, keys)) else 0, typed=True)


def _read(source: Source, nights: Sequence[Night]) -> dict[str, float]:
    """Nothing for a file that is not about the AHI."""
    with suppress(OSError):
        if source.size <= _SMALL_BYTES and (cell := _stated_alone(source)):
            return {_night_beside(source, nights): _ahis(cell)[0]}
        if (
            source.size <= _LARGEST_BYTES
            and (table := _table(source))
            and (ahis := _ahis(_ahi_column(table)))
        ):
            if len(table) == 1 and not _matches(table, nights):
                return {_night_beside(source, nights): ahis[0]}
            return _by_name(table, nights)
    return {}


def _stated_alone(source: Source) -> Column | None:
    """As in ``AHI: 12.5``, or as the one number in a file that is named for it."""
    lines = [line.strip() for line in source.lines() if line.strip()]
    cells = [found[2] for line in lines if (found := _STATED.fullmatch(line)) and _is_ahi(found[1])]
    if len(lines) == 1 and _ALONE.fullmatch(lines[0]) and "ahi" in simplified(source.path.stem).split("_"):
        cells = lines
    return Column.of(source, "AHI", cells, [1]) if len(cells) == 1 and cells[0].strip(".,") else None


def _ahi_column(table: Table) -> Column:
    places = [place for place, heading in enumerate(table.headings) if _is_ahi(heading)]
    if len(places) != 1:
        raise table.source.error(f'has {len(places)} columns headed "AHI". Leave one.')
    names = {key: place for place, key in enumerate(table.keys)}
    for index, fault in shifted_rows(table, names, [table.keys[places[0]]]):
        raise table.source.error(fault, int(table.rows[index]))
    return table.column(places[0])


def _ahis(column: Column) -> dict[int, float]:
    """By row, without the blank ones."""
    ahis = {index: ahi for index, ahi in enumerate(column.numbers().tolist()) if not math.isnan(ahi)}
    for index, ahi in ahis.items():
        if not AHI_RANGE[0] <= ahi <= AHI_RANGE[1]:
            raise column.error(index, f"is not between {AHI_RANGE[0]} and {AHI_RANGE[1]}.")
    return ahis


def _night_beside(source: Source, nights: Sequence[Night]) -> str:
    """The one night under the file's folder, or the one there that has its name."""
    path = source.path
    near = [(night, [file for files in night.files.values() for file in files]) for night in nights]
    near = [(night, files) for night, files in near if any(path.parent in file.parents for file in files)]
    name = file_name(path.name)
    if name.identifier:
        named = [one for one in near if any(file_name(f.name).identifier == name.identifier for f in one[1])]
        near = named or [one for one in near if file_name(one[0].recording).identifier == name.identifier]
    if name.night:
        near = [one for one in near if {file_name(file.name).night for file in one[1]} <= {name.night, None}]
    if len(near) != 1:
        raise source.error(f"gives an AHI, and {len(near)} nights share its name or folder.")
    return near[0][0].recording


def _matches(table: Table, nights: Sequence[Night]) -> dict[int, str]:
    """By row: its recording, from the column that names most. A person stands for their only night."""
    recordings, subjects = defaultdict(list), defaultdict(list)
    for night in nights:
        recordings[spelled_plainly(night.recording)].append(night.recording)
        subjects[spelled_plainly(night.subject)].append(night.recording)
    known = {name: found[0] for name, found in (subjects | recordings).items() if name and len(found) == 1}
    readings = [
        {row: known[name] for row, name in enumerate(map(spelled_plainly, column.tolist())) if name in known}
        for place, (key, column) in enumerate(zip(table.keys, table.cells.T, strict=True))
        if not _is_ahi(key) and (_NAMES_A_NIGHT.fullmatch(key) or (place == 0 and key))
    ]
    best = max(readings, key=lambda reading: len(set(reading.values())), default={})
    if any(best.get(row, name) != name for reading in readings for row, name in reading.items()):
        raise table.source.error("has two columns that name different nights in one row. Remove one.")
    return best


def _by_name(table: Table, nights: Sequence[Night]) -> dict[str, float]:
    column, found = _ahi_column(table), dict[str, float]()
    ahis, matches = _ahis(column), _matches(table, nights)
    if not matches:
        raise table.source.error(f'gives AHIs, and no column names a night, such as "{nights[0].recording}".')
    for row, recording in matches.items():
        if row in ahis and found.setdefault(recording, ahis[row]) != ahis[row]:
            raise column.error(row, f"is a second AHI for {recording}. Leave one.")
    return found
