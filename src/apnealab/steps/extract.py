"""One batch of recordings, from their files to features and labels."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from apnealab.assembly.assemble import load_recording
from apnealab.core.errors import InputError, PluginError
from apnealab.core.file_hashes import FileHashes
from apnealab.core.recording import RESPIRATORY_KINDS, Events, Recording
from apnealab.core.storage import atomic, write_json, write_parquet
from apnealab.detectors import COMPARABLE, DETECTORS
from apnealab.extraction import Extraction, counting, event_rows, extract_groups
from apnealab.extraction.plotted import Plotted
from apnealab.features.group import Group
from apnealab.plugins.loading import all_groups
from apnealab.settings.extraction import ExtractionSettings
from apnealab.settings.reading import ReadingSettings
from apnealab.steps import job
from apnealab.steps.input_hashes import edited_in_mid_run, group_code, night_digest, raw_files
from apnealab.steps.specs import BASE, Batch, night_file
from apnealab.studies import automatic_reference, reference
from apnealab.studies.duplicates import signature
from apnealab.studies.sheet import Row, read_sheet


def extract_batch(
    folder: Path,
    sheet: Path,
    recordings: dict[str, str],
    sources: dict[str, str],
    batch: Batch,
    reading: ReadingSettings,
    extraction: ExtractionSettings,
    plugins: tuple[str, ...],
    skip_bad: bool,
) -> None:
    """By each key of the batch, ``recordings`` gives the night's name and ``sources`` its files' hash."""
    rows, groups = _rows(sheet, reading.model_dump_json()), _planned_groups(plugins, batch)
    with atomic(folder) as scratch:
        scratch.mkdir()
        for done, (key, wanted) in enumerate(batch.nights.items(), start=1):
            if not (row := rows.get(recordings[key])):
                raise edited_in_mid_run(str(sheet))
            # The night's events and quality come from the detectors of all the built-in groups.
            own = {n: g for n, g in groups.items() if n in wanted or (BASE in wanted and not g.fingerprint)}
            try:
                facts = _extract_one(row, reading, extraction, own, BASE in wanted, scratch, key)
            except PluginError:
                raise
            except InputError as error:
                if not skip_bad:
                    raise InputError(
                        f'recording "{recordings[key]}" cannot be read. {error} To go on without it, set '
                        "on_bad_recording: skip."
                    ) from error
                facts = {"excluded": str(error)}
            if night_digest(row, raw_files(row), _hashes()) != sources[key]:
                raise edited_in_mid_run(f'A file of recording "{row.recording}", or its row in {sheet},')
            write_json(night_file(scratch, key, "json"), facts)
            job.progress(done, len(batch.nights))
        # A plugin may import a module of its own only when it is called.
        _planned_groups(plugins, batch)
        write_json(scratch / "contents.json", batch.model_dump())


def _planned_groups(plugins: tuple[str, ...], batch: Batch) -> dict[str, Group]:
    groups = all_groups(plugins)
    for name, code in {item for wanted in batch.nights.values() for item in wanted.items()}:
        if name != BASE and (name not in groups or group_code(groups[name]) != code):
            raise edited_in_mid_run(f'The code of the group "{name}"')
    return groups


_hashes = cache(FileHashes)


@lru_cache(maxsize=4)
def _rows(sheet: Path, reading: str) -> dict[str, Row]:
    """A worker runs many batches of one sheet, and lives no longer than the command."""
    return {
        row.recording: row for row in read_sheet(sheet, ReadingSettings.model_validate_json(reading)).rows
    }


def _extract_one(
    row: Row,
    reading: ReadingSettings,
    extraction: ExtractionSettings,
    groups: Mapping[str, Group],
    with_labels: bool,
    folder: Path,
    key: str,
) -> dict[str, Any]:
    recording = load_recording(row, reading)
    found = extract_groups(recording, extraction, groups)
    if extraction.automatic_reference:
        recording = _with_automatic_reference(recording, found)
    if len(windows := found.windows):
        grid = reference.windows_to_label(recording, found.grid)
        windows = windows.reindex(range(len(grid))).assign(onset_s=grid.onset_s)
        if with_labels:
            windows = windows.assign(
                apnea=reference.apnea_labels(recording, grid),
                sound=pd.array(reference.sound_labels(recording, grid, row.label), dtype="str"),
            )
        write_parquet(night_file(folder, key, "windows"), windows)
    facts = {"night": found.night, "notes": found.notes}
    if not with_labels:
        return facts
    if (plotted := Plotted.of(recording, found.traces, found.quality)).signals:
        plotted.save(night_file(folder, key, "signals"))
    if events := [table for table in (found.events_table(), _reference_rows(recording)) if len(table)]:
        write_parquet(night_file(folder, key, "events"), pd.concat(events))
    return facts | {
        "duration_s": recording.duration_s,
        "scored_ahi": reference.scored_ahi(recording),
        "reference": None if recording.events is None else reference.reference_facts(recording),
        "indices": {
            "counted": counting.counted(recording, found).indices,
            "scored": counting.scored(recording, found),
        },
        "quality": found.quality,
        "conditions": found.conditions,
        "warnings": [*recording.warnings, *(f'"{row.recording}": {text}' for text in found.warnings)],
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
        name: counting.agreement(recording, events, found.searched[name], DETECTORS[name].tells_kinds)
        for name, events in found.events.items()
        if name in COMPARABLE and name != but
    }
