"""The public cohorts, fetched from a server on loopback or from a folder."""

import os
import shutil
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest

from apnealab import InputError
from apnealab.core.recording import Windows
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.cohorts import apnea_ecg, hugcdn, slpdb
from apnealab.io.cohorts.fetch import fetch
from apnealab.io.studies.duplicates import same_signals, signature
from apnealab.io.studies.reference import apnea_labels, scored_ahi, windows_to_label
from apnealab.io.studies.sheet import read_sheet
from apnealab.settings.reading import ReadingSettings

pytestmark = pytest.mark.xdist_group("cohorts")

ABC_SHA256 = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"


@contextmanager
def publishing(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def recordings(folder):
    settings = ReadingSettings()
    return (load_recording(row, settings) for row in read_sheet(folder / "recordings.csv", settings).rows)


def label_counts(nights):
    grids = [(one, windows_to_label(one, Windows.over(*one.span_s, 60, 60))) for one in nights]
    labels = np.concatenate([apnea_labels(*pair) for pair in grids])
    return np.isfinite(labels).sum(), np.nansum(labels)


def test_a_download_is_kept_only_if_its_checksum_matches(tmp_path):
    (tmp_path / "good").write_text("abc")
    (tmp_path / "bad").write_text("abd")
    with publishing(tmp_path) as address:
        assert fetch(address, "good", tmp_path / "raw", ABC_SHA256).read_text() == "abc"
        with pytest.raises(InputError, match="bad does not match"):
            fetch(address, "bad", tmp_path / "raw", ABC_SHA256)
        with pytest.raises(InputError, match=r"gone cannot be fetched \(HTTP status 404\)"):
            fetch(address, "gone", tmp_path / "raw")
    assert [path.name for path in (tmp_path / "raw").iterdir()] == ["good"]


@pytest.mark.parametrize(("umask", "mode"), [(0o022, 0o644), (0o007, 0o660)])
def test_fetched_files_get_the_users_umask(tmp_path, umask, mode):
    (tmp_path / "file").write_text("abc")
    (tmp_path / "file").chmod(0o400)
    before = os.umask(umask)
    try:
        with publishing(tmp_path) as address:
            paths = [fetch(address, "file", tmp_path / "a"), fetch(str(tmp_path), "file", tmp_path / "b")]
    finally:
        os.umask(before)
    assert [path.stat().st_mode & 0o777 for path in paths] == [mode, mode]


@pytest.fixture(scope="module")
def downloaded(real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw") / "apnea-ecg"
    with publishing(real_data / "apnea-ecg") as address, pytest.MonkeyPatch.context() as patch:
        patch.setattr(apnea_ecg, "DATABASE_URL", address)
        patch.setattr(apnea_ecg, "CHALLENGE_URL", address)
        apnea_ecg.prepare(folder, None)
    return folder, list(recordings(folder))


def test_apnea_ecg_has_the_published_labels_and_29_subjects(downloaded):
    folder, nights = downloaded
    sheet = pd.read_csv(folder / "recordings.csv")
    assert (len(sheet), sheet["subject"].nunique()) == (70, 29)
    assert label_counts(one for one in nights if one.name[0] != "x") == (17045, 6514)
    assert label_counts(one for one in nights if one.name[0] == "x") == (17268, 6550)


def test_apnea_ecgs_three_shifted_copies_are_found_and_no_others(downloaded):
    copies = same_signals({one.name: signature(one) for one in downloaded[1]})
    assert set(copies) == {("c05", "c06"), ("x33", "x34"), ("x22", "x35")}


def test_altered_answers_for_the_test_half_are_refused(real_data, tmp_path):
    mirror = shutil.copytree(real_data / "apnea-ecg", tmp_path / "mirror", copy_function=shutil.copyfile)
    answers = mirror / "event-2-answers"
    answers.write_text(answers.read_text().replace("NAAA", "AAAA", 1))
    with pytest.raises(InputError, match="published labels"):
        apnea_ecg.prepare(tmp_path / "apnea-ecg", str(mirror))


def test_hugcdn_from_its_zip_has_the_published_labels_and_no_stray_path(real_data, tmp_path):
    raw, source = tmp_path / "raw", real_data / "hugcdn2014-oxi"
    raw.mkdir()
    with ZipFile(raw / "download.zip", "w") as archive:
        archive.writestr("../../stray.txt", "")
        for path in source.glob("*/*.mat"):
            archive.write(path, f"HuGCDN2014-OXI/{path.relative_to(source)}")
    hugcdn.prepare(raw / "hugcdn2014-oxi", None)
    assert label_counts(recordings(raw / "hugcdn2014-oxi")) == (34003, 7846)
    assert not list(tmp_path.rglob("stray.txt"))


def test_without_hugcdn_the_error_says_where_to_get_it(tmp_path):
    with pytest.raises(InputError, match=r"data\.mendeley\.com"):
        hugcdn.prepare(tmp_path / "hugcdn2014-oxi", None)


@pytest.fixture(scope="module")
def mit(real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw") / "slpdb"
    with publishing(real_data / "slpdb") as address, pytest.MonkeyPatch.context() as patch:
        patch.setattr(slpdb, "DATABASE_URL", address)
        slpdb.prepare(folder, None)
    sheet = pd.read_csv(folder / "recordings.csv", index_col="recording")
    return sheet, {one.name: one for one in recordings(folder)}


def test_slpdb_has_18_records_of_16_men_with_the_publishers_ahi(mit):
    sheet, _ = mit
    assert (len(sheet), sheet["subject"].nunique(), set(sheet["sex"])) == (18, 16, {"M"})
    assert sheet.loc["slp01b", ["ahi", "age", "weight_kg"]].tolist() == [22.3, 44, 89]


def test_slpdbs_unscored_patients_are_not_healthy_and_its_doubtful_ahis_are_left_out(mit):
    sheet, nights = mit
    assert sheet.index[sheet["ahi"].isna()].tolist() == ["slp41", "slp45", "slp67x"]
    assert label_counts([nights["slp41"], nights["slp45"]]) == (0, 0)
    assert np.isnan([scored_ahi(nights[name]) for name in ("slp41", "slp45", "slp67x")]).all()
    # Counted from its notes with wfdb.rdann.
    assert label_counts([nights["slp67x"]]) == (77, 53)


def test_slpdbs_minutes_before_the_first_note_are_unscored(mit, real_data):
    import wfdb

    late = 0
    for name, night in mit[1].items():
        first_s = wfdb.rdann(str(real_data / "slpdb" / name), "st").sample[0] / 250
        grid = Windows.over(*night.span_s, 60, 60)
        assert np.isnan(apnea_labels(night, grid)[grid.end_s <= first_s]).all()
        late += first_s > 120
    assert late


def test_an_altered_slpdb_file_in_a_mirror_is_refused(real_data, tmp_path):
    mirror = shutil.copytree(real_data / "slpdb", tmp_path / "mirror", copy_function=shutil.copyfile)
    shutil.copyfile(mirror / "slp01b.st", mirror / "slp01a.st")
    with pytest.raises(InputError, match=r"slp01a\.st does not match"):
        slpdb.prepare(tmp_path / "slpdb", str(mirror))
