"""Scoring as a table: the plain one, Noxturnal's, APSAA's, BIDS's and MNE's, and stages by epoch."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from apnealab.core.recording import RESPIRATORY_KINDS, Array
from apnealab.io.readers.parsing.scored.headings import DURATION, END, END_DATE, EPOCH, NAME, ONSET, STAGE
from apnealab.io.readers.parsing.scored.names import (
    STAGE_CODES,
    interpret,
    meaning_of,
    stage_meanings,
    staged,
)
from apnealab.io.readers.parsing.scored.rivals import one_scorers_rows, warn_of_other_columns
from apnealab.io.readers.parsing.scored.times import (
    durations_s,
    filled,
    mne_origin,
    onsets_s,
    without_day_numbers,
)
from apnealab.io.readers.parsing.scored.words import subtype_of
from apnealab.io.readers.parsing.source import Contents, Source, simplified
from apnealab.io.readers.parsing.tabular.cells import Column
from apnealab.io.readers.parsing.tabular.remarks import untimed_rows, without_remarks
from apnealab.io.readers.parsing.tabular.tables import Table, matching, read_table
from apnealab.io.readers.parsing.times.timestamps import read_lengths_s
from apnealab.io.readers.scoring.hypnogram import stated_epoch_s, warn_of_blank_rows

_APSAA = {"event_name", "start_time", "duration"}
_SAMPLE_ROWS = 5000
_TOTAL = re.compile(r"(?i)(totals?|sum|summe|gesamt|count|mean|average)\b")


def read(source: Source) -> Contents | None:
    table = read_table(source, _score)
    if table is None:
        return None
    apsaa, plain = set(table.keys) >= _APSAA, table.with_units_in_headings()
    if (names := _names(plain)) is None:
        return None
    if (starts := plain.find(*ONSET)) is None:
        if epochs := plain.find(EPOCH):
            plain = _timed_rows(plain, epochs, names)
        return _by_epoch(plain, plain.column(plain.headings.index(names.heading)))
    plain = without_day_numbers(_timed_rows(plain, starts, names))
    starts, names = (plain.column(plain.headings.index(column.heading)) for column in (starts, names))
    onset_s, clock = onsets_s(plain, starts, elapsed=apsaa)
    duration_s = durations_s(plain, starts, onset_s)
    kept = one_scorers_rows(plain, names, onset_s, duration_s)
    fields = _scoring(plain.where(kept), names.where(kept), onset_s[kept], duration_s[kept])
    if clock:
        clock = replace(clock, marks_start="stages" in fields)
    if any(re.match("mne_annotations|orig_time", simplified(title)) for title in table.titles):
        format, clock = "MNE annotations", clock or mne_origin(table)
    elif "trial_type" in table.keys or source.path.name.lower().endswith("_events.tsv"):
        format = "BIDS events"
    else:
        noxturnal = clock is not None and len(table.with_units_in_headings()) < len(table)
        format = "APSAA CSV" if apsaa else "Noxturnal CSV" if noxturnal else "event table"
    follows_edf = clock is None and format != "event table"
    return replace(source.contents(format, clock, **fields), follows_edf=follows_edf)


def _score(keys: list[str]) -> int:
    stage, lengths = bool(matching(keys, [STAGE])), len(matching(keys, [DURATION, END, END_DATE]))
    named = stage or bool(matching(keys, NAME))
    if matching(keys, ONSET):
        return 3 + lengths if named else min(lengths, 1)
    if matching(keys, [EPOCH]):
        # "Epoch" and "20" are a title, and no headings.
        return 2 if named else int(all(key[:1].isalpha() for key in keys if key))
    return 2 * (stage and len(set(keys) - {""}) == 1)


def _names(table: Table) -> Column | None:
    """Of a family such as "Respiratory" and a name such as "Hypopnea", the column that says more.

    Where no heading is known, it is the column whose cells are mostly known names, if there is one.
    """

    def known(column: Column) -> int:
        counts = Counter(column.cells[:_SAMPLE_ROWS].tolist())
        return sum(count for name, count in counts.items() if meaning_of(name, table.source))

    if first := table.find(*NAME, STAGE):
        others = [table.column(place) for place in matching(table.keys, [*NAME, "value"])[:5]]
        return max([first, *others], key=known)
    best = max(map(table.column, range(min(len(table.keys), 20))), key=known)
    return best if 2 * known(best) > min(len(table), _SAMPLE_ROWS) else None


def _timed_rows(table: Table, starts: Column, names: Column) -> Table:
    """A note may have no onset, as in BIDS. A row that bears on the AHI must have one."""
    untimed = untimed_rows(table, table.headings.index(starts.heading))
    for index in np.flatnonzero(untimed):
        is_total = _TOTAL.match(starts.cells[index]) is not None
        name = names.cells[index]
        if not is_total and meaning_of(name, names.source) in (*RESPIRATORY_KINDS, *STAGE_CODES):
            raise starts.error(int(index), "is not a time.")
    return without_remarks(table, untimed)


def _scoring(table: Table, column: Column, onset_s: Array, duration_s: Array) -> dict[str, Any]:
    source, names, stages = table.source, column.cells.tolist(), table.find(STAGE)
    warn_of_other_columns(table, column)
    if re.fullmatch(STAGE, column.key) or _lists_stages(column):
        pairs = zip(stage_meanings(column), names, strict=True)
        return interpret(source, onset_s, duration_s, [name if m == "marker" else m for m, name in pairs])
    subtypes = _subtypes(table)
    if stages and "" in names and len(table) > 1 and np.ptp(np.diff(onset_s)) <= 1:
        # A row for each epoch, with its stage and its event if it has one.
        named = column.cells != ""
        events = interpret(
            source, onset_s[named], duration_s[named], column.cells[named].tolist(), subtypes[named].tolist()
        )
        return events | {"stages": staged(source, onset_s, duration_s * np.nan, stage_meanings(stages))}
    return interpret(source, onset_s, duration_s, names, subtypes.tolist())


def _lists_stages(column: Column) -> bool:
    """Such as a watch's Awake, Light, Deep and REM, of which two could mean anything among events."""
    names = set(column.cells.tolist())
    meanings = {meaning_of(name, column.source, among_stages=True) for name in names}
    return bool(meanings & {"wake", "rem"}) and meanings <= {*STAGE_CODES, "marker"} and "" not in names


def _subtypes(table: Table) -> Array:
    """From a column that is headed so, or from one beside the names, as in "Apnea" and "Central"."""
    if column := table.find("sub_?type"):
        return column.cells
    found = np.full(len(table), "", object)
    for place in matching(table.keys, NAME)[:5]:
        found = np.where(found == "", [subtype_of(cell[:100]) for cell in table.cells[:, place]], found)
    return found


def _by_epoch(table: Table, listed: Column) -> Contents:
    source, epochs, lengths = table.source, table.find(EPOCH), table.find(DURATION)
    names = table.find(STAGE) or listed
    if any(meaning_of(name, source) in RESPIRATORY_KINDS for name in set(listed.cells.tolist())):
        source.warn("has apneas or hypopneas by epoch, which are not read: an event needs a column onset_s.")
    if epochs:
        kept = one_scorers_rows(table, names, 30 * epochs.numbers_and_faults()[0], np.full(len(table), 30.0))
        table, names, epochs = table.where(kept), names.where(kept), epochs.where(kept)
        lengths = lengths and lengths.where(kept)
    warn_of_other_columns(table, names)
    meanings = stage_meanings(names)
    if not meanings:
        raise source.error("has headings for sleep stages, and no rows.")
    for index, meaning in enumerate(meanings):
        if meaning not in STAGE_CODES:
            raise names.error(index, "is not a sleep stage, and an event needs a column onset_s.")
    epoch_s = stated_epoch_s(source, [*table.titles, *([epochs.heading] if epochs else [])])
    if not epochs:
        warn_of_blank_rows(source, table.rows)
    duration_s = filled(lengths, read_lengths_s(lengths)) if lengths else np.full(len(table), epoch_s)
    numbers = filled(epochs, epochs.numbers()) if epochs else np.arange(len(table))
    source.check_length(np.max(np.abs([numbers, duration_s])))
    # A row may stand for a run of epochs, so one length for all rows is an epoch's only if they count up.
    if np.ptp(duration_s) == 0 and duration_s[0] > 0 and np.any(np.diff(numbers) == 1):
        epoch_s = duration_s[0]
    if (
        not lengths
        and len(numbers) > 1
        and np.median(np.diff(np.unique(numbers), prepend=numbers.min() - 1)) > 1
    ):
        duration_s[:] = np.nan  # The rows mark changes.
    stages = staged(source, epoch_s * (numbers - (0 if (numbers == 0).any() else 1)), duration_s, meanings)
    return source.contents("event table", stages=stages)
