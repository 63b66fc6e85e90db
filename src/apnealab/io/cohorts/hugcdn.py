"""HuGCDN2014-OXI: Juliá-Serdá, Navarro-Esteva and Ravelo-García. doi:10.17632/cdxs63gdzc.1, CC BY 4.0."""

import os
import shutil
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import pandas as pd

from apnealab.core.errors import InputError
from apnealab.core.storage import atomic, write_csv
from apnealab.io.cohorts.fetch import fetch

PAGE = "https://data.mendeley.com/datasets/cdxs63gdzc/1"
_GROUPS = {"C": ("control", 38), "D": ("desaturating", 34), "ND": ("non-desaturating", 11)}
_FOLDERS = {"oximetry": "SAT", "beats": "RR", "events": "LABELS"}
_PEOPLE = {f"{code}{n}": group for code, (group, count) in _GROUPS.items() for n in range(1, count + 1)}
_FILES = [f"{folder}/{person}.mat" for person in _PEOPLE for folder in _FOLDERS.values()]
#: Far above the largest real file, so that a false archive cannot fill the disk.
_MAX_FILE_BYTES = 500 * 2**20


def prepare(folder: Path, mirror: str | None) -> None:
    """The publisher may refuse scripts, so without a mirror the download must be beside ``folder``."""
    if mirror:
        for name in _FILES:
            fetch(mirror, name, folder)
    root = folder if mirror else _local_copy(folder)
    rows = [
        {"recording": person, "subject": person, "group": group}
        | {
            column: os.path.relpath(root / name / f"{person}.mat", folder)
            for column, name in _FOLDERS.items()
        }
        for person, group in _PEOPLE.items()
    ]
    write_csv(folder / "recordings.csv", pd.DataFrame(rows))


def _local_copy(folder: Path) -> Path:
    raw = folder.parent
    for root in (folder, *(found.parent for pattern in ("*/SAT", "*/*/SAT") for found in raw.glob(pattern))):
        if all((root / name).is_file() for name in _FILES):
            return root
    for archive in sorted([*raw.glob("*.zip"), *folder.glob("*.zip")]):
        if _unpacked(archive, folder):
            return folder
    raise InputError(
        f"The hugcdn2014-oxi cohort is not in {raw}/, or is not complete. Download it from {PAGE}, and "
        f"put the zip or its folder HuGCDN2014-OXI in {raw}/."
    )


def _unpacked(archive: Path, folder: Path) -> bool:
    """Only the expected files are taken, under names of our own: the archive's paths are not trusted."""
    try:
        with ZipFile(archive) as zipped:
            members = {"/".join(info.filename.split("/")[-2:]): info for info in zipped.infolist()}
            if not all(name in members and members[name].file_size <= _MAX_FILE_BYTES for name in _FILES):
                return False
            for name in _FILES:
                with atomic(folder / name) as scratch, scratch.open("wb") as out:
                    shutil.copyfileobj(zipped.open(members[name]), out)
    except BadZipFile as error:
        raise InputError(f"{archive} is damaged ({error}). Download it again, or remove it.") from error
    return True
