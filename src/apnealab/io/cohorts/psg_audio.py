"""PSG-Audio: Korompili and others, Scientific Data, 2021. doi:10.11922/sciencedb.00345, CC BY 4.0."""

import re
from collections import defaultdict
from pathlib import Path

from apnealab.io.cohorts import downloads

SOURCE = "https://doi.org/10.11922/sciencedb.00345"
_LAYOUT = "V3/APNEA_EDF/00000995-100507/00000995-100507[001].edf, with the scoring in V3/APNEA_RML/"
_PATIENT = "[0-9]" * 8 + "-*"
#: Some download tools leave the brackets as the URL has them.
_PART = re.compile(r"(\d{8}-\w+)(?:\[|%5B)(\d{3})(?:\]|%5D)\.edf", re.IGNORECASE)


def prepare(folder: Path, mirror: str | None) -> None:
    downloads.write_sheet(folder, rows(folder, mirror))


def rows(folder: Path, mirror: str | None) -> list[dict[str, str]]:
    """A row for each patient of whom any hour is there."""
    for place in downloads.places(folder, mirror):
        # In order of their paths, so that V3's copy of a file replaces V1's.
        parts: dict[str, dict[int, Path]] = defaultdict(dict)
        for path in downloads.found(place, f"{_PATIENT}/{_PATIENT}.edf") or downloads.found(
            place, f"{_PATIENT}.edf"
        ):
            if name := _PART.fullmatch(path.name):
                parts[name[1]][int(name[2])] = path
        if parts:
            scorings = {path.stem: path for path in sorted(downloads.found(place, "*.rml"), key=_trust)}
            return [_row(name, parts[name], scorings.get(name), folder) for name in sorted(parts)]
    raise downloads.absent(folder, mirror, SOURCE, _LAYOUT)


def _trust(scoring: Path) -> tuple[bool, bool]:
    """The clinic's own scoring outranks the publisher's second version of it."""
    return scoring.parent.name == "APNEA_RML", scoring.parent.name == "APNEA_RML_clean"


def _row(patient: str, parts: dict[int, Path], scoring: Path | None, folder: Path) -> dict[str, str]:
    return {
        "recording": patient,
        "subject": patient,
        "edf": downloads.cell((parts[number] for number in sorted(parts)), folder),
        "events": downloads.cell([scoring] if scoring else [], folder),
    }
