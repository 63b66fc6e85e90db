"""The project's list of recordings that ``apnealab forget`` has removed. It has hashes, and no name."""

import os
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from apnealab.core.errors import InputError
from apnealab.core.fingerprints import digest
from apnealab.core.storage import read_json, write_json

LIST = Path(".apnealab", "forgotten.json")


@dataclass(frozen=True)
class Forgotten:
    study: str
    #: Empty if it was not known.
    sheet: str
    name_hash: str
    #: Of its signal files, by which ``apnealab sheet`` knows them under any name.
    file_hashes: tuple[str, ...] = ()

    @classmethod
    def of(cls, study: str, sheet: str, recording: str, file_hashes: Iterable[str] = ()) -> "Forgotten":
        return cls(study, sheet, digest(recording), tuple(sorted(file_hashes)))


def listed() -> list[Forgotten]:
    try:
        found = [Forgotten(**item) for item in read_json(LIST)] if LIST.exists() else []
        return [replace(one, file_hashes=tuple(one.file_hashes)) for one in found]
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"{LIST}, the list of forgotten recordings, cannot be read: {error}. Restore it, or see that no "
            "sheet has a row for one of them and delete it."
        ) from None


def add(recordings: Collection[Forgotten]) -> None:
    write_json(LIST, [asdict(one) for one in dict.fromkeys([*listed(), *recordings])])


def same_sheet(first: Path | str, second: Path | str) -> bool:
    return bool(first and second) and os.path.realpath(first) == os.path.realpath(second)


def in_sheet(sheet: Path) -> set[str]:
    """The hashes of its forgotten recordings' names."""
    return {one.name_hash for one in listed() if same_sheet(one.sheet, sheet)}


def in_study(study: str) -> set[str]:
    return {one.name_hash for one in listed() if one.study == study}
