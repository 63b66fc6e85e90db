"""Oximeter exports, accelerometer logs and other signals: a time column, and a column for each signal."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from apnealab.core.errors import InputError
from apnealab.core.recording import BREATHING_SIGNALS, MOTION_AXES, Signal
from apnealab.io.readers.parsing.scored.names import meaning_of
from apnealab.io.readers.parsing.sensors.channels import (
    MOST_CANDIDATES,
    choose_reading,
    chosen_label,
    in_metres_per_s2,
    labelled,
    note_unused_choice,
    oximeter_signals,
    places_of,
)
from apnealab.io.readers.parsing.sensors.doubts import warn_of_unread
from apnealab.io.readers.parsing.sensors.usual_names import USUAL_NAMES
from apnealab.io.readers.parsing.sensors.waveforms import (
    Waveform,
    numbered,
    own_names,
    with_polygraph_channels,
)
from apnealab.io.readers.parsing.source import Contents, Source, simplified
from apnealab.io.readers.parsing.tabular.cells import Column
from apnealab.io.readers.parsing.tabular.remarks import untimed_rows, without_remarks, worded_rows
from apnealab.io.readers.parsing.tabular.tables import Table, matching, read_table
from apnealab.io.readers.parsing.times.clock import NO_DATE
from apnealab.io.readers.parsing.times.sampling import TimeAxis, time_axis
from apnealab.io.readers.parsing.times.time_columns import DATE_NAMES, has_times, row_times
from apnealab.io.readers.parsing.times.timestamps import split_stamp
from apnealab.io.readers.signals.beat_table import INTERVAL_NAMES, beats_beside

__all__ = ["DATE_NAMES", "read", "read_by_layout", "read_pulse"]

_SLOWEST_OXIMETER_S = 60.0
_SLOWEST_WAVEFORM_S = 2.0
_NO_FINGER = 127
_SAMPLE_ROWS = 2000
#: The headings that mark a device's export.
_DEVICES = {
    "O2Ring CSV": ["time", "oxygen_level", "pulse_rate"],
    "O2 Insight CSV": ["time", "spo2", "pulse_rate_bpm", "motion"],
    "Contec CSV": ["date", "time", "spo2", "pulse"],
    "EMAY CSV": ["date", "time", "spo2", "pr_bpm"],
}
#: Lists of events and stages also have columns for these two, so they do not mark a table of signals.
_POLYGRAPH = tuple(name for name in (*BREATHING_SIGNALS, "ecg") if name not in ("snore", "position"))
_SCORING_HEADINGS = r"kind|type|(\w+_)?(events?|stages?)(_\w+)?|(duration|dauer|duree|duracion|durata)(_\w+)?"


def read(source: Source) -> Contents | None:
    table = read_table(source, partial(_score, source))
    return None if table is None else _contents(source, _data_rows(table))


def read_pulse(source: Source) -> Contents | None:
    """A heart-rate log with further columns. If one of those may be SpO2, the user is asked to name it."""
    if source.role not in (None, "oximetry"):
        return None

    def score(keys: list[str]) -> bool:
        is_other = matching(keys, [_SCORING_HEADINGS, INTERVAL_NAMES[0]])
        return bool(places_of(source, "pulse", keys)) and has_times(source, keys) and not is_other

    table = read_table(source, score)
    if table is None:
        return None
    if any(meaning_of(cell, source) for cell in set(table.cells[:20].ravel().tolist()) if cell[:2].isalpha()):
        return None
    pulses, opening = places_of(source, "pulse", table.headings), table.where(slice(_SAMPLE_ROWS))
    for place in set(range(len(table.headings))) - set(pulses):
        values = opening.column(place).numbers_and_faults()[0]
        values = values[(values > 0) & (values < _NO_FINGER)]
        if len(values) and np.median(values) >= 85 and values.max() <= 100:
            return None
    return _contents(source, _data_rows(table))


def read_by_layout(source: Source) -> Contents | None:
    """An O2Ring's app translates its headings, and keeps its columns: time, SpO2, pulse, motion, alarms."""
    lines = [line for line in source.first_lines if line.strip()]
    if len(lines) < 10 or source.role in ("events", "stages") or split_stamp(lines[0]):
        return None
    table = None
    with suppress(InputError):
        table = read_table(source, lambda keys: sum(map(bool, keys)) in (4, 6))
    if table is None or len(table) < 10 or len(table.headings) not in (4, 6) or not _fits_ring(table):
        return None
    source.warn(
        f'has headings that are not recognised. By its layout, "{table.headings[1]}" was read as SpO2 and '
        f'"{table.headings[2]}" as pulse. If they are not, name those in params.yaml under channels.'
    )
    named = replace(table, headings=["Time", "Oxygen Level", "Pulse Rate", *table.headings[3:]])
    return _contents(source, _data_rows(named))


def _fits_ring(table: Table) -> bool:
    stamps = [split_stamp(cell) for cell in table.cells[:10, 0]]
    times_s = [stamp.time_of_day_s for stamp in stamps if stamp and stamp.date]
    if len(times_s) < len(stamps) or np.median(np.diff(times_s)) not in (2, 4):
        return False
    spo2, pulse = (table.column(place).numbers_and_faults()[0] for place in (1, 2))
    present = (spo2 > 0) & (spo2 < 255) & (pulse > 0) & (pulse < 255)
    if not present.any() or spo2[present].max() > 100 or (spo2[present] % 1).any():
        return False
    return bool(30 <= np.median(pulse[present]) < np.median(spo2[present]) >= 85)


def _contents(source: Source, table: Table) -> Contents:
    oximeter = _columns(table, "spo2", "pulse")
    motion = {name: columns[0] for name, columns in _columns(table, *MOTION_AXES).items()}
    for name, column in motion.items():
        note_unused_choice(source, name, column.heading)
    moves = len(motion) == len(MOTION_AXES)
    fast = moves or any(places_of(source, name, table.headings) for name in _POLYGRAPH)
    axis = time_axis(
        *row_times(table, _SLOWEST_OXIMETER_S if oximeter else _SLOWEST_WAVEFORM_S if fast else None)
    )
    signals = _oximeter_signals(source, axis, oximeter)
    if moves:
        axes = {name: axis.interpolated(column.numbers()) for name, column in motion.items()}
        signals |= in_metres_per_s2(source, axes, motion["accel_x"].key.rpartition("_")[2])
    waveforms = [
        Waveform(label, "", 1 / axis.step_s, partial(_sampled, axis, table.column(place)))
        for place, label in enumerate(numbered(table.headings))
    ]
    device = [name for name, keys in _DEVICES.items() if table.keys[: len(keys)] == keys]
    format = device[0] if device else f"{'oximetry' if oximeter else 'motion' if moves else 'signal'} table"
    fields = with_polygraph_channels(source, waveforms, signals)
    warn_of_unread(source, fields, is_table=True)
    if fields.get("beats_s") is None:
        fields["beats_s"] = beats_beside(table, axis.clock)
    # Times of day from 00:00:00 count from the start.
    clock = axis.clock and replace(axis.clock, is_blank=axis.clock.start == NO_DATE)
    return source.contents(format, clock, recorded=axis.recorded, **fields)


def _sampled(axis: TimeAxis, column: Column) -> Signal:
    """Codes and slow readings keep their values."""
    values = column.numbers()
    coded = len(np.unique(values[:: max(1, len(values) // 10_000)])) <= 16
    return axis.nearest(values) if coded or axis.step_s >= 1 else axis.interpolated(values)


def _score(source: Source, row: list[str]) -> int:
    # Most rows that are tried as headings are numbers, which only the user can have named.
    chosen = {*source.settings.signals.values(), *filter(None, dict(source.settings.channels).values())}
    numbers = {simplified(label) for label in chosen}
    keys = [key for key in dict.fromkeys(row) if key in numbers or not key.replace("_", "").isdigit()]
    found = {name for name in ("spo2", "pulse", *MOTION_AXES) if places_of(source, name, keys)}
    timed = has_times(source, keys)
    # Beside other columns, a pulse without SpO2 more likely means that the SpO2 has an unusual name.
    dated = bool(matching(keys, [DATE_NAMES]) and places_of(source, "time", keys))
    pulse_alone = timed and found == {"pulse"} and sum(map(bool, row)) == 2 + dated
    lists_events = bool(matching(keys, ["kind|event|duration(_s)?"])) and source.role != "oximetry"
    scored = source.role in ("events", "stages") or bool(matching(keys, [_SCORING_HEADINGS]))
    if scored and not (chosen_label(source, "spo2") or matching(keys, USUAL_NAMES["spo2"][:-1])):
        found.discard("spo2")
    oximetry = ("spo2" in found or pulse_alone) and not (lists_events and matching(keys, ["(onset|start).*"]))
    named = {name for name in own_names(source.settings) if labelled(source.settings.signals[name], keys)}
    usual = {name for name in _POLYGRAPH if places_of(source, name, keys)}
    others = (
        named | usual
        if timed and (not scored or (named and source.role not in (None, "events", "stages")))
        else set()
    )
    return len(found | others) + timed if oximetry or others or found >= set(MOTION_AXES) else 0


def _columns(table: Table, *signals: str) -> dict[str, list[Column]]:
    """The columns that may hold each signal, the best-named first."""
    found = {}
    for signal in signals:
        if places := places_of(table.source, signal, table.headings):
            first, *others = found[signal] = [table.column(place) for place in places[:MOST_CANDIDATES]]
            if any(column.key == first.key for column in others):
                raise table.source.error(f'has two columns headed "{first.heading}". Remove one.')
    return found


def _data_rows(table: Table) -> Table:
    table, source = table.with_units_in_headings(), table.source
    times = places_of(source, "time", table.headings) or matching(table.keys, [DATE_NAMES]) or [0]
    remarks = untimed_rows(table, times[0])
    if readings := places_of(source, "spo2", table.headings) or places_of(source, "pulse", table.headings):
        remarks |= worded_rows(table, readings[0])
    return _without_cut_row(without_remarks(table, remarks))


def _without_cut_row(table: Table) -> Table:
    """A logger that loses power leaves half a line."""
    if len(table) < 3 or table.source.encoding is None:
        return table
    with table.source.path.open("rb") as file:
        file.seek(-4, 2)
        ended = any(byte in b"\r\n" for byte in file.read().strip(b"\0")[-1:])
    if ended or (table.cells[-1] != "").sum() >= (table.cells[-2] != "").sum():
        return table
    table.source.warn(f"ends in the middle of row {table.rows[-1]}, which was left out.")
    return table.where(slice(-1))


def _oximeter_signals(source: Source, axis: TimeAxis, found: dict[str, list[Column]]) -> dict[str, Signal]:
    signals = {}
    for name, (first, *others) in found.items():
        # Text in a column that was not asked for is no reason to refuse the file.
        values = {first.heading: first.numbers()} | {c.heading: c.numbers_and_faults()[0] for c in others}
        signals[name] = choose_reading(
            source, name, {key: axis.nearest(each) for key, each in values.items()}
        )
    if len(signals) == 2:
        # 127 is a possible pulse, except where the oximeter writes it for both.
        spo2, pulse = signals["spo2"].values, signals["pulse"].values
        pulse[(spo2 == _NO_FINGER) & (pulse == _NO_FINGER)] = np.nan
    return oximeter_signals(source, signals)
