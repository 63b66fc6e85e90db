"""The store of nights: what was extracted from each recording, by night and by feature group.

A night's folder has a part for each group, and one for its labels, events and quality. Each part is kept
under a key of the recording's content and of the code that made it, so it is computed again only when those
change.
"""

from __future__ import annotations

import shutil
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apnealab.core.fingerprints import digest
from apnealab.core.storage import read_json, read_parquet, write_json, write_parquet
from apnealab.store.results import StudyResults
from apnealab.store.stamps import Stamp

if TYPE_CHECKING:
    import pandas as pd

#: In place of a group's name: a night's labels, events and quality, which no group owns.
BASE = "_base"
WINDOWS, MOMENTS, EVENTS, SIGNALS = "windows.parquet", "moments.parquet", "events.parquet", "signals.npz"


def night_folder(results: StudyResults, recording: str) -> Path:
    return results.work / "nights" / digest(recording)


def keep_only(results: StudyResults, recordings: Collection[str]) -> None:
    """Removes the nights that have left the sheet, and the cache of releases before 1.3."""
    wanted = {night_folder(results, recording) for recording in recordings}
    for folder in {*results.work.glob("nights/*"), *results.work.glob("extracted")} - wanted:
        shutil.rmtree(folder) if folder.is_dir() else folder.unlink()


@dataclass(frozen=True)
class StoredNight:
    folder: Path

    @classmethod
    def of(cls, results: StudyResults, recording: str) -> StoredNight:
        return cls(night_folder(results, recording))

    @property
    def stamp(self) -> Stamp:
        return Stamp.read(self.folder / ".stamp.json")

    @cached_property
    def parts(self) -> dict[str, dict[str, Any]]:
        """By part: its ``key``, its ``facts``, and the names of its ``files``."""
        return read_json(self._index)

    @property
    def _index(self) -> Path:
        return self.folder / "parts.json"

    def file(self, part: str, name: str) -> Path:
        return self.folder / f"{part}.{name}"

    def table(self, part: str, name: str) -> pd.DataFrame | None:
        """None if the part has no such table. One that it should have, and has lost, is an error."""
        return read_parquet(self.file(part, name)) if name in self.parts[part]["files"] else None

    def sound_parts(self) -> dict[str, dict[str, Any]]:
        """Those whose files are as they were written."""
        stamp = self.stamp
        listed = read_json(self._index) if stamp.vouches_for(self._index) else {}
        return {
            name: part
            for name, part in listed.items()
            if all(stamp.vouches_for(self.file(name, file)) for file in part["files"])
        }

    def write_part(
        self, part: str, key: str, facts: Mapping[str, Any], files: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Each of ``files`` is a table, or has a method ``save``. Returns the part's entry for ``close``."""
        self.folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            path = self.file(part, name)
            write_parquet(path, content) if name.endswith(".parquet") else content.save(path)
        return {"key": key, "facts": facts, "files": list(files)}

    def close(self, key: str, parts: Mapping[str, Mapping[str, Any]]) -> None:
        """Lists the night's parts, removes any other file, and stamps it."""
        write_json(self._index, parts)
        files = [
            self._index,
            *(self.file(name, file) for name, part in parts.items() for file in part["files"]),
        ]
        for other in set(self.folder.iterdir()) - set(files):
            other.unlink()
        Stamp.of(key, files).write(self.folder / ".stamp.json")
