"""One simulated night, written in the formats of real devices."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np
import pyarrow as pa
import pyarrow.csv
import soundfile
from numpy.random import Generator

from apnealab.core.recording import STANDARD_GRAVITY, Array, Events, Signal
from apnealab.io.simulator import body, sound
from apnealab.io.simulator.physiology import draw_physiology
from apnealab.io.simulator.sleeper import draw_sleeper, questionnaire

FIRST_EVENING = datetime(2024, 1, 15, 22, 30)


@dataclass(frozen=True)
class Oximeter:
    header: str
    row: str
    step_s: int
    missing: tuple[str, str]


OXIMETERS = (
    Oximeter("time,spo2,pulse", "{time:%Y-%m-%d %H:%M:%S},{spo2},{pulse}", 1, ("", "")),
    # Contec
    Oximeter("DATE,TIME,SPO2,PULSE", "{time:%Y-%m-%d, %H:%M:%S}, {spo2}, {pulse}", 1, ("127", "255")),
    # O2Ring
    Oximeter(
        "Time,Oxygen Level,Pulse Rate,Motion,O2 Reminder,PR Reminder",
        "{time:%H:%M:%S %b %d %Y},{spo2},{pulse},0,0,0",
        4,
        ("--", "--"),
    ),
    Oximeter("time_s,spo2,pulse", "{second},{spo2},{pulse}", 2, ("0", "0")),
    # EMAY
    Oximeter("Date,Time,SpO2(%),PR(bpm)", "{time:%m/%d/%Y,%I:%M:%S %p},{spo2},{pulse}", 1, ("", "")),
)


def write_night(
    folder: Path, number: int, duration_s: int, seed: int
) -> tuple[dict[str, str], dict[str, object]]:
    """The names of the files written and the sleeper's answers, both by sheet column."""
    rng = np.random.default_rng([seed, number])
    sleeper = draw_sleeper(number, rng)
    answers = questionnaire(sleeper, rng)
    start = FIRST_EVENING + timedelta(days=number % 14, seconds=int(rng.integers(5400)))
    night = draw_physiology(sleeper, duration_s, rng)
    heart = body.heart_rate(night, rng)
    beats_s = body.beats(heart, rng)
    files = {
        "audio": "audio.wav" if number % 6 == 5 else "audio.flac",
        "oximetry": "oximetry.csv",
        "beats": "beats.csv",
        "motion": "motion.csv",
        "mattress": "mattress.txt",
        "edf": "breathing.edf",
        "events": "events.csv",
        "stages": "stages.txt",
    }
    path = {column: folder / name for column, name in files.items()}

    oximeter = OXIMETERS[number % len(OXIMETERS)]
    readings = body.oximetry(night, heart, oximeter.step_s, _dropouts(number % 2 == 0, duration_s, rng), rng)
    _write_oximetry(path["oximetry"], oximeter, start, readings)
    _write_columns(path["beats"], {"time_s": beats_s.round(3)})
    times_s, axes = body.acceleration(night, beats_s, rng)
    _write_motion(path["motion"], times_s, axes, in_g=number % 3 == 2)
    _write_mattress(path["mattress"], body.mattress(night, heart, rng))
    _write_audio(path["audio"], sound.record_sound(night, _dropouts(number % 3 == 1, duration_s, rng), rng))
    _write_breathing(path["edf"], start, body.nasal_pressure(night, heart, rng), body.belt(night, heart, rng))
    _write_events(path["events"], night.scoring())
    # The layout of the UCD database, whose codes are those of Stage.
    path["stages"].write_text("".join(f"{stage:.0f}\n" for stage in night.stages.values))
    return files, answers


def _dropouts(faulty: bool, duration_s: int, rng: Generator) -> Events:
    count = faulty * (1 + duration_s // 10800)
    return Events.of(rng.uniform(0.2, 0.8, count) * duration_s, rng.uniform(15, 45, count), "other")


def _write_oximetry(path: Path, oximeter: Oximeter, start: datetime, readings: Array) -> None:
    lines = [oximeter.header]
    for step, reading in enumerate(readings):
        spo2, pulse = oximeter.missing if np.isnan(reading[0]) else (f"{value:.0f}" for value in reading)
        second = step * oximeter.step_s
        time = start + timedelta(seconds=second)
        lines.append(oximeter.row.format(time=time, second=second, spo2=spo2, pulse=pulse))
    path.write_text("\n".join(lines) + "\n")


def _write_motion(path: Path, times_s: Array, axes: Array, in_g: bool) -> None:
    if in_g:
        x, y, z = (axes / STANDARD_GRAVITY).round(4).T
        _write_columns(path, {"time_ms": np.rint(times_s * 1000).astype(int), "z": z, "y": y, "x": x})
    else:
        x, y, z = axes.round(3).T
        _write_columns(path, {"time_s": times_s.round(3), "x": x, "y": y, "z": z})


def _write_breathing(path: Path, start: datetime, pressure: Signal, belt: Signal) -> None:
    signals = [
        edfio.EdfSignal(
            pressure.values, pressure.rate_hz, label="Nasal pressure", physical_dimension="cmH2O"
        ),
        edfio.EdfSignal(belt.values, belt.rate_hz, label="Thorax"),
    ]
    edfio.Edf(signals, recording=edfio.Recording(startdate=start.date()), starttime=start.time()).write(path)


def _write_events(path: Path, events: Events) -> None:
    times = {"onset_s": events.onset_s.round(1), "duration_s": events.duration_s.round(1)}
    _write_columns(
        path, {**times, "kind": events.kind, "subtype": events.details.get("subtype", events.kind)}
    )


def _write_columns(path: Path, columns: Mapping[str, Array]) -> None:
    with path.open("wb") as file:
        file.write(f"{','.join(columns)}\n".encode())
        options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
        pyarrow.csv.write_csv(pa.table(dict(columns)), file, options)


def _write_mattress(path: Path, lines: Array) -> None:
    table = pa.table({str(index): column for index, column in enumerate(lines.T)})
    pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(include_header=False, delimiter=" "))


def _write_audio(path: Path, blocks: Iterable[Array]) -> None:
    quickest = 0.0 if path.suffix == ".flac" else None
    with soundfile.SoundFile(path, "w", sound.RATE_HZ, 1, "PCM_16", compression_level=quickest) as file:
        for block in blocks:
            file.write(block)
