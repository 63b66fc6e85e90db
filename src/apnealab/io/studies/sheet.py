"""The study sheet: one row for each recording, with its files and what is known of the sleeper."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from apnealab.core.errors import InputError
from apnealab.core.fingerprints import digest
from apnealab.core.leaky_names import names_the_reference
from apnealab.io.readers.parsing.source import Source, simplified
from apnealab.io.readers.parsing.tabular.cells import spreadsheet_fault
from apnealab.io.readers.parsing.tabular.tables import Table, first_row, read_table
from apnealab.io.studies import forgotten
from apnealab.io.studies.file_patterns import find_files
from apnealab.io.studies.sheet_cells import ANSWERS, MEASURES, Cells, Moment
from apnealab.io.studies.sheet_headings import FEATURE, Headings, read_headings
from apnealab.io.studies.sheet_times import moment, offset_s
from apnealab.io.studies.shifted_rows import lone_children, shifted_rows
from apnealab.settings.reading import ReadingSettings

SIGNAL_COLUMNS = ("audio", "oximetry", "beats", "motion", "mattress", "edf")
FILE_COLUMNS = (*SIGNAL_COLUMNS, "events", "stages")
COLUMNS = (
    "recording", "subject", *FILE_COLUMNS, *(f"{column}_offset_s" for column in FILE_COLUMNS),
    *(f"{column}_drift_s" for column in SIGNAL_COLUMNS),
    "lights_off", "lights_on", "label", "ahi", "sex", *MEASURES, *ANSWERS,
)  # fmt: skip
MAX_ROWS = 100_000
AHI_RANGE = (0, 300)
_OTHER_WORDS = {"patient": "subject", "patient_id": "subject", "participant": "subject", "gender": "sex"}
_SUMMARY_ROWS = ("total", "totals", "sum", "mean", "average", "median")
#: "none" is left out, since it can be a class.
_NO_LABEL = ("", "na", "n/a", "#n/a", "nan")
_SHOWN_PROBLEMS = 3
#: Of missing files, after which a run that would stop at the first looks no further.
_SCREENFUL = 20
#: With more missing than this, a command that goes on past each has the wrong folder.
MOST_MISSING = 1000
#: A nominal sample rate can be out by a percent or two. More than this is a wrong unit or an offset.
_MOST_DRIFT_S = 1800


@dataclass(frozen=True)
class Row:
    recording: str
    subject: str = ""
    #: Such as "recordings.csv, row 7", for messages.
    where: str = ""
    #: By column. Several files are consecutive parts.
    files: Mapping[str, tuple[Path, ...]] = field(default_factory=dict)
    #: By file column, such as ``audio``.
    offsets_s: Mapping[str, float] = field(default_factory=dict)
    #: Seconds on the recording's clock, or a clock time.
    lights_off: Moment | None = None
    lights_on: Moment | None = None
    label: str | None = None
    ahi: float | None = None
    attributes: Mapping[str, float] = field(default_factory=dict)
    #: The ``<group>.<name>`` columns, with NaN for a blank cell.
    features: Mapping[str, float] = field(default_factory=dict)
    extra: Mapping[str, str] = field(default_factory=dict)
    #: A message for each named file that does not exist.
    missing: tuple[str, ...] = ()
    #: By signal column: the seconds that the device's clock gains between the start and the end of its files.
    drifts_s: Mapping[str, float] = field(default_factory=dict)
    #: About its cells. They are also among the sheet's warnings.
    doubts: tuple[str, ...] = field(default=(), repr=False, compare=False)


@dataclass(frozen=True)
class Sheet:
    path: Path
    rows: tuple[Row, ...]
    has_subjects: bool
    warnings: tuple[str, ...] = ()


def read_sheet(
    path: Path | str, settings: ReadingSettings | None = None, needs_all_files: bool = False
) -> Sheet:
    """Reads the sheet alone, and opens none of the files that it names."""
    most_missing = _SCREENFUL if needs_all_files else math.inf
    sheet, problems_by_row = scan_sheet(Path(path), settings or ReadingSettings(), most_missing)
    problems = [problem for found in problems_by_row.values() for problem in found]
    if len(problems) > _SHOWN_PROBLEMS:
        problems[_SHOWN_PROBLEMS:] = [f"`apnealab check` lists all {len(problems)} problems."]
    if problems:
        raise InputError(" ".join(problems))
    return sheet


def scan_sheet(
    path: Path, settings: ReadingSettings, most_missing: float = math.inf
) -> tuple[Sheet, dict[str, list[str]]]:
    """The sheet with its bad cells left blank, and the problems of each row, by ``Row.where``."""
    source = Source(path, settings)
    with source.reading():
        headings = headings_of(source)
    table, left_out = _without_forgotten(path, Cells(headings.table, headings.names, headings.scales))
    if not 0 < len(table) <= MAX_ROWS:
        raise source.error(f"lists {len(table)} recordings; a sheet has from 1 to {MAX_ROWS:,}.")
    cells = Cells(table, headings.names, headings.scales)
    features = [name for name in cells.names if FEATURE.fullmatch(name) and cells.holds_numbers(name)]
    files = _files(cells, most_missing)
    cells.blank_errors([name for name in cells.names if name in COLUMNS or name in features])
    numeric = [
        "ahi",
        "lights_off",
        "lights_on",
        *MEASURES,
        *features,
        *(name for name in COLUMNS if name.endswith("_s")),
    ]
    for index, fault in shifted_rows(table, cells.names, numeric):
        cells.complain(index, fault)
    rows = [_row(cells, index, features, *found) for index, found in enumerate(files)]
    _refuse_duplicates(cells, rows)
    has_subjects = any(row.subject for row in rows)
    warnings = (
        *source.warnings,
        *left_out,
        *(doubt for row in rows for doubt in row.doubts),
        *_misnamed_columns(path, cells.names),
        *_foreign_features(path, features),
        *(f"{cells.where(index)}: {doubt}" for index, doubt in lone_children(table, cells.names)),
        *_doubts(path, rows, has_subjects),
    )
    labels = {row.label.casefold(): row.label for row in reversed(rows) if row.label}
    rows = [
        replace(row, subject=row.subject or row.recording, label=row.label and labels[row.label.casefold()])
        for row in rows
    ]
    problems = {rows[index].where: found for index, found in sorted(cells.problems.items())}
    return Sheet(path, tuple(rows), has_subjects, warnings), problems


def _without_forgotten(path: Path, cells: Cells) -> tuple[Table, list[str]]:
    """They go before any other cell is read, so that no message quotes them."""
    if not (hashes := forgotten.in_sheet(path)):
        return cells.table, []
    gone = np.array([digest(cells.text("recording", row)) in hashes for row in range(len(cells.table))], bool)
    warnings = [
        f"{cells.where(int(index))}: this recording was forgotten, and is left out. Delete the row."
        for index in np.flatnonzero(gone)
    ]
    return cells.table.where(~gone), warnings


def headings_of(source: Source) -> Headings:
    if source.path.is_dir():
        raise source.error("is a folder. Name the sheet in it, such as recordings.csv.")
    table = read_table(source, lambda keys: ("recording" in keys) * len(set(keys) & set(COLUMNS)), typed=True)
    if table is None:
        found = ", ".join(first_row(source))[:200] or "no table"
        raise source.error(f'has no column headed "recording", which a study sheet needs. Found: {found}.')
    return read_headings(table, COLUMNS)


def _files(cells: Cells, most_missing: float) -> list[tuple[dict[str, tuple[Path, ...]], list[str]]]:
    """Each row's files by column, and a message for each that is missing."""
    folder, by_row, all_missing = cells.table.source.path.parent, [], []
    for index in range(len(cells.table)):
        files, missing = {}, []
        for column in FILE_COLUMNS:
            if (pattern := cells.given(column, index)) and not spreadsheet_fault(pattern):
                if found := find_files(folder, pattern):
                    files[column] = found
                else:
                    missing.append(f'{cells.where(index)}: {column} file "{pattern}" does not exist.')
        by_row.append((files, missing))
        all_missing += missing
        if len(all_missing) > most_missing:
            raise InputError(
                f"{' '.join(all_missing[:_SHOWN_PROBLEMS])} {len(all_missing)} files are missing by row "
                f"{cells.table.rows[index]}, and the rest were not looked for. Paths start from the sheet's "
                "folder."
            )
    return by_row


def _row(
    cells: Cells, index: int, features: list[str], files: dict[str, tuple[Path, ...]], missing: list[str]
) -> Row:
    if not cells.text("recording", index):
        cells.complain(index, "the recording has no name.")
    if not (files or missing) and cells.text("recording", index).lower() in _SUMMARY_ROWS:
        cells.complain(index, "looks like a summary of the rows above. Remove it.", "recording")
    limit_s = cells.table.source.settings.max_recording_hours * 3600
    offsets_s = {column: offset_s(cells, f"{column}_offset_s", index, limit_s) for column in FILE_COLUMNS}
    drifts_s = {
        column: offset_s(cells, f"{column}_drift_s", index, _MOST_DRIFT_S) for column in SIGNAL_COLUMNS
    }
    values = {name: cells.number(name, index) for name in features}
    label = cells.text("label", index)
    return Row(
        recording=cells.text("recording", index),
        subject=cells.text("subject", index),
        where=cells.where(index),
        files=files,
        offsets_s={column: offset for column, offset in offsets_s.items() if offset is not None},
        lights_off=moment(cells, "lights_off", index, limit_s),
        lights_on=moment(cells, "lights_on", index, limit_s),
        label=None if label.lower() in _NO_LABEL else label,
        ahi=cells.number("ahi", index, AHI_RANGE),
        attributes=cells.attributes(index),
        features={name: float("nan") if value is None else value for name, value in values.items()},
        extra={
            name: cells.text(name, index)
            for name in cells.names
            if name not in COLUMNS and name not in values
        }
        | {heading: cells.text(name, index) for name, heading in cells.reworded.items()},
        missing=tuple(missing),
        drifts_s={column: drift for column, drift in drifts_s.items() if drift is not None},
        doubts=tuple(cells.doubts.get(index, ())),
    )


def _refuse_duplicates(cells: Cells, rows: list[Row]) -> None:
    first: dict[str, int] = {}
    for index, row in enumerate(rows):
        if row.recording and first.setdefault(row.recording, index) != index:
            earlier = cells.table.rows[first[row.recording]]
            cells.complain(
                index, f'recording "{row.recording}" is a duplicate of row {earlier}. Give each its own name.'
            )


def _misnamed_columns(path: Path, names: Mapping[str, int]) -> Iterator[str]:
    absent = [column for column in COLUMNS if column not in names]
    for name in names:
        if name not in COLUMNS and not FEATURE.fullmatch(name):
            key = simplified(re.sub(r"[(\[].*", "", name)) if name.endswith((")", "]")) else simplified(name)
            key = _OTHER_WORDS.get(key, key)
            for meant in get_close_matches(key, absent, n=1, cutoff=0.8):
                yield f'{path.name}: the column "{name}" is only carried along. Did you mean "{meant}"?'


def _foreign_features(path: Path, features: list[str]) -> Iterator[str]:
    """R writes a heading such as "Sleep time" with a dot, which makes a feature of a clinic's own score."""
    if not features:
        return
    from apnealab.features import GROUPS

    # A study withholds those that name the reference, and says so itself.
    learned = [name for name in features if not names_the_reference(name)]
    if foreign := [f'"{name}"' for name in learned if name.partition(".")[0] not in GROUPS]:
        listed = ", ".join(foreign[:8]) + (f" and {len(foreign) - 8} more" if len(foreign) > 8 else "")
        yield (
            f"{path.name}: a dot marks a night feature, so models will learn from {listed}. If one comes "
            "from the reference scoring, take the dot out of its heading."
        )


def spelled_plainly(subject: str) -> str:
    """A spreadsheet turns 007 into 7 and a data frame 7 into 7.0, and people vary case and spacing."""
    words = re.findall(r"\d+|[^\W\d_]+", subject.casefold().removesuffix(".0"))
    return " ".join(word.lstrip("0") or "0" for word in words) or subject


def _doubts(path: Path, rows: list[Row], has_subjects: bool) -> Iterator[str]:
    """What could put one person on both sides of a split."""
    spellings, owners = defaultdict(set), defaultdict(set)
    for row in rows:
        if has_subjects and not row.subject:
            yield f'{row.where}: the subject is blank, so "{row.recording}" counts as a person of its own.'
        spellings[spelled_plainly(row.subject)].add(row.subject)
        for file in (file for column in SIGNAL_COLUMNS for file in row.files.get(column, ())):
            owners[file].add(row.subject or row.recording)
    for names in spellings.values():
        if len(names) > 1:
            listed = " and ".join(sorted(names))
            yield f"{path.name}: {listed} count as different people. If they are one, spell them alike."
    for file, subjects in owners.items():
        if len(subjects) > 1:
            yield f'{path.name}: "{file.name}" is given to several subjects: {", ".join(sorted(subjects))}.'
