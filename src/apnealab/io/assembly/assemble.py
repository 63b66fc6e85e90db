"""All the files of a sheet's row as one recording on one clock."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import time
from typing import Any

import numpy as np

from apnealab.core.errors import InputError
from apnealab.core.recording import RESPIRATORY_KINDS, Events, Recording
from apnealab.io.assembly.alignment import (
    Alignment,
    align,
    change_after_s,
    followed,
    without_needless_clocks,
)
from apnealab.io.assembly.anonymised import settle_anonymised
from apnealab.io.assembly.drift import stretched
from apnealab.io.assembly.lights import refuse_distant_offsets, with_lights
from apnealab.io.assembly.parts import from_time_zero, join_parts, recorded_by, shifted, spans_s
from apnealab.io.assembly.scoring_origin import in_numbered_places, on_scorings_origin
from apnealab.io.assembly.stage_lists import misfits
from apnealab.io.readers import read_contents
from apnealab.io.readers.parsing.sensors.waveforms import own_names, unmet_names
from apnealab.io.readers.parsing.source import Contents, scoring_end_s, signal_end_s
from apnealab.io.readers.parsing.times.clock import Basis, Clock, spoken
from apnealab.io.studies.reference import reference_warnings
from apnealab.io.studies.sheet import FILE_COLUMNS, SIGNAL_COLUMNS, Row
from apnealab.settings.reading import ReadingSettings

#: The beginnings of the names of what each column is there to give.
_GIVES = {
    "audio": ("audio",),
    "oximetry": ("spo2", "pulse"),
    "beats": ("beats_s",),
    "motion": ("accel",),
    "mattress": ("mattress",),
    "edf": ("",),
    "events": ("events", "epoch_labels"),
    "stages": ("stages",),
}
_FIELDS = ("audio", "beats_s", "events", "stages", "epoch_labels", "lights_off_s", "lights_on_s")
_SCORING = _FIELDS[2:]
#: Scoring may outlast the signals by this much without a warning.
_OVERHANG_S = 120.0
#: Of a file's length. A larger drift is a slip, such as one in the wrong unit.
_MOST_DRIFT = 0.05


def load_recording(row: Row, settings: ReadingSettings) -> Recording:
    if row.missing:
        raise InputError(" ".join(row.missing))
    files = {column: read_column(row, column, settings) for column in FILE_COLUMNS if row.files.get(column)}
    return assemble(row, files, settings)


def read_column(row: Row, column: str, settings: ReadingSettings) -> Contents:
    """The file or parts that one cell names."""
    try:
        parts = [read_contents(path, settings, column) for path in row.files[column]]
        contents = join_parts(
            in_numbered_places(parts, row.files[column]), settings.max_recording_hours * 3600
        )
        recording, held = contents.recording, _held(contents.recording)
        if not any(name.startswith(_GIVES[column]) for name in held) and not (
            column == "events" and recording.stages
        ):
            found = f"holds {', '.join(held)[:100]}" if held else "holds nothing that apnealab uses"
            wanted = "signal" if column == "edf" else column
            lack = f'"{recording.name}" has no {wanted}: it was read as {contents.format}, and {found}.'
            if column not in SIGNAL_COLUMNS or not set(held) & set(own_names(settings)):
                labels = f"Found: {', '.join(contents.labels)[:400]}." if contents.labels else ""
                said = " ".join(recording.warnings)
                raise InputError(f"{lack} {said if 'Found:' in said else f'{labels} {said}'.strip()}".strip())
            return replace(contents, recording=replace(recording, warnings=(*recording.warnings, lack)))
    except InputError as error:
        raise InputError(f"{_place(row)}: {column} file {error}") from error
    return contents


def assemble(row: Row, files: Mapping[str, Contents], settings: ReadingSettings) -> Recording:
    try:
        return _assembled(row, files, settings)
    except InputError as error:
        raise InputError(f"{_place(row)}: {error}") from error


def _place(row: Row) -> str:
    return f"{row.where} ({row.recording})" if row.where else row.recording


def drift_factor(row: Row, column: str, files: Mapping[str, Contents]) -> float:
    """The seconds on the recording's clock for each second on a column's own."""
    drift_s, length_s = row.drifts_s.get(column, 0.0), files[column].recording.duration_s
    if abs(drift_s) > _MOST_DRIFT * length_s:
        raise InputError(
            f"{column}_drift_s is {drift_s:g}, which no clock gains in a file of {spoken(length_s)}."
        )
    return 1 - drift_s / length_s if drift_s else 1.0


def _placed(row: Row, column: str, files: Mapping[str, Contents], alignment: Alignment) -> Recording:
    """Scoring keeps the time of the device on whose signals it was made."""
    file, start_s = files[column], alignment.starts_s[column]
    if column in SIGNAL_COLUMNS:
        return shifted(stretched(file.recording, drift_factor(row, column, files)), start_s)
    leader = followed(file, files) or "edf"
    if leader not in files:
        return shifted(file.recording, start_s)
    factor = drift_factor(row, leader, files)
    if column not in row.offsets_s:
        lead_s = 0.0 if followed(file, files) else start_s - alignment.starts_s[leader]
        start_s = alignment.starts_s[leader] + lead_s * factor
    return shifted(stretched(file.recording, factor), start_s)


def _assembled(row: Row, files: Mapping[str, Contents], settings: ReadingSettings) -> Recording:
    files = without_needless_clocks(settle_anonymised(on_scorings_origin(row, files), row.offsets_s))
    alignment, limit_s = align(files, row.offsets_s, settings.timezone), settings.max_recording_hours * 3600
    placed = {}
    for column, file in files.items():
        placed[column] = _placed(row, column, files, alignment)
        if column not in SIGNAL_COLUMNS and column in alignment.clocked:
            placed[column] = _across_clock_change(placed[column], file, alignment)
    refuse_distant_offsets(row, placed)
    held = _chosen(placed)
    marks_s = (held.get("lights_off_s"), held.get("lights_on_s"))
    if not settings.lights_from_scoring:
        held = {name: value for name, value in held.items() if name not in ("lights_off_s", "lights_on_s")}
    sensors = [column for column in files if column in SIGNAL_COLUMNS]
    from_files = {key: value for column in sensors for key, value in placed[column].attributes.items()}
    recording = Recording(
        row.recording,
        0.0,
        alignment.origin.known_start if alignment.origin else None,
        signals={name: value for name, value in held.items() if name not in _FIELDS},
        attributes={**from_files, **row.attributes},
        scored_lights_s=marks_s,
        time_of_day=_time_of_day(alignment.origin),
        recorded=_recorded(files, placed, "stages" in held),
        events_placed=all(file.recording.events_placed for file in files.values()),
        events_file=next(
            (p.name for p in placed.values() if p.events and p.events is held.get("events")), ""
        ),
        **{name: value for name, value in held.items() if name in _FIELDS},
    )
    recording = replace(recording, duration_s=signal_end_s(recording))
    if recording.duration_s > limit_s:
        raise InputError(
            f"its files span {spoken(recording.duration_s)}, and the limit is {spoken(limit_s)} "
            "(max_recording_hours in params.yaml). Check their times and offsets."
        )
    warnings = [warning for part in placed.values() for warning in part.warnings]
    warnings += [
        *alignment.warnings,
        *_early_starts(placed),
        *_overhangs(placed),
        *misfits(row, files, placed),
    ]
    if sensors:
        labels = [label for column in sensors for label in files[column].labels]
        warnings += [f'"{row.recording}" {what}' for what in unmet_names(settings, held, labels)]
    if "events" in alignment.clocked and (clock := files["events"].clock) and clock.marks_start:
        recording = replace(recording, scored_from_s=alignment.starts_s["events"])
        warnings += _late_scoring(files["events"], alignment.starts_s["events"])
    recording, doubts = with_lights(from_time_zero(recording), row, alignment.origin)
    warnings += [f'"{row.recording}": {doubt}' for doubt in doubts]
    return replace(recording, warnings=tuple(dict.fromkeys([*warnings, *reference_warnings(recording)])))


def _time_of_day(origin: Clock | None) -> time | None:
    return origin.start.time() if origin and not origin.hint and origin.basis is not Basis.UTC else None


def _recorded(
    files: Mapping[str, Contents], placed: Mapping[str, Recording], is_staged: bool
) -> Events | None:
    """When the device that the scorer looked at was recording: the scoring's own, or else the polygraph."""
    if "events" in files:
        if by_events := recorded_by([placed["events"]]):
            return by_events
        if leader := followed(files["events"], files):
            return recorded_by([placed[leader]])
    if "edf" in files:
        return recorded_by([placed["edf"]])
    # Stages say what their scorer saw, whatever became of a sensor that was worn beside the polygraph.
    return None if is_staged else recorded_by(placed[column] for column in files if column in SIGNAL_COLUMNS)


def _held(recording: Recording) -> dict[str, Any]:
    fields = {name: getattr(recording, name) for name in _FIELDS}
    return {**recording.signals, **{name: value for name, value in fields.items() if value is not None}}


def _chosen(placed: Mapping[str, Recording]) -> dict[str, Any]:
    """What a column is there to give comes first. Whatever else its file holds fills the gaps."""
    chosen: dict[str, Any] = {}
    spare: dict[str, Any] = {}
    for column, recording in placed.items():
        for name, value in _held(recording).items():
            # A technician's notes in a signal file are not a scoring that found no apneas.
            mere_notes = name == "events" and not len(value.of_kind(*RESPIRATORY_KINDS))
            if column != "edf" and name.startswith(_GIVES[column]):
                chosen[name] = value
            elif not mere_notes and (column in SIGNAL_COLUMNS or name in _SCORING):
                spare[name] = value
    return spare | chosen


def _across_clock_change(recording: Recording, file: Contents, alignment: Alignment) -> Recording:
    """Events are too sparse to show that the clocks changed, but a signal of the same night shows it."""
    origin, events = alignment.origin, recording.events
    if (
        not (origin and origin.change and events and file.clock and file.clock.follows_wall)
        or file.clock.change
    ):
        return recording
    at_s, by_s = change_after_s(origin, origin.change), origin.change.by_s
    began_s = recording.duration_s - file.recording.duration_s
    later = events.onset_s >= at_s
    # Software that counts on from its start has events in the hour that the clocks skipped.
    counted_on = (later & (events.onset_s < at_s + by_s)).any()
    if began_s >= at_s or not later.any() or counted_on or recording.stages:
        return recording
    note = (
        f'"{recording.name}" is taken to follow the change of the clocks at {origin.change.at:%H:%M}, '
        f"so its {later.sum()} later events were moved by an hour. Check that they meet the desaturations."
    )
    moved = Events.joined([events.where(~later), events.where(later).shifted(-by_s)])
    return replace(recording, events=moved, warnings=(*recording.warnings, note))


def _early_starts(placed: Mapping[str, Recording]) -> Iterator[str]:
    for part in placed.values():
        first_s = min((span[0] for span in spans_s(part).values()), default=0.0)
        if spans_s(part) and part.duration_s <= 0:
            raise InputError(f'"{part.name}" ends before time 0. Check its offset.')
        if first_s <= -1:
            yield f'"{part.name}" starts {spoken(-first_s)} before time 0, and that part is left out.'


def _overhangs(placed: Mapping[str, Recording]) -> Iterator[str]:
    signals = {column: part for column, part in placed.items() if column in SIGNAL_COLUMNS and spans_s(part)}
    for scoring in (placed[column] for column in ("events", "stages") if column in placed):
        end_s = scoring_end_s(scoring)
        for column, part in signals.items():
            if end_s > part.duration_s + _OVERHANG_S:
                yield (
                    f'"{scoring.name}" is scored up to {spoken(end_s)} ({end_s:.0f} s), '
                    f"but the {column} file "
                    f'"{part.name}" ends at {spoken(part.duration_s)} ({part.duration_s:.0f} s).'
                )
        if signals and scoring.events and (early := np.sum(scoring.events.end_s < 0)):
            yield f'"{scoring.name}" has {early} events before the first signal starts.'


def _late_scoring(file: Contents, start_s: float) -> Iterator[str]:
    if start_s > _OVERHANG_S:
        yield (
            f'"{file.recording.name}" begins {spoken(start_s)} after time 0, '
            "so the time before it counts as not scored."
        )
