"""Tables too large to hold twice are written in parts and read by column."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import apnealab
from apnealab.core import storage
from apnealab.core.columns import FrameColumns, ParquetColumns
from apnealab.models.datasets.experiments import Tables

PARTS = [
    pd.DataFrame({"recording": ["a", "a"], "spo2.mean": [96.0, np.nan], "count": [1, 2]}),
    pd.DataFrame({"recording": pd.array([], dtype="str")}),
    pd.DataFrame({"recording": ["b"], "heart.rate": [60.0], "count": [0.5], "sound": ["snore"]}),
]


def test_parts_with_other_columns_are_stored_as_pandas_would_stack_them(tmp_path):
    storage.write_parquet_in_parts(tmp_path / "table.parquet", iter(PARTS))
    expected = pd.concat(PARTS, ignore_index=True)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "table.parquet"), expected)
    assert pq.read_schema(tmp_path / "table.parquet").metadata[b"apnealab.format_version"] == b"4"
    assert [path.name for path in tmp_path.iterdir()] == ["table.parquet"]


def test_a_table_reads_as_pandas_reads_it(tmp_path):
    path, columns = tmp_path / "table.parquet", ["recording", "heart.rate", "sound"]
    storage.write_parquet(path, pd.concat(PARTS).assign(whole=[1, 2, 3], last=1.0))
    pd.testing.assert_frame_equal(storage.read_parquet(path), pd.read_parquet(path))
    some = storage.read_parquet(path, [*columns, "absent"])
    pd.testing.assert_frame_equal(some, pd.read_parquet(path, columns=columns))
    in_parts = pd.concat(storage.read_parquet_in_parts(path), ignore_index=True)
    pd.testing.assert_frame_equal(in_parts, pd.read_parquet(path))


@pytest.mark.parametrize("on_disk", [False, True])
def test_columns_are_the_same_from_a_file_and_from_memory(tmp_path, on_disk):
    parts = [part.assign(empty=np.nan) for part in PARTS]
    storage.write_parquet_in_parts(tmp_path / "table.parquet", parts)
    columns = ParquetColumns(tmp_path / "table.parquet") if on_disk else FrameColumns(pd.concat(parts))
    found = columns.values(np.array([False, True, True]), ["count", "absent", "heart.rate"])
    np.testing.assert_array_equal(found, [[2, np.nan, np.nan], [0.5, np.nan, 60]])
    assert columns.filled(["heart.rate", "empty", "absent", "spo2.mean"]) == ["heart.rate", "spo2.mean"]
    nights, both = np.array([0, 0, 1]), np.array([True, True])
    assert columns.groups_with_a_number(nights, both, ["empty", "spo2.mean"]).tolist() == [True, False]
    assert columns.equals("count", np.array([True, False, True]), np.array([1, 9, 0.5]))
    assert not columns.equals("count", np.array([True, True, True]), np.array([1, 9, 0.5]))


def test_a_dataset_reads_only_its_columns_of_the_nights_that_have_labels(tmp_path, monkeypatch):
    nights = [
        pd.DataFrame({"onset_s": [0.0, 60], "apnea": labels, "spo2.mean": [95.0, 90], "heart.rate": 60.0})
        for labels in ([0.0, 1], [np.nan, np.nan], [1.0, np.nan])
    ]
    named = [night.assign(recording=name, subject=name) for name, night in zip("abc", nights, strict=True)]
    storage.write_parquet_in_parts(tmp_path / "windows.parquet", named)
    stored, read, asked = ParquetColumns(tmp_path / "windows.parquet"), pq.ParquetFile.read_row_group, set()

    def watched(file, number, names, **options):
        asked.update((number, name) for name in names)
        return read(file, number, names, **options)

    monkeypatch.setattr(pq.ParquetFile, "read_row_group", watched)
    labels = stored.table(["recording", "subject", "onset_s", "apnea"])
    tables = Tables(labels, pd.DataFrame({"recording": list("abc")}), stored=stored)
    data = tables.dataset("apnea", ["spo2.mean"])
    assert (data.x.tolist(), data.unlabelled[1].tolist()) == ([[95], [90], [95]], [[90]])
    assert asked == {(0, "spo2.mean"), (2, "spo2.mean")}


def test_only_storage_turns_a_table_into_csv():
    package = Path(apnealab.__file__).parent
    writers = [
        file.relative_to(package).as_posix()
        for file in package.rglob("*.py")
        if re.search(r"\.to_csv\b|\bcsv\.(writer|DictWriter)\b", file.read_text(encoding="utf-8"))
    ]
    assert writers == ["core/storage.py"]
