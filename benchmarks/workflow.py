"""How extraction grows with ten times the recordings, and how long it takes to do nothing.

Nights with audio get a job each, and nights of oximetry alone share jobs, so both kinds are measured. The
peak memory is that of the largest single process.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import Cost, median, print_table, time_process, write_night_apart

BIN = Path(sys.executable).parent
#: The files of each recording, their minutes, and the size of the smaller study.
KINDS = {
    "4 min of 48 kHz audio with SpO2": ({"audio": "audio.wav", "oximetry": "oximetry.csv"}, 4, 3),
    "8 h of SpO2 and pulse": ({"oximetry": "oximetry.csv"}, 480, 8),
}


def extraction(project: Path, files: dict[str, str], recordings: int) -> Cost:
    rows = [["recording", *files], *([f"night{number}", *files.values()] for number in range(recordings))]
    (project / "recordings.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    shutil.rmtree(project / "results", ignore_errors=True)
    options = ["--cores=1", "--until=extract", "--quiet=all", "--config", "sheet=recordings.csv"]
    return time_process([BIN / "snakemake", *options], project)[0]


def scaling(kind: str, rounds: int) -> list[str]:
    files, minutes, count = KINDS[kind]
    with tempfile.TemporaryDirectory() as name:
        project = Path(name)
        subprocess.run([BIN / "apnealab", "init", project], check=True, capture_output=True)
        write_night_apart(project, minutes, audio="audio" in files)
        few, many = (
            median([extraction(project, files, size) for _ in range(rounds)]) for size in (count, 10 * count)
        )
    return [
        kind,
        f"{count} and {10 * count}",
        f"{few.wall_s:.0f} and {many.wall_s:.0f}",
        f"{many.wall_s / few.wall_s:.1f}",
        f"{few.peak_mb:.0f} and {many.peak_mb:.0f}",
    ]


def waits() -> list[list[str]]:
    """In the working folder, whose default studies are first brought up to date."""
    commands = {"snakemake --cores 8": 5, "apnealab --help": 15}
    rows = []
    for command, rounds in commands.items():
        program, *arguments = command.split()
        costs = [time_process([BIN / program, *arguments])[0] for _ in range(1 + rounds)]
        rows.append([f"`{command}`", f"{median(costs[1:]).wall_s:.2f}"])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["scaling", "waits"])
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if options.part == "waits":
        print_table(["Command", "Wall s"], waits())
    else:
        header = ["Each recording", "Recordings", "Wall s", "Ratio", "Peak MB"]
        print_table(header, [scaling(kind, options.rounds) for kind in KINDS])


if __name__ == "__main__":
    main()
