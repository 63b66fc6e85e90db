"""Cohorts that the user downloads. Their files are read where they lie, and never copied."""

import os
from collections.abc import Iterable
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

from apnealab.core.errors import InputError

#: An archive unpacks into a folder or two above the publisher's own.
_ABOVE = ("", "*/", "*/*/", "*/*/*/", "*/*/*/*/")


def places(folder: Path, mirror: str | None) -> list[Path]:
    """Where a download is looked for: the cohort's own folder and then its parent, in the mirror first."""
    if mirror and urlparse(mirror).scheme in ("http", "https"):
        raise InputError(
            f"The {folder.name} cohort is read in place, so its mirror must be a folder and not a URL. "
            f"Download the patients that you want into {folder}/, and leave `mirror` out."
        )
    roots = [folder]
    if mirror:
        path = url2pathname(urlparse(mirror).path) if mirror.startswith("file://") else mirror
        roots.insert(0, Path(path).expanduser())
    return [place for each in roots for place in (each, each.parent)]


def found(place: Path, pattern: str) -> list[Path]:
    """The files that match ``pattern`` in ``place`` or a few folders below it."""
    paths = (path for above in _ABOVE for path in place.glob(above + pattern))
    return sorted(path for path in paths if not path.name.startswith(".") and path.is_file())


def cell(paths: Iterable[Path], folder: Path) -> str:
    """Files in the project are named from the sheet's folder, so that the project can move."""

    def named(path: Path) -> str:
        inside = path.absolute().is_relative_to(folder.absolute().parent) and not folder.is_symlink()
        return os.path.relpath(path, folder) if inside else str(path.absolute())

    return " | ".join(map(named, paths))


def write_sheet(folder: Path, rows: list[dict[str, str]]) -> None:
    import pandas as pd

    from apnealab.core.storage import write_csv

    table = pd.DataFrame(rows)
    write_csv(folder / "recordings.csv", table.loc[:, (table != "").any()])


def absent(folder: Path, mirror: str | None, source: str, layout: str) -> InputError:
    looked = " or ".join(f"{place}/" for place in places(folder, mirror)[1::2])
    return InputError(
        f"No patient of the {folder.name} cohort is in {looked}. It is too large to fetch for you. Download "
        f"some patients from {source}, and keep the publisher's layout: {folder}/{layout}. If the download "
        f"is in MIRROR/{folder.name}/, pass --config mirror=MIRROR."
    )
