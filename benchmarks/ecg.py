"""Beats in an ECG: accuracy on MIT-BIH records beside SleepECG alone, and the time for 8 h at 256 Hz.

python benchmarks/ecg.py FOLDER, where FOLDER has record 100 of PhysioNet's mitdb, and any others.
"""

import sys
import tempfile
from pathlib import Path

from measuring import median, print_table, time_process

RATE_HZ, HOURS, ROUNDS = 256, 8, 3
TOLERANCE_S = 0.15
BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
READ = "import sys, apnealab; print(len(apnealab.read(sys.argv[1]).beats_s))"


def write_edf(path: Path, record: Path, lead: int = 0, sign: int = 1, repeats: int = 1, rate_hz: int = 360):
    import edfio
    import numpy as np
    import wfdb
    from scipy.signal import resample_poly

    values = resample_poly(sign * wfdb.rdrecord(record).p_signal[:, lead], rate_hz, 360)[: 1800 * rate_hz]
    edfio.Edf([edfio.EdfSignal(np.tile(values, repeats), rate_hz, label="ECG")]).write(path)
    return path


def accuracy(record: Path, folder: Path) -> None:
    import numpy as np
    import wfdb

    import apnealab

    marks = wfdb.rdann(str(record), "atr")
    labelled_s = marks.sample[np.array(marks.symbol) != "+"] / marks.fs
    files = {"WFDB, MLII, 360 Hz": record}
    for lead, name in enumerate(("MLII", "V5")):
        for sign, rate_hz in ((1, 256), (-1, 256), (-1, 100)):
            title = f"EDF, {name}{' inverted' * (sign < 0)}, {rate_hz} Hz"
            files[title] = write_edf(folder / f"{len(files)}.edf", record, lead, sign, rate_hz=rate_hz)
    rows = []
    for title, path in files.items():
        recording = apnealab.read(path)
        expected_s = labelled_s[labelled_s < recording.duration_s]
        apart_s = np.abs(recording.beats_s[:, None] - expected_s).min(axis=0)
        found = int(np.sum(apart_s <= TOLERANCE_S))
        counts = [len(expected_s), f"{found} ({found / len(expected_s):.2%})", len(recording.beats_s) - found]
        rows.append([title, *map(str, counts), f"{1000 * np.median(apart_s):.1f}"])
    print_table(["File", "Labelled beats", "Found", "Extra", "Median error, ms"], rows)


def beside_sleepecg(folder: Path) -> None:
    import numpy as np
    import wfdb
    from sleepecg import detect_heartbeats

    import apnealab
    from apnealab.signals.arrhythmia import irregular_share

    rows = []
    for record in sorted(path.with_suffix("") for path in folder.glob("*.atr")):
        marks = wfdb.rdann(str(record), "atr")
        labelled_s = marks.sample[np.isin(marks.symbol, BEAT_SYMBOLS)] / marks.fs
        ours_s = apnealab.read(record).beats_s
        alone_s = detect_heartbeats(wfdb.rdrecord(record).p_signal[:, 0], marks.fs) / marks.fs
        near = [np.abs(found_s[:, None] - labelled_s) <= TOLERANCE_S for found_s in (ours_s, alone_s)]
        shares = [f"{pairs.any(axis=axis).mean():.2%}" for pairs in near for axis in (0, 1)]
        rows.append([record.name, *shares, f"{irregular_share(ours_s):.0%}"])
    print_table(["Record", "Sensitivity", "PPV", "SleepECG: sensitivity", "PPV", "Irregular"], rows)


def speed(record: Path, folder: Path) -> None:
    """Another process writes the night, so that this one stays small."""
    time_process([sys.executable, __file__, record.parent, folder / "night.edf"])
    runs = [time_process([sys.executable, "-c", READ, folder / "night.edf"]) for _ in range(ROUNDS)]
    cost = median([cost for cost, _ in runs])
    figures = [runs[0][1].strip(), f"{cost.wall_s:.1f}", f"{cost.cpu_s:.1f}", f"{cost.peak_mb:.0f}"]
    print_table(["EDF", "Beats", "Wall s", "CPU s", "Peak MB"], [[f"{HOURS} h at {RATE_HZ} Hz", *figures]])


def main() -> None:
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    record = Path(sys.argv[1]) / "100"
    if len(sys.argv) > 2:
        write_edf(Path(sys.argv[2]), record, repeats=2 * HOURS, rate_hz=RATE_HZ)
        return
    with tempfile.TemporaryDirectory() as folder:
        speed(record, Path(folder))
        accuracy(record, Path(folder))
    beside_sleepecg(record.parent)


if __name__ == "__main__":
    main()
