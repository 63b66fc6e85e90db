"""Joining a study's extracted recordings and its sheet into the study's tables."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apnealab.core.errors import InputError, brief
from apnealab.core.fingerprints import digest
from apnealab.core.recording import Events
from apnealab.core.storage import (
    FORMAT_VERSION,
    write_csv,
    write_json,
    write_parquet,
    write_parquet_in_parts,
)
from apnealab.features import GROUPS
from apnealab.features.context import with_context
from apnealab.io.studies.automatic_reference import without_stated_ahis
from apnealab.io.studies.duplicates import same_signals
from apnealab.io.studies.sheet import Row, Sheet, read_sheet
from apnealab.metrics.detection import pool, score_night
from apnealab.models.datasets.feature_sets import leaky_columns
from apnealab.settings.extraction import ContextSettings, ExtractionSettings
from apnealab.settings.reading import ReadingSettings
from apnealab.store.nights import BASE, EVENTS, WINDOWS, StoredNight, keep_only
from apnealab.store.results import StudyResults
from apnealab.workflow.steps.input_hashes import edited_in_mid_run, sheet_digest

Facts = Mapping[str, Mapping[str, Any]]
_WINDOW_COLUMNS = {"onset_s": float, "apnea": float, "sound": "str"}
_EVENT_COLUMNS = {"detector": "str", "onset_s": float, "duration_s": float, "kind": "str", "subtype": "str"}
_NIGHTS_AT_A_TIME = 50
_SHOWN = ("excluded", "duration_s", "quality", "conditions", "reference", "notes", "warnings")


def _facts(night: StoredNight, groups: Sequence[str]) -> dict[str, Any]:
    """A night's facts, with its groups' values and notes."""
    facts = night.parts[BASE]["facts"]
    if "excluded" in facts:
        return facts
    parts = {name: night.parts[name]["facts"] for name in groups}
    notes = facts["notes"] | {name: part["note"] for name, part in parts.items()}
    return facts | {
        "night": {column: value for part in parts.values() for column, value in part["night"].items()},
        "notes": {name: note for name, note in notes.items() if note},
        "detectors": {
            name: scores for part in (facts, *parts.values()) for name, scores in part["detectors"].items()
        },
    }


def _events(night: StoredNight, groups: Sequence[str]) -> pd.DataFrame | None:
    tables = [table for part in (BASE, *groups) if (table := night.table(part, EVENTS)) is not None]
    return pd.concat(tables) if tables else None


def _windows(night: StoredNight, groups: Sequence[str], context: ContextSettings) -> pd.DataFrame | None:
    if (labels := night.table(BASE, WINDOWS)) is None:
        return None
    # Epochs that were scored after the sensors stopped have labels and no features.
    tables = [
        table.reindex(labels.index) for name in groups if (table := night.table(name, WINDOWS)) is not None
    ]
    columns = {name: column.to_numpy() for table in tables for name, column in table.items()}
    return pd.DataFrame({**labels, **with_context(columns, context)})


def join(
    study: str,
    sheet: Path,
    sheet_hash: str,
    groups: list[str],
    reading: ReadingSettings,
    extraction: ExtractionSettings,
    simulated: bool,
    sources: dict[str, str],
    files: list[dict[str, Any]],
) -> None:
    """``sources`` has the hash of each recording's files."""
    results, listed = StudyResults.of(study), read_sheet(sheet, reading)
    if sheet_digest(listed) != sheet_hash:
        raise edited_in_mid_run(str(sheet))
    if extraction.automatic_reference:
        listed = without_stated_ahis(listed)
    keep_only(results, sources)
    nights = {name: StoredNight.of(results, name) for name in sources}
    facts = {name: _facts(night, groups) for name, night in nights.items()}
    rows = [row for row in listed.rows if "excluded" not in facts[row.recording]]
    if not rows:
        first = facts[listed.rows[0].recording]["excluded"]
        raise InputError(f"{sheet}: none of its recordings can be read. The first: {first}")

    windows = _in_parts(
        rows, lambda name: _windows(nights[name], groups, extraction.context), _WINDOW_COLUMNS
    )
    write_parquet_in_parts(results.folder / "windows.parquet", windows)
    events = _in_parts(rows, lambda name: _events(nights[name], groups), _EVENT_COLUMNS)
    write_parquet_in_parts(results.folder / "events.parquet", events)
    write_parquet(results.folder / "nights.parquet", _nights(rows, facts))
    scores = pd.DataFrame(
        {"detector": detector, "recording": row.recording, "subject": row.subject, **scores}
        for row in rows
        for detector, scores in facts[row.recording]["detectors"].items()
    )
    write_detector_scores(results, scores, simulated)
    write_csv(results.folder / "raw_files.csv", pd.DataFrame(files))
    signatures = {row.recording: facts[row.recording]["signature"] for row in rows}
    write_json(results.work / "signatures.json", signatures)
    about = {
        "format_version": FORMAT_VERSION,
        "study": study,
        "sheet": str(sheet),
        "pool": [],
        "sources": digest(sources),
        "simulated": simulated,
        "automatic_reference": extraction.automatic_reference,
        "warnings": _warnings(listed, signatures),
        "extraction": extraction.model_dump(mode="json"),
        "recordings": [_entry(row, facts[row.recording], extraction.reference) for row in listed.rows],
    }
    write_json(results.folder / "study.json", about)


def _entry(row: Row, facts: Mapping[str, Any], reference: str) -> dict[str, Any]:
    source = "sheet" if row.ahi is not None else None if facts.get("scored_ahi") is None else reference
    names = {"recording": row.recording, "subject": row.subject, "ahi_source": source}
    return names | {key: facts.get(key) for key in _SHOWN}


def _in_parts(
    rows: Sequence[Row], table_of: Callable[[str], pd.DataFrame | None], first: dict[str, Any]
) -> Iterator[pd.DataFrame]:
    for start in range(0, len(rows), _NIGHTS_AT_A_TIME):
        some = rows[start : start + _NIGHTS_AT_A_TIME]
        yield _stacked(some, [table_of(row.recording) for row in some], first)


def _stacked(
    rows: Sequence[Row], tables: Sequence[pd.DataFrame | None], first: dict[str, Any]
) -> pd.DataFrame:
    """The recordings' tables one below the other. It has the ``first`` columns even when it has no rows."""
    parts = [(row, part) for row, part in zip(rows, tables, strict=True) if part is not None]
    table = pd.concat([part for _, part in parts] or [pd.DataFrame()], ignore_index=True)
    sizes = [len(part) for _, part in parts]
    names = {
        key: pd.array(np.repeat([getattr(row, key) for row, _ in parts], sizes), dtype="str")
        for key in ("recording", "subject")
    }
    rest = table.drop(columns=list(first), errors="ignore")
    return pd.concat([pd.DataFrame(names), table.reindex(columns=list(first)).astype(first), rest], axis=1)


def _nights(rows: Sequence[Row], facts: Facts) -> pd.DataFrame:
    """A feature in the sheet takes the place of a computed one with the same name."""
    ahis = [facts[row.recording]["scored_ahi"] if row.ahi is None else row.ahi for row in rows]
    labels = pd.DataFrame(
        {"recording": [row.recording for row in rows], "subject": [row.subject for row in rows]}
    )
    labels["ahi"] = np.array(ahis, dtype=float)
    labels["label"] = pd.array([row.label for row in rows], dtype="str")
    carried = pd.DataFrame([{**row.attributes, **row.extra} for row in rows])
    # A dot marks a feature, and a carried column must never become one.
    carried = carried.rename(columns=lambda name: name.replace(".", "_"))
    features = pd.DataFrame([{**facts[row.recording]["night"], **row.features} for row in rows], dtype=float)
    indices = pd.DataFrame([_indices(facts[row.recording]) for row in rows], dtype=float)
    table = pd.concat([labels, carried, indices.dropna(axis=1, how="all"), features], axis=1)
    return table.loc[:, ~table.columns.duplicated()]


def _indices(facts: Mapping[str, Any]) -> dict[str, float]:
    """Without a dot, so that none is a feature: even the counted ones take their time asleep from the
    scoring.
    """
    return {
        f"{side}_{name}": value for side, values in facts["indices"].items() for name, value in values.items()
    }


def write_detector_scores(results: StudyResults, nights: pd.DataFrame, simulated: bool) -> None:
    if not len(nights):
        nights = pd.DataFrame(
            columns=["detector", "recording", "subject", *score_night(Events.none(), Events.none())]
        )
    pooled = [
        {"detector": name, "simulated": simulated, **pool(its_nights)}
        for name, its_nights in nights.groupby("detector", sort=False)
    ]
    write_csv(results.folder / "detector_nights.csv", nights)
    header = ["detector", "simulated", *pool(nights[:0])]
    write_csv(results.folder / "detectors.csv", pd.DataFrame(pooled, columns=None if pooled else header))


def _warnings(sheet: Sheet, signatures: Facts) -> list[str]:
    subjects = {row.recording: row.subject for row in sheet.rows}
    warnings = list(sheet.warnings)
    if leaky := leaky_columns(sheet.rows[0].features, GROUPS):
        warnings.append(
            f"{sheet.path.name}: going by its name, {', '.join(leaky)} comes from the reference scoring, so "
            "only a feature set that names it will take it."
        )
    if not sheet.has_subjects:
        warnings.append(
            f"{sheet.path.name} has no subject column, so each recording counts as its own subject. If "
            "anyone was recorded twice, the scores are too high."
        )
    warnings += [
        f'Recordings "{first}" and "{second}" hold the same {sensor} signal, but are filed under different '
        "subjects. Give them one subject, or the scores are too high."
        for (first, second), sensor in same_signals(signatures).items()
        if subjects[first] != subjects[second]
    ]
    return list(map(brief, warnings))
