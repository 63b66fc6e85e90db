"""Seeded, made-up nights, written as the files that real devices produce.

One night per sleeper drives every sensor. The nights exercise the workflow; a score on them says nothing
about patients.
"""

from collections.abc import Iterable
from pathlib import Path

from apnealab.core.errors import InputError

MARKER = "SIMULATED.txt"
MIN_MINUTES = 5


def write_study(folder: Path, subjects: int, minutes: float, seed: int) -> Path:
    """Write a folder of files per subject, and return the path of their ``recordings.csv``.

    A subject's files depend on the seed and the length, and not on the number of subjects.
    """
    import pandas as pd

    from apnealab.core.storage import atomic, write_csv
    from apnealab.io.simulator.files import write_night

    if subjects < 1 or minutes < MIN_MINUTES or seed < 0:
        raise InputError(
            f"Cannot simulate {subjects} subjects of {minutes:g} minutes with seed {seed}. Ask for at least "
            f"one subject and {MIN_MINUTES} minutes, with a seed of 0 or more."
        )
    rows = []
    for number in range(subjects):
        name = f"sim{number + 1:02d}"
        with atomic(folder / name) as scratch:
            scratch.mkdir()
            (scratch / MARKER).write_text("apnealab simulated these files. They are no person's.\n")
            files, answers = write_night(scratch, number, round(minutes * 60), seed)
        paths = {column: f"{name}/{file}" for column, file in files.items()}
        rows.append({"recording": name, "subject": name, **paths, **answers})
    sheet = folder / "recordings.csv"
    write_csv(sheet, pd.DataFrame(rows))
    return sheet


def is_simulated(files: Iterable[Path]) -> bool:
    """Whether any of the files lies in a folder that the simulator wrote."""
    return any((file.parent / MARKER).is_file() for file in files)
