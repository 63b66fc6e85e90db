"""The detector aasm beside psgscoring, against the scoring of a study of home sleep tests.

python benchmarks/home_tests.py SHEET [--python PYTHON] [--profiles NAME...]

psgscoring gets an environment of its own, unless PYTHON is that of one which has it. Both scorers get the
samples that apnealab read, and neither gets stages. Both are judged on the time that the reference scored,
which is also the denominator of every index. CPU time leaves out imports and reading.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import print_table, time_call, time_process
from threadpoolctl import threadpool_limits

from apnealab.core.recording import Events, Recording, Signal
from apnealab.extraction import extract_groups
from apnealab.extraction.counting import agreement
from apnealab.features import GROUPS
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.sheet import read_sheet
from apnealab.metrics.detection import pool
from apnealab.settings.extraction import ExtractionSettings
from apnealab.settings.reading import ReadingSettings

RIVAL = "psgscoring==0.37.0"
#: Its default, and the best of those that we tried.
PROFILES = ("aasm_v3_rec", "aasm_v3_breath")
#: psgscoring's name for each of our signals.
ROLES = {
    "nasal_pressure": "flow_pressure",
    "airflow": "flow",
    "thorax": "thorax",
    "abdomen": "abdomen",
    "spo2": "spo2",
}
#: A night's events, and the CPU seconds that it took to find them.
Scored = tuple[Events, float]


def make_environment(folder: Path) -> Path:
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    subprocess.run([folder / "bin/python", "-m", "pip", "install", "--quiet", RIVAL], check=True)
    return folder / "bin/python"


def save_for_psgscoring(night: Recording, path: Path) -> Path:
    """At one rate, as MNE would give them. It takes no NaN, and knows an SpO2 of 0 for no reading."""
    signals = {name: night.signals[name] for name in ROLES if name in night.signals}
    rate_hz = max(signal.rate_hz for signal in signals.values())
    times_s = np.arange(round(night.duration_s * rate_hz)) / rate_hz
    channels = {}
    for name, signal in signals.items():
        valid = np.isfinite(signal.values)
        channels[ROLES[name]] = (
            np.nan_to_num(signal.at(times_s))
            if name == "spo2"
            else np.interp(times_s, signal.times_s[valid], signal.values[valid])
        )
    np.savez(path, rate_hz=rate_hz, **channels)
    return path


def by_psgscoring(python: Path, profile: str, files: Sequence[Path]) -> Iterator[Scored]:
    _, printed = time_process([python, Path(__file__).with_name("psgscoring_nights.py"), profile, *files])
    for found in map(json.loads, printed.splitlines()):
        yield Events.of(found["onset_s"], found["duration_s"], found["kind"]), found["cpu_s"]


def by_aasm(night: Recording) -> Scored:
    """The time includes the checks of the signals, and the `breathing` group's features."""
    night = replace(night, signals={name: night.signals[name] for name in ROLES if name in night.signals})
    found, groups = [], {"breathing": GROUPS["breathing"]}
    with threadpool_limits(1):
        cost = time_call(lambda: found.append(extract_groups(night, ExtractionSettings(), groups)))
    return found[0].events.get("aasm", Events.none()), cost.cpu_s


def row_of(
    scorer: str, nights: Sequence[Recording], subjects: Sequence[str], found: Sequence[Scored]
) -> list[str]:
    counts = [
        agreement(night, events, Signal(np.ones(round(night.duration_s)), 1.0), tells_kinds=True)
        for night, (events, _) in zip(nights, found, strict=True)
    ]
    scores = pool(pd.DataFrame(counts).assign(subject=subjects))
    return [
        scorer,
        f"{scores['f1']:.2f} ({scores['f1_ci_low']:.2f} to {scores['f1_ci_high']:.2f})",
        f"{scores['chance_f1']:.2f}",
        f"{scores['matched_kind_accuracy']:.0%}",
        f"{scores['rate_mae']:.1f}",
        f"{np.mean([cpu_s for _, cpu_s in found]):.2f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sheet", type=Path)
    parser.add_argument("--python", type=Path)
    parser.add_argument("--profiles", nargs="*", default=PROFILES)
    given, reading = parser.parse_args(), ReadingSettings()
    listed = read_sheet(given.sheet, reading).rows
    nights, subjects = [load_recording(row, reading) for row in listed], [row.subject for row in listed]
    if unscored := [night.name for night in nights if night.events is None]:
        raise SystemExit(f"{given.sheet} has no scored events for {', '.join(unscored)}.")
    by_aasm(nights[0])  # the first call imports
    rows = [row_of("apnealab, `aasm`", nights, subjects, list(map(by_aasm, nights)))]
    with tempfile.TemporaryDirectory() as scratch:
        python = given.python or make_environment(Path(scratch, "environment"))
        files = [save_for_psgscoring(night, Path(scratch, f"{i}.npz")) for i, night in enumerate(nights)]
        for profile in given.profiles:
            found = list(by_psgscoring(python, profile, files))
            rows.append(row_of(f"psgscoring, `{profile}`", nights, subjects, found))
    print_table(
        ["Scorer", "F1", "F1 by chance", "Kind right", "Error of the index, per h", "CPU s a night"], rows
    )


if __name__ == "__main__":
    main()
