"""The time and memory to read one whole night of each audio cohort and extract all its features.

    python benchmarks/audio_cohorts.py DATA

DATA is the folder of real recordings that the tests use. The nights have the publishers' layouts and rates,
with a real patient's scoring and SpO2 and spliced sound. They need 4 GB in the temporary folder.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import print_table, time_process

TESTS = Path(__file__).parent.parent / "tests"
WRITE = """
import sys
from pathlib import Path
from audio_cohorts import PATIENTS, Patient, multimodal, psg_audio
patient, folder = Patient(Path(sys.argv[1]), PATIENTS[0]), Path(sys.argv[2])
psg_audio(folder / "psg-audio", patient, range(1, 6))
multimodal(folder / "multimodal-osa", "01", patient, 0, len(patient.oximetry), microphones=("phone",))
"""
EXTRACT = """
import sys
from pathlib import Path
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.cohorts import COHORTS
from apnealab.extraction import extract
from apnealab.settings.reading import ReadingSettings
from apnealab.workflow.steps.prepare import prepare
from apnealab.io.studies.sheet import read_sheet
folder = Path(sys.argv[1])
prepare(folder, f"apnealab.io.cohorts.{COHORTS[folder.name]}", None)
night = load_recording(read_sheet(folder / "recordings.csv").rows[0], ReadingSettings())
assert "entropy_guided" in extract(night).events
print(night.duration_s / 3600)
"""


def main(data: Path) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, "-c", WRITE, data.resolve(), scratch], cwd=TESTS, check=True)
        for folder in sorted(Path(scratch).iterdir()):
            size_gb = sum(path.stat().st_size for path in folder.rglob("*")) / 1e9
            cost, hours = time_process([sys.executable, "-c", EXTRACT, folder])
            figures = (f"{value:.0f}" for value in (cost.wall_s, cost.cpu_s, cost.peak_mb))
            rows.append([folder.name, f"{float(hours):.1f}", f"{size_gb:.1f}", *figures])
    print_table(["Cohort", "Hours", "Files, GB", "Time, s", "CPU time, s", "Peak memory, MB"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
