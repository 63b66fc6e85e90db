"""What a result is made from: hashes of a night's raw files, of the sheet and of a feature group's code.

The engine files each result under these. A step works them out again when it has read its inputs, so that
what is edited in mid-run is never stored under the old hash.
"""

import hashlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from apnealab.core.code_keys import code_digest, libraries
from apnealab.core.errors import InputError
from apnealab.core.file_hashes import FileHashes
from apnealab.core.fingerprints import digest, user_code
from apnealab.core.recording import Audio, Recording
from apnealab.extraction.plugins import load_plugin
from apnealab.features.group import Group
from apnealab.io.studies.sheet import Row, Sheet
from apnealab.workflow.steps.specs import OwnCode

#: Naming any of the files of Mobile Apnea Screening stands for all of them.
_PHONE_APP_FILE = re.compile(r"audio\.pcm|[tixyz]file\.txt", re.IGNORECASE)


def edited_in_mid_run(what: str) -> InputError:
    return InputError(
        f"{what} changed while the workflow was running, so this job's result was not kept. "
        "Run the command again."
    )


def part_code(group: Group, base: str) -> str:
    """``base`` is the hash of the code that prepares a night for every group."""
    if group.fingerprint:
        return digest(base, group.fingerprint, group.libraries)
    modules = tuple(sorted({part.function.__module__ for part in group.parts}))
    return digest(base, code_digest(*modules), libraries(*modules))


def require_planned_estimator(estimator: str | None, planned: OwnCode | None) -> None:
    """Loads the plugin that has the run's estimator, if one does, and refuses it if it was edited."""
    if planned:
        plugin, name = load_plugin(planned.plugin), (estimator or "").rpartition(".")[2]
        file = plugin.file_of(planned.module)
        if not file or digest(user_code(file, plugin.root, [name])[0]) != planned.fingerprint:
            raise edited_in_mid_run(f"The code of {estimator}")


def sheet_digest(sheet: Sheet) -> str:
    rows = [replace(row, files={}, where="", missing=()) for row in sheet.rows]
    return digest(rows, sheet.has_subjects, sheet.warnings)


def night_digest(row: Row, files: dict[str, list[Path]], hashes: FileHashes) -> str:
    """Of the content of its ``raw_files``, and of the cells that say how to read them.

    A file's own name counts, since a reader may go by it, and its folder does not. Who a recording belongs
    to, and the columns that are only carried along, join in a later step.
    """
    as_read = replace(row, subject="", where="", ahi=None, features={}, extra={}, files={}, missing=())
    return digest(
        as_read, {column: [(f.name, hashes.of(f)) for f in paths] for column, paths in files.items()}
    )


def content_digest(recording: Recording, read_key: str) -> str:
    """Of what was read, so that an edit of a reader costs no more than reading again.

    Sound is a stream that is not at hand, so ``read_key``, the hash of its files and readers, stands for it.
    """

    def plain(value: Any) -> Any:
        if isinstance(value, Audio):
            return read_key
        if isinstance(value, np.ndarray):
            stored = str(value.tolist()).encode() if value.dtype == object else value.tobytes()
            return str(value.dtype), hashlib.sha256(stored).hexdigest()
        if is_dataclass(value) or isinstance(value, Mapping):
            return {
                name: plain(item)
                for name, item in (value if isinstance(value, Mapping) else vars(value)).items()
            }
        return value

    return digest(plain(recording))


def listing(recording: str, files: dict[str, list[Path]], hashes: FileHashes) -> list[dict[str, Any]]:
    """Rows for ``raw_files.csv``."""
    return [
        {
            "recording": recording,
            "column": column,
            "path": str(file),
            "bytes": file.stat().st_size,
            "sha256": hashes.of(file),
        }
        for column, paths in files.items()
        for file in paths
    ]


def raw_files(row: Row) -> dict[str, list[Path]]:
    """By the sheet's column: the files that it names, and those that are read with them."""
    found = {}
    for column, paths in row.files.items():
        files = [file for path in paths for file in (sorted(path.iterdir()) if path.is_dir() else [path])]
        beside = {other for file in files for other in (*_wfdb_record(file), *_phone_app_folder(file))}
        found[column] = [file for file in (*files, *sorted(beside - set(files))) if file.is_file()]
    return found


def _wfdb_record(file: Path, depth: int = 2) -> Iterator[Path]:
    """A WFDB file is read with its header, and a header with the files and segments that it lists."""
    if depth and (header := file.with_suffix(".HEA" if file.suffix.isupper() else ".hea")).is_file():
        yield header
        try:
            lines = [line.split() for line in header.read_text("latin-1").splitlines()]
        except OSError:
            return  # the reader says why
        for name in {words[0] for words in lines if words and re.fullmatch(r"\w[\w.-]{0,99}", words[0])}:
            yield header.parent / name
            yield from _wfdb_record(header.parent / name, depth - 1)


def _phone_app_folder(file: Path) -> Iterator[Path]:
    if _PHONE_APP_FILE.fullmatch(file.name) and file.is_file():
        yield from (other for other in file.parent.iterdir() if _PHONE_APP_FILE.fullmatch(other.name))
