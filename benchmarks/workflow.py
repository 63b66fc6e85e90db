"""Whole commands on all cores, beside another version of apnealab, and a study of many nights.

Each version starts in a new project, with no compiled code cached. Memory is the peak of all processes
together, with shared pages counted once.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from measuring import Cost, print_table

BIN = Path(sys.executable).parent
HERE = Path(__file__).resolve().parent.parent
#: In order: each part's commands, as the words after ``--config``.
PARTS = {
    "default": {
        "The default studies, from nothing": [],
        "Nothing to do": [],
        "One more feature set on `demo`": ["run=demo", "features=everything,spo2,heart"],
    },
    "events": {"`events` on the home tests": ["experiments=events", "features=breathing,spo2,motion"]},
    "cohorts": {"`run=apnea-ecg,hugcdn2014-oxi`": ["run=apnea-ecg,hugcdn2014-oxi"]},
}


class Project:
    def __init__(self, checkout: Path, folder: Path) -> None:
        paths = {"PYTHONPATH": str(checkout / "src"), "NUMBA_CACHE_DIR": str(folder / ".numba")}
        self.folder, self.environment = folder, os.environ | paths
        subprocess.run(
            [BIN / "apnealab", "init", folder], env=self.environment, check=True, capture_output=True
        )

    def run(self, config: list[str]) -> Cost:
        command = [BIN / "snakemake", "--cores=8", *(["--config", *config] if config else [])]
        started_s, used_s, peak = time.perf_counter(), _children_cpu_s(), 0
        with (self.folder / "benchmark.log").open("a") as log:
            process = subprocess.Popen(command, cwd=self.folder, env=self.environment, stdout=log, stderr=log)
            while process.poll() is None:
                peak = max(peak, _memory(process.pid))
                with suppress(subprocess.TimeoutExpired):
                    process.wait(timeout=0.5)
        if process.returncode:
            raise SystemExit((self.folder / "benchmark.log").read_text()[-2000:])
        return Cost(time.perf_counter() - started_s, _children_cpu_s() - used_s, peak / 1e6)


def _children_cpu_s() -> float:
    return os.times().children_user + os.times().children_system


def _memory(pid: int) -> int:
    total = 0
    with suppress(psutil.Error):
        for process in (root := psutil.Process(pid), *root.children(recursive=True)):
            with suppress(psutil.Error):
                used = process.memory_full_info()
                total += getattr(used, "pss", used.rss)
    return total


def _shown(cost: Cost) -> str:
    return f"{cost.wall_s:.1f} s ({cost.cpu_s:.0f} s of CPU), {cost.peak_mb / 1000:.1f} GB"


def side_by_side(part: str, checkouts: list[Path], folder: Path, shared: list[str]) -> None:
    projects = [Project(checkout, folder / f"{part}-{number}") for number, checkout in enumerate(checkouts)]
    rows = []
    for name, config in PARTS[part].items():
        costs = [project.run([*config, *shared]) for project in projects]
        rows.append([name, *map(_shown, costs), *(f"{costs[0].wall_s / c.wall_s:.2f}" for c in costs[1:])])
    print_table(["Command", "This version", *["The other", "Times as long"] * (len(projects) - 1)], rows)


def write_nights(folder: Path, count: int) -> None:
    """Eight hours of SpO2 at 1 Hz. Most apneas are followed by a dip, and some dips come by chance."""
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv

    folder.mkdir(exist_ok=True)
    seconds, plain = 8 * 3600, pyarrow.csv.WriteOptions(quoting_style="none")
    for number in (number for number in range(count) if not (folder / f"{number}.csv").exists()):
        rng = np.random.default_rng(number)
        slots = np.arange(60, seconds - 120, 40)
        onsets = slots[rng.random(len(slots)) < rng.beta(1, 4)]
        depths = (rng.random(seconds) < 0.001) * 3.0
        depths[onsets + rng.integers(15, 30, len(onsets))] = rng.gamma(3, 1.5, len(onsets))
        dips = np.convolve(depths, np.hanning(35))[:seconds]
        wander = np.convolve(rng.normal(size=seconds), np.hanning(40) / 5, "same")
        spo2 = np.clip(rng.uniform(93, 97) - dips + wander, 60, 100).round().astype(int)
        table = pa.table({"time_s": np.arange(seconds), "spo2": spo2})
        pyarrow.csv.write_csv(table, folder / f"{number}.csv", plain)
        events = "".join(f"{onset},20,apnea\n" for onset in onsets)
        (folder / f"{number}-events.csv").write_text(f"onset_s,duration_s,kind\n{events}")
    rows = "".join(f"n{number},n{number},{number}.csv,{number}-events.csv\n" for number in range(count))
    (folder / "recordings.csv").write_text(f"recording,subject,oximetry,events\n{rows}")


def many_nights(counts: list[int], folder: Path, shared: list[str]) -> None:
    config = ["sheet=nights", "experiments=apnea", "features=spo2", "validation={outer: grouped_k_fold}"]
    rows = []
    for count in counts:
        project = Project(HERE, folder / f"nights-{count}")
        write_nights(project.folder / "nights", count)
        cost = project.run([*config, *shared, "own_study={simulated: true}"])
        page_kb = (project.folder / "reports/nights/index.html").stat().st_size / 1000
        rows.append([f"{count:,}", _shown(cost), f"{page_kb:.0f} kB"])
    print_table(["Nights", "To the report and MLflow", "The report"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=[*PARTS, "nights"])
    parser.add_argument("--beside", type=Path, help="A checkout of another version.")
    parser.add_argument("--mirror", help="A folder with the public cohorts.")
    parser.add_argument("--sheet", type=Path, help="For `events`: the sheet of a study of home tests.")
    parser.add_argument("--nights", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--models", help="In place of the default models.")
    parser.add_argument("--keep", type=Path, help="A new folder in which to leave the projects.")
    options = parser.parse_args()
    checkouts = [HERE, *filter(None, [options.beside and options.beside.resolve()])]
    given = {"models": options.models, "mirror": options.mirror and Path(options.mirror).resolve()}
    given["sheet"] = options.sheet and options.sheet.resolve()
    shared = [f"{key}={value}" for key, value in given.items() if value]
    with tempfile.TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).resolve()
        for part in options.parts:
            if part == "nights":
                many_nights(options.nights, folder, shared)
            else:
                side_by_side(part, checkouts, folder, shared)


if __name__ == "__main__":
    main()
