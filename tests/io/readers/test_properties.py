"""Seeded properties of the parsers."""

import csv
from contextlib import suppress
from datetime import datetime, timedelta
from unittest.mock import patch

import made_files
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_files import EVENING, edf, encoded, noise, samples_of, times, wav, write

from apnealab.core.errors import InputError
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.readers import read
from apnealab.io.readers.parsing.containers import edf_file
from apnealab.io.readers.parsing.tabular import tables
from apnealab.io.readers.signals import audio
from apnealab.io.studies.sheet import Row, read_sheet
from apnealab.settings.reading import ReadingSettings

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)
ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
SEPARATORS = st.sampled_from(",;\t|")
DATES = ["%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%y", "%b %d, %Y", "%d %B %Y", "%Y/%m/%d"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def save(path, rows, separator, encoding):
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    return path


@seeded
@given(
    st.dates(datetime(1990, 1, 1).date(), datetime(2060, 1, 1).date()),
    st.sampled_from(DATES),
    st.sampled_from(["%H:%M:%S", "%I:%M:%S %p", "%H.%M.%S"]),
    st.lists(st.integers(700, 1000), min_size=4, max_size=30),
    st.sampled_from([1, 2, 4]),
    SEPARATORS,
    ENCODINGS,
    st.sampled_from(".,"),
    st.integers(3, 99),
)
def test_oximetry_survives_any_way_of_saving(
    folder, day, date, time, tenths, step_s, separator, encoding, mark, chunk
):
    start = datetime(day.year, day.month, day.day) - timedelta(seconds=2 * step_s)
    moments = times(start, len(tenths), step_s)
    rows = [
        (f"{t:{date} {time}}", str(v / 10).replace(".", mark)) for t, v in zip(moments, tenths, strict=True)
    ]
    with patch.object(tables, "_CHUNK_CELLS", chunk):
        recording = read(save(folder / "o.csv", [("Time", "SpO2"), *rows], separator, encoding))
    assert (recording.start, recording.signals["spo2"].rate_hz) == (start, 1 / step_s)
    assert list(recording.signals["spo2"].values) == [value / 10 for value in tenths]


@seeded
@given(
    st.lists(st.text('019AaNnøé ,;|"=<.-', min_size=1).map(str.strip).filter(bool), min_size=1, unique=True),
    SEPARATORS,
    ENCODINGS,
)
def test_identifiers_stay_as_typed(folder, names, separator, encoding):
    path = save(folder / "s.csv", [("recording", "subject"), *((n, n) for n in names)], separator, encoding)
    assert [(row.recording, row.subject) for row in read_sheet(path).rows] == [(n, n) for n in names]


@seeded
@given(st.lists(st.integers(0, 11 * 3600), min_size=1, max_size=20, unique=True), st.booleans())
def test_domino_events_keep_their_times_in_any_order(folder, onsets_s, dated):
    onsets = (EVENING + timedelta(seconds=seconds) for seconds in onsets_s)
    events = read(made_files.domino_events(folder / "d.txt", EVENING, *onsets, dated=dated)).events
    assert list(events.onset_s) == sorted(onsets_s)


@seeded
@given(st.lists(st.tuples(st.integers(50, 100), st.integers(20, 250)), min_size=3, max_size=50))
def test_nonin_packets_give_back_their_readings(folder, readings):
    stream = bytes(byte for spo2, pulse in readings for byte in (0x80 | pulse >> 7, pulse & 127, spo2, 0))
    (folder / "n").write_bytes(stream)
    signals = read(folder / "n").signals
    assert list(zip(signals["spo2"].values, signals["pulse"].values, strict=True)) == readings


@pytest.fixture(scope="module")
def sounds(folder):
    samples = noise(3)
    samples.tofile(folder / "a.pcm")
    channels = [("SpO2", [[95]] * 3), ("Mic", samples.reshape(3, -1))]
    paths = [wav(folder / "a.wav", 3, 8000), encoded(folder / "a.m4a", samples), folder / "a.pcm"]
    return samples / 32768, [*paths, edf(folder / "a.edf", channels)]


@seeded
@given(st.integers(0, 3), st.integers(50, 30_000), st.integers(1, 4), st.integers(0, 23_000))
def test_streaming_does_not_depend_on_the_block_size(sounds, which, block, records, skipped):
    expected, paths = sounds
    row = Row("a", files={"audio": (paths[which],) * 2}, offsets_s={"audio": -skipped / 8000})
    sizes = {"_READ_BYTES": 16002 * records}
    with patch.object(audio, "BLOCK_SAMPLES", block), patch.multiple(edf_file, **sizes):
        samples = samples_of(load_recording(row, ReadingSettings(pcm_rate_hz=8000)))
    np.testing.assert_array_equal(samples, np.tile(expected, 2)[skipped:])


@pytest.fixture(scope="module")
def originals(folder):
    paths = [
        made_files.o2ring(folder / "1", seconds=20),
        made_files.domino_events(folder / "2", EVENING, EVENING + timedelta(seconds=400)),
        edf(folder / "3", [("SpO2", [[95], [94]])], {1: b"+5\x1510\x14Apnea\x14\0"}, onsets_s=[0, 3]),
        wav(folder / "4", 0.05),
        write(folder / "5", "onset_s,duration_s,kind", "1,11,apnea", "30,30,N2"),
        write(folder / "6", "time_s,x,y,z", "0,0,0,1", "0.1,0,0,1", "0.2,0,0,1"),
        write(folder / "7", *["12 " * 40] * 3),
        write(folder / "8", "Time  Type  PB/CS  Duration", "23:59:50  HYP-O  16", "00:00:50  PB  14"),
        write(folder / "9", "time_s", "0.5", "1.5", "2.5"),
        encoded(folder / "10", noise(0.05)),
    ]
    return [path.read_bytes() for path in paths]


@settings(seeded, max_examples=500)
@given(st.integers(0, 9), st.randoms(use_true_random=False))
def test_damaged_file_is_read_or_refused_and_never_crashes(folder, originals, which, random):
    data = bytearray(originals[which])
    for _ in range(random.randint(1, 4)):
        at = random.randrange(len(data))
        data[at : at + random.choice([1, 1, 1, 0, 9])] = bytes([random.choice(b'09 ,;:.-"e\n\0\xff')])
    (folder / "damaged").write_bytes(data)
    with suppress(InputError):
        recording = read(folder / "damaged")
        assert recording.duration_s <= 48 * 3600
        assert not recording.audio or all(block.ndim == 1 for block in recording.audio.blocks())
