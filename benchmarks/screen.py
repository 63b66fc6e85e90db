"""`apnealab screen` on a long and a short night of synthetic 48 kHz audio with SpO2, on one core.

Every audio method runs, both entropy detectors search the whole night, and the report is written. Eight hours
need 2.8 GB in the temporary folder.
"""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path

from measuring import median, print_table, time_process, write_night_apart


def measure(minutes: int, rounds: int) -> list[str]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_night_apart(folder, minutes)
        command = [Path(sys.executable).with_name("apnealab"), "screen", "--out", folder / "out"]
        command += ["--audio", folder / "audio.wav", "--oximetry", folder / "oximetry.csv"]
        cost = median([time_process(command)[0] for _ in range(rounds)])
        night = json.loads((folder / "out" / "night.json").read_text())
    speeds = (60 * minutes / cost.cpu_s, 60 * minutes / cost.wall_s)
    figures = (minutes, cost.cpu_s, cost.wall_s, *speeds, cost.peak_mb, night["entropy_guided.per_hour"])
    return [f"{figure:.0f}" for figure in figures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, nargs="+", default=[48, 480])
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    measure(3, rounds=1)  # Fills numba's cache, which happens once after installation.
    print_table(
        [
            "Minutes",
            "CPU s",
            "Wall s",
            "× real time, CPU",
            "× real time, wall",
            "Peak MB",
            "Events per h (of 60)",
        ],
        [measure(minutes, options.rounds) for minutes in options.minutes],
    )


if __name__ == "__main__":
    main()
