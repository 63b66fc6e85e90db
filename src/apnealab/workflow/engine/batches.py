"""Which of a study's nights are to be extracted, and how they are shared out among jobs."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from apnealab.core.code_keys import code_digest, libraries
from apnealab.core.file_hashes import FileHashes
from apnealab.core.fingerprints import digest
from apnealab.features.group import Group
from apnealab.io.studies.sheet import Sheet
from apnealab.store.nights import BASE
from apnealab.workflow.steps.input_hashes import listing, night_digest, part_code, raw_files

EXTRACT = "apnealab.workflow.steps.extract:extract_batch"
_READ, _ANALYSE = "apnealab.io.assembly.assemble:load_recording", "apnealab.workflow.steps.extract:analyse"
#: A job takes up to this many nights, or about this much data, whichever comes first.
_MAX_NIGHTS = 32
_MAX_BYTES = 20 * 2**20
#: A small study is still spread over this many jobs.
_MIN_JOBS = 4
_WORTH_A_NOTE_BYTES = 2e9


@dataclass(frozen=True)
class Extractions:
    #: The recordings of each job.
    batches: list[list[str]]
    #: By recording: the hash of its files and its row, and the key that its stamp must have.
    sources: dict[str, str]
    keys: dict[str, str]
    #: The hash of the readers' code, and that of each part's.
    reading_code: str
    codes: dict[str, str]
    #: The rows of ``raw_files.csv``.
    files: list[dict[str, Any]]


def plan_batches(
    sheet: Sheet, groups: Mapping[str, Group], settings: object, hashes: FileHashes
) -> Extractions:
    raw = {row.recording: raw_files(row) for row in sheet.rows}
    _learn([file for night in raw.values() for files in night.values() for file in files], hashes)
    sources = {row.recording: night_digest(row, raw[row.recording], hashes) for row in sheet.rows}
    files = {recording: listing(recording, night, hashes) for recording, night in raw.items()}
    reading_code, base = (digest(code_digest(entry), libraries(entry)) for entry in (_READ, _ANALYSE))
    codes = {BASE: base, **{name: part_code(group, base) for name, group in groups.items()}}
    common = digest(settings, code_digest(EXTRACT), reading_code, codes)
    return Extractions(
        _portions({recording: sum(file["bytes"] for file in rows) for recording, rows in files.items()}),
        sources,
        {recording: digest(source, common) for recording, source in sources.items()},
        reading_code,
        codes,
        [file for rows in files.values() for file in rows],
    )


def _portions(sizes: Mapping[str, int]) -> list[list[str]]:
    most, size = min(_MAX_NIGHTS, -(-len(sizes) // _MIN_JOBS)), 0
    portions: list[list[str]] = []
    for recording, more in sizes.items():
        if not portions or len(portions[-1]) >= most or size + more > _MAX_BYTES:
            portions.append([])
            size = 0
        portions[-1].append(recording)
        size += more
    return portions


def _learn(files: list[Path], hashes: FileHashes) -> None:
    unknown = hashes.unknown(files)
    if (size := sum(file.stat().st_size for file in unknown)) > _WORTH_A_NOTE_BYTES:
        print(
            f"Hashing {size / 1e9:.0f} GB of new or changed recordings. This is done once.", file=sys.stderr
        )
    hashes.learn(unknown)
