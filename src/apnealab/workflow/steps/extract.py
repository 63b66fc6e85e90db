"""One batch of recordings, from their files to the store of nights."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from apnealab.core.errors import InputError, PluginError
from apnealab.core.file_hashes import FileHashes
from apnealab.core.fingerprints import digest
from apnealab.core.recording import RESPIRATORY_KINDS, Events, Recording, Windows
from apnealab.detectors import DETECTORS, described
from apnealab.extraction import Extraction, counting, event_rows, extract_groups
from apnealab.extraction.plotted import Plotted
from apnealab.extraction.plugins import all_groups
from apnealab.features import GROUPS
from apnealab.features.group import Group
from apnealab.features.moments import STEP_S
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies import automatic_reference, reference
from apnealab.io.studies.duplicates import signature
from apnealab.io.studies.sheet import Row, read_sheet
from apnealab.settings.base import Section
from apnealab.settings.extraction import ExtractionSettings
from apnealab.settings.reading import ReadingSettings
from apnealab.store.nights import BASE, EVENTS, MOMENTS, SIGNALS, WINDOWS, StoredNight
from apnealab.store.results import StudyResults
from apnealab.workflow.steps import job
from apnealab.workflow.steps.input_hashes import (
    content_digest,
    edited_in_mid_run,
    night_digest,
    part_code,
    raw_files,
)


class NightKeys(Section):
    """What the plan expects of one night."""

    #: Of its files and its row.
    source: str
    #: Of those, the settings and all the code. The night is stamped with it.
    key: str


def extract_batch(
    study: str,
    sheet: Path,
    nights: dict[str, NightKeys],
    reading: ReadingSettings,
    reading_code: str,
    extraction: ExtractionSettings,
    codes: dict[str, str],
    plugins: tuple[str, ...],
    skip_bad: bool,
    afresh: bool,
) -> None:
    """``codes`` has the hash of each part's code. Only the parts that the store lacks are computed."""
    rows, groups = _rows(sheet, reading.model_dump_json()), all_groups(plugins, codes)
    for done, (name, planned) in enumerate(nights.items(), start=1):
        if not (row := rows.get(name)):
            raise edited_in_mid_run(str(sheet))
        stored = StoredNight.of(StudyResults.of(study), name)
        parts = {} if afresh else stored.sound_parts()
        try:
            recording = load_recording(row, reading)
            content = content_digest(recording, digest(planned.source, reading, reading_code))
            keys = {part: digest(content, row.label, extraction, code) for part, code in codes.items()}
            missing = [part for part, key in keys.items() if parts.get(part, {}).get("key") != key]
            made = analyse(recording, row.label, extraction, groups, missing) if missing else {}
        except PluginError:
            raise
        except InputError as error:
            if not skip_bad:
                raise InputError(
                    f'recording "{name}" cannot be read. {error} To go on without it, set '
                    "on_bad_recording: skip."
                ) from error
            parts, keys, made = {}, {BASE: ""}, {BASE: ({"excluded": str(error)}, {})}
        if night_digest(row, raw_files(row), _hashes()) != planned.source:
            raise edited_in_mid_run(f'A file of recording "{name}", or its row in {sheet},')
        _require_planned_plugins(plugins, codes)
        parts |= {part: stored.write_part(part, keys[part], *found) for part, found in made.items()}
        stored.close(planned.key, parts)
        job.progress(done, len(nights))


def _require_planned_plugins(plugins: tuple[str, ...], codes: Mapping[str, str]) -> None:
    """After the work, since a plugin may import a module of its own only when it is called."""
    groups = all_groups(plugins, codes)
    for name in codes.keys() - {BASE, *GROUPS}:
        if name not in groups or part_code(groups[name], codes[BASE]) != codes[name]:
            raise edited_in_mid_run(f'The code of the group "{name}"')


_hashes = cache(FileHashes)


@lru_cache(maxsize=4)
def _rows(sheet: Path, reading: str) -> dict[str, Row]:
    """A worker runs many batches of one sheet, and lives no longer than the command."""
    return {
        row.recording: row for row in read_sheet(sheet, ReadingSettings.model_validate_json(reading)).rows
    }


def analyse(
    recording: Recording,
    label: str | None,
    extraction: ExtractionSettings,
    groups: Mapping[str, Group],
    wanted: Collection[str],
) -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """The facts and the files of each ``wanted`` part."""
    # The night's events and quality come from the detectors of all the built-in groups.
    needed = {n: group for n, group in groups.items() if n in wanted or (BASE in wanted and n in GROUPS)}
    timed = extraction.automatic_reference or reference.has_timed_events(recording)
    found = extract_groups(recording, extraction, needed, with_moments=timed)
    if extraction.automatic_reference:
        recording = _with_automatic_reference(recording, found)
    parts: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {}
    for name in needed.keys() & wanted:
        values = {column: value for column, value in found.night.items() if column.startswith(f"{name}.")}
        tables = {WINDOWS: found.windows, MOMENTS: found.moments}
        tables = {
            file: table.loc[:, table.columns.str.startswith(f"{name}.")] for file, table in tables.items()
        }
        files = {file: table for file, table in tables.items() if table.size}
        # A user's detector is kept with its own code's hash, so an edit leaves the rest of the night alone.
        detected = found.of_detectors([part.group for part in needed[name].of_kind("detector")])
        if any(map(len, detected.events.values())):
            files[EVENTS] = detected.events_table()
        scores = _detector_scores(recording, detected, extraction.reference) if detected.events else {}
        parts[name] = {"night": values, "note": found.notes.get(name), "detectors": scores}, files
    if BASE in wanted:
        notes = {name: note for name, note in found.notes.items() if name in GROUPS or name in DETECTORS}
        found = replace(found.of_detectors(DETECTORS), notes=notes)
        parts[BASE] = _facts(recording, found, extraction), _files(recording, label, found)
    return parts


def _files(recording: Recording, label: str | None, found: Extraction) -> dict[str, Any]:
    files: dict[str, Any] = {}
    if len(found.windows):
        grid = reference.windows_to_label(recording, found.grid)
        sound = pd.array(reference.sound_labels(recording, grid, label), dtype="str")
        apnea = reference.apnea_labels(recording, grid)
        files[WINDOWS] = pd.DataFrame({"onset_s": grid.onset_s, "apnea": apnea, "sound": sound})
    if len(found.moments) and reference.has_timed_events(recording):
        moments = Windows(found.moments["onset_s"].to_numpy(), STEP_S, STEP_S)
        files[MOMENTS] = found.moments[["onset_s"]].assign(event=reference.moment_labels(recording, moments))
    if (plotted := Plotted.of(recording, found.traces, found.quality)).signals:
        files[SIGNALS] = plotted
    if events := [table for table in (found.events_table(), _reference_rows(recording)) if len(table)]:
        files[EVENTS] = pd.concat(events)
    return files


def _facts(recording: Recording, found: Extraction, extraction: ExtractionSettings) -> dict[str, Any]:
    return {
        "notes": found.notes,
        "duration_s": recording.duration_s,
        "scored_ahi": reference.scored_ahi(recording),
        "reference": None if recording.events is None else reference.reference_facts(recording),
        "indices": {
            "counted": counting.counted(recording, found).indices,
            "scored": counting.scored(recording, found),
        },
        "quality": found.quality,
        "conditions": found.conditions,
        "warnings": [*recording.warnings, *(f'"{recording.name}": {text}' for text in found.warnings)],
        "detectors": _detector_scores(recording, found, extraction.reference),
        "signature": signature(recording),
    }


def _with_automatic_reference(recording: Recording, found: Extraction) -> Recording:
    """Apneas alone would make every hypopnea a normal minute, so they are no reference."""
    recording, test = automatic_reference.without_scoring(recording), found.home_test
    if test is None or test.incomplete:
        reason = test.incomplete if test else found.notes.get("aasm")
        return automatic_reference.with_no_reference(recording, reason or "There is no airflow.")
    return automatic_reference.with_detected_events(recording, test.events, test.searched)


def _reference_rows(recording: Recording) -> pd.DataFrame:
    """Every scored event. ``counted`` is 0 for an apnea or hypopnea that labels and the AHI leave out."""
    events = recording.events or Events.none()
    events = replace(events, details={k: v for k, v in events.details.items() if k == "subtype"})
    table, counted = event_rows("reference", events), reference.counted_events(recording)
    spans = table[["onset_s", "duration_s"]]
    kept = pd.MultiIndex.from_frame(spans).isin(list(zip(counted.onset_s, counted.duration_s, strict=True)))
    respiratory = table["kind"].isin(RESPIRATORY_KINDS)
    repeated = spans[respiratory].duplicated().reindex(table.index, fill_value=False)
    return table.assign(counted=(~respiratory | (kept & ~repeated)).astype(float))


def _detector_scores(recording: Recording, found: Extraction, but: str) -> dict[str, dict[str, float]]:
    if reference.why_no_ahi(recording):
        return {}
    return {
        name: counting.agreement(recording, events, found.searched[name], described(name).tells_kinds)
        for name, events in found.events.items()
        if described(name).comparable and name != but
    }
