"""A night's folder from the Mobile Apnea Screening app (Bonnesen, 2017)."""

from __future__ import annotations

import re

import numpy as np

from apnealab.core.recording import MOTION_AXES, Signal
from apnealab.io.readers.parsing.sensors.channels import in_metres_per_s2
from apnealab.io.readers.parsing.source import Contents, Source
from apnealab.io.readers.parsing.tabular.cells import Column
from apnealab.io.readers.parsing.times.clock import Clock, spoken
from apnealab.io.readers.parsing.times.sampling import time_axis
from apnealab.io.readers.parsing.times.timestamps import read_clock_times
from apnealab.io.readers.signals.audio import raw_audio

AUDIO_RATE_HZ = 16_000
_AUDIO, _TIMES, _NOTES = "audio.pcm", "tfile.txt", "ifile.txt"
_AXES = dict(zip(MOTION_AXES, ("xfile.txt", "yfile.txt", "zfile.txt"), strict=True))
#: The BMI among the answers is only a position in a menu.
_ANSWERS = ("male", "age", None, "snores", "tired", "observed_pauses", "high_blood_pressure", "large_neck")
_LENGTH_TOLERANCE_S = 60


def read(source: Source) -> Contents | None:
    """Naming any of the app's files stands for its folder."""
    names = (_AUDIO, _TIMES, _NOTES, *_AXES.values())
    named_folder = source.path.is_dir()
    if not named_folder and source.path.name.lower() not in names:
        return None
    folder = source.path if named_folder else source.path.parent
    files = {p.name.lower(): Source(p, source.settings) for p in folder.iterdir() if p.name.lower() in names}
    if not {_TIMES, _NOTES} & set(files):
        if named_folder:
            raise source.error(
                "is a folder, and not one of Mobile Apnea Screening. Name its files, as in *.m4a."
            )
        return None
    audio = raw_audio(files[_AUDIO], AUDIO_RATE_HZ) if _AUDIO in files and files[_AUDIO].size > 1 else None
    signals = _motion(source, files) if {_TIMES, *_AXES.values()} & set(files) else {}
    if audio is None and not signals:
        raise source.error("has neither audio.pcm nor the accelerometer's files.")
    if audio and signals and abs(audio.duration_s - signals["accel_x"].duration_s) > _LENGTH_TOLERANCE_S:
        lengths = f"{spoken(audio.duration_s)} of audio and {spoken(signals['accel_x'].duration_s)} of motion"
        source.warn(f"has {lengths}; they are taken to start together.")
    notes = files.get(_NOTES)
    clock, attributes = (_clock(notes), _attributes(notes)) if notes else (None, {})
    source.warnings += [warning for file in files.values() for warning in file.warnings]
    return source.contents(
        "Mobile Apnea Screening", clock, audio=audio, signals=signals, attributes=attributes
    )


def _values(file: Source, heading: str) -> Column:
    cells: list[str] = []
    rows: list[int] = []
    for number, line in enumerate(file.lines(), 1):
        values = [value for value in map(str.strip, line.strip("[] \n").split(",")) if value]
        cells += values
        rows += [number] * len(values)
    return Column.of(file, heading, cells, rows)


def _motion(source: Source, files: dict[str, Source]) -> dict[str, Signal]:
    if absent := [name for name in (_TIMES, *_AXES.values()) if name not in files]:
        raise source.error(f"lacks {absent[0].replace('file', 'File')}, which its motion needs.")
    times = _values(files[_TIMES], "time")
    axes = {name: _values(files[file], "acceleration").numbers() for name, file in _AXES.items()}
    counts = [len(times.cells), *map(len, axes.values())]
    if min(counts) < 2:
        raise source.error("has fewer than two accelerometer samples.")
    if min(counts) < max(counts):
        source.warn(
            f"has accelerometer files of {min(counts)} to {max(counts)} values; the rest is left out."
        )
    times = times.where(slice(min(counts)))
    times_ns = times.numbers()
    if np.isnan(times_ns).any():
        raise times.error(int(np.isnan(times_ns).argmax()), "is not a time.")
    # The last value is cut short if the app was stopped as it wrote.
    times_ns = times_ns[:-1] if times_ns[-1] < times_ns[-2] and len(times_ns) > 2 else times_ns
    axis = time_axis(times, (times_ns - times_ns.min()) / 1e9, None)
    return in_metres_per_s2(source, {name: axis.interpolated(v) for name, v in axes.items()}, "m/s²")


def _clock(notes: Source) -> Clock | None:
    for number, line in enumerate(notes.first_lines, 1):
        if found := re.search(r"(?i)date and time:\s*([^,]+)", line):
            # The app writes the day first in every locale.
            day_first = Source(notes.path, notes.settings.model_copy(update={"date_order": "day_first"}))
            return read_clock_times(Column.of(day_first, "date", [found[1].strip()], [number]))[1]
    return None


def _attributes(notes: Source) -> dict[str, float]:
    text = "\n".join(notes.first_lines)
    attributes = {}
    if size := re.search(r"(?i)height:\s*(\d+(?:\.\d+)?)[\s,]*weight:\s*(\d+(?:\.\d+)?)", text):
        height_cm, weight_kg = float(size[1]), float(size[2])
        if 50 <= height_cm <= 250 and weight_kg > 0:
            attributes["bmi"] = weight_kg / (height_cm / 100) ** 2
    if found := re.search(r"(?i)stop bang answers:(.*)", text):
        answers = [int(answer) for answer in re.findall(r"\d{1,3}", found[1])]
        if len(answers) != len(_ANSWERS):
            notes.warn(f"has {len(answers)} STOP-BANG answers and not {len(_ANSWERS)}; they were left out.")
            return attributes
        for name, answer in zip(_ANSWERS, answers, strict=True):
            if name and answer:
                attributes[name] = float(answer if name == "age" else answer == notes.settings.stop_bang_yes)
    return attributes
