"""MIT-BIH Polysomnographic Database: Ichimaru and Moody, 1999. PhysioNet, doi:10.13026/C23K5S, ODC-By 1.0."""

import re
from pathlib import Path

import pandas as pd

from apnealab.core.storage import write_csv
from apnealab.io.cohorts.fetch import checked_fetcher

DATABASE_URL = "https://physionet.org/files/slpdb/1.0.0"

#: The publisher's table. The marks are per epoch, and counting them gives up to 2.6 times these.
LISTED_AHI = {
    "slp01a": 17.0, "slp01b": 22.3, "slp02a": 34.0, "slp02b": 22.2, "slp03": 43.0, "slp04": 59.8,
    "slp14": 30.7, "slp16": 53.1, "slp32": 22.1, "slp37": 100.8, "slp41": 60.0, "slp45": 5.0,
    "slp48": 46.8, "slp59": 55.3, "slp60": 59.2, "slp61": 41.2, "slp66": 65.5, "slp67x": 0.7,
}  # fmt: skip
#: Patients whose stages were scored and whose breathing was not. Their listed AHI is an estimate by eye.
_UNMARKED = ("slp41", "slp45")
#: It has marks in 70% of its minutes, which its listed AHI cannot be true of.
_CONTRADICTED = ("slp67x",)


def prepare(folder: Path, mirror: str | None) -> None:
    checked = checked_fetcher(mirror or DATABASE_URL, folder)
    rows = []
    for record, ahi in LISTED_AHI.items():
        person, notes = _person(checked(f"{record}.hea")), checked(f"{record}.st").name
        rows.append(
            {
                "recording": record,
                # A letter after the number marks a part of one person's night.
                "subject": record[:5],
                "beats": checked(f"{record}.ecg").name,
                "stages" if record in _UNMARKED else "events": notes,
                "ahi": None if record in _UNMARKED + _CONTRADICTED else ahi,
                **person,
                "listed_ahi": ahi,
            }
        )
    write_csv(folder / "recordings.csv", pd.DataFrame(rows))


def _person(header: Path) -> dict[str, str | None]:
    """From a comment such as ``# 44 M 89 32-01-89``, in which ``x`` is unknown."""
    found = re.search(r"^# *(\d+|x) +([MF]) +(\d+|x)\b", header.read_text("latin-1"), re.MULTILINE)
    cells = [None if cell == "x" else cell for cell in (found.groups() if found else "xxx")]
    return dict(zip(("age", "sex", "weight_kg"), cells, strict=True))
