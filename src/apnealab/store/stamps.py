"""The one test of whether something that we made is up to date.

A stamp is written last, when a piece of work is done. It has the key of all that went into the work, and the
hash of each file that came out. The work holds while both are still right.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from apnealab.core.file_hashes import FileHashes
from apnealab.core.storage import write_text


@dataclass(frozen=True)
class Stamp:
    key: str = ""
    #: By path.
    files: Mapping[str, str] = field(default_factory=dict)
    #: What the work was told, where a later command may need that to do it again.
    arguments: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Stamp":
        """A stamp that is missing or damaged vouches for nothing."""
        with suppress(OSError, ValueError, TypeError):
            return cls(**json.loads(path.read_bytes()))
        return cls()

    @classmethod
    def of(cls, key: str, made: Iterable[Path], arguments: Mapping[str, Any] | None = None) -> "Stamp":
        return cls(key, {str(file): _hash(file) for file in files_in(made)}, arguments or {})

    def write(self, path: Path) -> None:
        write_text(path, json.dumps(vars(self)))

    def holds(self, key: str, hashes: FileHashes) -> bool:
        return self.key == key and self.is_whole(hashes)

    def is_whole(self, hashes: FileHashes) -> bool:
        return all(hashes.of(Path(name)) == code for name, code in self.files.items())

    def vouches_for(self, file: Path) -> bool:
        return file.is_file() and self.files.get(str(file)) == _hash(file)


def files_in(paths: Iterable[Path]) -> list[Path]:
    """With those in each folder, apart from the hidden ones."""
    found = [file for path in paths for file in (path.rglob("[!.]*") if path.is_dir() else [path])]
    return sorted(file for file in found if file.is_file())


def _hash(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
