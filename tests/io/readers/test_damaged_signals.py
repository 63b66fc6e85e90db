"""A damaged or outsized signal file gives a result or an ``InputError``, within caps on time and memory."""

from contextlib import suppress

import numpy as np
import pytest
import soundfile
from fuzzing import capped, fuzz
from made_files import EVENING, ecg, edf, encoded, intervals_ms, noise, o2ring, phone_folder, times, write
from pyedflib import FILETYPE_BDFPLUS, highlevel

from apnealab.core.errors import InputError
from apnealab.io.readers import read

MS = intervals_ms(60)
BEATS = list(zip(np.cumsum(MS) / 1000, MS, strict=True))
ECG = np.round(1000 * ecg(np.cumsum(MS) / 1000, 100, 8)).astype("<i2")
SIGNALS = ["a.dat 16x2 200(0)/mV 16 0 0 0 0 ECG", "b.dat 212:1+3 1/% 12 0 0 0 0 SpO2"]
TEXTS = {
    "intervals": MS,
    "beat times": [f"{end:.3f}" for end, _ in BEATS],
    "pairs": [f"{end:.1f}\t{ms}" for end, ms in BEATS],
    "one line": [",".join(map(str, MS))],
    "stamped intervals": ["time_s,rr_ms", *(f"{int(end)},{ms}" for end, ms in BEATS)],
    "packets": ["timestamp,spo2,rr", *(f"{1704844510 + 2 * n},95,{ms} 1200" for n, ms in enumerate(MS))],
    "Polar": ["[Params]", "Date=20240109", "StartTime=23:55:10.0", "Interval=238", "[HRData]", *MS[:9]],
    "Empatica": ["1704844510.000000, IBI", *(f"{end},{ms / 1000}" for end, ms in BEATS[:9])],
    "date in parts": [
        "year,month,day,hour,minute,second,spo2",
        *(f"{t:%Y,%m,%d,%H,%M,%S},95" for t in times(EVENING, 9)),
    ],
    "two times": [
        "time,seconds_elapsed,x,y,z",
        *(f"{1704844510 + n}000000000,{n}.0,0,0.1,9.8" for n in range(9)),
    ],
    "zones": ["Time (UTC),SpO2,Chest", *(f"{t.isoformat()}+01:00,95,{t.second}" for t in times(EVENING, 9))],
    "compact times": ["ts,SpO2", *(f"{t:%Y%m%d%H%M%S},95" for t in times(EVENING, 9))],
    "stopwatch": ["Elapsed,SpO2", *(f"00:0{n}.5,95" for n in range(9))],
    "mattress": ["12 " * 40] * 5,
}


def polygraph(folder):
    channels = [
        ("SpO2", [[95], [94]] * 4),
        ("ECG", ECG.reshape(8, -1)),
        ("Mic", noise(8, 1000).reshape(8, -1)),
    ]
    return edf(folder / "a.edf", channels, {1: b"+5\x1510\x14Apnea\x14\0"}, onsets_s=[*range(7), 9])


def bdf(folder):
    headers = [highlevel.make_signal_header(label, "", 1) for label in ("SpO2", "Chest")]
    highlevel.write_edf(str(folder / "a.bdf"), np.full((2, 5), 95.0), headers, file_type=FILETYPE_BDFPLUS)
    return folder / "a.bdf"


def wfdb_header(folder):
    ECG.tofile(folder / "a.dat")
    (folder / "b.dat").write_bytes(bytes([95, 0, 94]) * 202)
    return write(folder / "a.hea", "a 2 50 400 23:07:00 19/1/1989", *SIGNALS)


def wfdb_segments(folder):
    wfdb_header(folder)
    return write(folder / "all.hea", "all/3 2 50 900", "a 400", "~ 100", "a 400")


def wfdb_notes(folder):
    wfdb_header(folder)
    epoch = b"\0\xec\0\0\xdc\x05\0\x58\x04\xfc2 OA"
    (folder / "a.st").write_bytes(epoch * 5 + b"\0\0")
    return folder / "a.st"


def wfdb_beats(folder):
    wfdb_header(folder)
    np.array([1024 + 40] * 30 + [0], "<u2").tofile(folder / "a.qrs")
    return folder / "a.qrs"


def stereo(folder, **format):
    soundfile.write(folder / "a", noise(0.1).reshape(-1, 2), 8000, **format)
    return folder / "a"


def nonin(folder):
    (folder / "a").write_bytes(bytes([0x80, 61, 95, 0, 0x80, 62, 94, 0]) * 40)
    return folder / "a"


MAKERS = {
    **{
        make.__name__: make
        for make in (polygraph, bdf, wfdb_header, wfdb_segments, wfdb_notes, wfdb_beats, nonin)
    },
    **{name: lambda folder, lines=lines: write(folder / "a.txt", *lines) for name, lines in TEXTS.items()},
    "ring": lambda folder: o2ring(folder / "a.csv", seconds=60),
    "phone": lambda folder: phone_folder(folder / "app", seconds=1) / "tFile.txt",
    "phone notes": lambda folder: phone_folder(folder / "app", seconds=1) / "iFile.txt",
    "RIFX": lambda folder: stereo(folder, format="WAV", endian="BIG", subtype="PCM_24"),
    "RF64": lambda folder: stereo(folder, format="RF64", subtype="FLOAT"),
    "WebM": lambda folder: encoded(folder / "a", noise(0.5), container="webm", codec="libopus"),
}


def read_through(path):
    recording = read(path)
    assert 0 <= recording.duration_s <= 48 * 3600
    assert recording.beats_s is None or (np.diff(recording.beats_s) > 0).all()
    assert not recording.audio or all(block.ndim == 1 for block in recording.audio.blocks())


@pytest.mark.parametrize("format", MAKERS)
def test_fuzzed_file_is_read_or_refused(tmp_path, format):
    fuzz(MAKERS[format](tmp_path), read_through)


def many_signals(folder):
    (folder / "a.dat").write_bytes(bytes(20_000))
    return write(folder / "a.hea", "a 9999 10", *["a.dat 16 1 16 0 0 0 0 SpO2"] * 9999)


def repeated_segments(folder):
    wfdb_header(folder)
    return write(folder / "all.hea", "all/200000 2 50", *["a 1"] * 200_000)


def wide_segments(folder):
    many_signals(folder)
    return write(folder / "all.hea", "all/5000 2 10", *["a 1"] * 5000)


OUTSIZED = {
    **{make.__name__: make for make in (many_signals, repeated_segments, wide_segments)},
    "channels": lambda folder: edf(folder / "a", [("SpO2", [[95]])] * 9999),
    "columns": lambda folder: write(
        folder / "a", "time_s" + ",x" * 4000 + ",spo2", *(f"{n}" + ",1" * 4001 for n in range(9))
    ),
    "one long number": lambda folder: write(folder / "a", *["1," * 10_000 + "x"] * 9),
    "one long cell": lambda folder: write(folder / "a", "time_s,rr_ms", "0,800", "1," + "800 " * 30_000),
    "huge reading": lambda folder: write(folder / "a", "time_s,x,y,z", "0,0,0,1", "1,0,0,1e200"),
    "long heading": lambda folder: write(folder / "a", "time," + "spo2_1_" * 9000, "0,95", "1,95"),
    "far annotation": lambda folder: edf(
        folder / "a", [("SpO2", [[95]])], {0: b"+9e15\x1530\x14Sleep stage W\x14\0"}
    ),
}


@pytest.mark.parametrize("shape", OUTSIZED)
def test_outsized_file_is_read_or_refused_within_the_caps(tmp_path, shape):
    path = OUTSIZED[shape](tmp_path)
    with capped(), suppress(InputError):
        read_through(path)
