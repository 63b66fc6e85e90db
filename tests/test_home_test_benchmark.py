"""benchmarks/home_tests.py, with a rival whose answers are known in psgscoring's place."""

import json
import subprocess
import sys

import pandas as pd
from conftest import ROOT

from apnealab.io.simulator import write_study


def test_a_rival_that_finds_every_event_twice_has_an_f1_of_two_thirds(tmp_path):
    sheet = write_study(tmp_path / "study", subjects=3, minutes=15, seed=0)
    lines = []
    for path in sorted(sheet.parent.glob("*/events.csv")):
        events = pd.read_csv(path).query("kind in ('apnea', 'hypopnea')")[["onset_s", "duration_s", "kind"]]
        lines.append(json.dumps(pd.concat([events, events]).to_dict("list") | {"cpu_s": 7}))
    rival = tmp_path / "python"
    rival.write_text("\n".join(["#!/bin/sh", "cat <<END", *lines, "END", ""]))
    rival.chmod(0o755)
    command = [ROOT / "benchmarks/home_tests.py", sheet, "--python", rival, "--profiles", "twice"]
    printed = subprocess.run([sys.executable, *command], check=True, capture_output=True, text=True).stdout
    ours, theirs = (line.strip("| ").split(" | ") for line in printed.splitlines()[2:4])
    assert (theirs[1][:4], theirs[3], theirs[5]) == ("0.67", "100%", "7.00")
    assert float(ours[1][:4]) > 0.7
