"""Apnea-ECG: Penzel, Moody, Mark, Goldberger and Peter, 2000. PhysioNet, doi:10.13026/C23W2R, ODC-By 1.0."""

import hashlib
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from apnealab.core.errors import InputError
from apnealab.core.storage import write_csv
from apnealab.io.cohorts.fetch import checked_fetcher, fetch

DATABASE_URL = "https://physionet.org/files/apnea-ecg/1.0.0"
CHALLENGE_URL = "https://physionet.org/files/challenge-2000/1.0.0"
_RATE_HZ = 100
#: Of the test half's parsed labels. Copies of that file differ in white space.
_ANSWERS_SHA256 = "fdca45a00f336ec23eb2c86031f89a38450d106fc08c5f4c0541c94608849f93"

#: Records are not people. Equal age, sex, height and weight give 32 people, and merging the three pairs that
#: are one recording shifted in time (c05/c06, x33/x34, x22/x35) leaves 29. This is inferred, not official.
SUBJECTS = (
    "a01 a14", "a02 x14", "a03 x19", "a04 a12", "a05 a10 a20 x07", "a06 x15", "a07 a16 x01 x30",
    "a08 a13 x20", "a09 a18", "a11", "a15 x27 x28", "a17 x12", "a19 x05 x08 x25", "b01 x03",
    "b02 b03 x16 x21", "b04 c08", "b05 x11", "c02 c09", "c03 x04", "c04 x29", "c05 c06 c07 x33 x34",
    "c10 x18", "x02", "x06 x24", "x09 x23", "x10", "x13 x26", "c01 x17 x22 x35", "x31 x32",
)  # fmt: skip


def prepare(folder: Path, mirror: str | None) -> None:
    checked = checked_fetcher(mirror or DATABASE_URL, folder)
    people = _people(checked("additional-information.txt"))
    answers = _answers(fetch(mirror or CHALLENGE_URL, "event-2-answers", folder))
    rows = []
    for number, records in enumerate(SUBJECTS, start=1):
        for record in records.split():
            checked(f"{record}.hea")
            withheld = record in answers
            labels = _write_labels(folder, record, answers[record]) if withheld else checked(f"{record}.apn")
            row = {"recording": record, "subject": f"s{number:02d}", "beats": checked(f"{record}.qrs").name}
            split = "test" if withheld else "train"
            rows.append(row | {"events": labels.name, **people[record], "official_split": split})
    write_csv(folder / "recordings.csv", pd.DataFrame(rows).sort_values("recording"))


def _people(path: Path) -> dict[str, dict[str, str]]:
    lines = (line.split() for line in path.read_text("latin-1").splitlines())
    return {
        cells[0]: dict(zip(("ahi", "age", "sex", "height_cm", "weight_kg"), cells[7:12], strict=True))
        for cells in lines
        if cells and re.fullmatch(r"[abcx]\d\d", cells[0])
    }


def _answers(path: Path) -> dict[str, str]:
    """Each test record's minutes, as a string of A and N."""
    parts = re.split(r"(x\d\d)", path.read_text("latin-1"))
    answers = {
        record: re.sub("[^AN]", "", text) for record, text in zip(parts[1::2], parts[2::2], strict=True)
    }
    if hashlib.sha256(repr(sorted(answers.items())).encode()).hexdigest() != _ANSWERS_SHA256:
        path.unlink()
        raise InputError(f"{path.name} does not hold the challenge's published labels. Use another mirror.")
    return answers


def _write_labels(folder: Path, record: str, minutes: str) -> Path:
    """In the format of the other half's labels."""
    import wfdb

    path = folder / f"{record}.apn"
    if not path.exists():
        with TemporaryDirectory(dir=folder) as scratch:
            samples = np.arange(len(minutes)) * 60 * _RATE_HZ
            wfdb.wrann(record, "apn", samples, list(minutes), fs=_RATE_HZ, write_dir=scratch)
            Path(scratch, path.name).replace(path)
    return path
