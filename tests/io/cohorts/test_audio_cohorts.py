"""The two cohorts that users download themselves, in any part."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from audio_cohorts import PATIENTS, Patient, multimodal, psg_audio
from project import Project

from apnealab import InputError
from apnealab.io import cohorts
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.assembly.check import check_sheet
from apnealab.io.assembly.draft import draft_sheet
from apnealab.io.studies.reference import scored_ahi
from apnealab.io.studies.sheet import read_sheet
from apnealab.settings.reading import ReadingSettings
from apnealab.workflow.steps.prepare import prepare

pytestmark = pytest.mark.xdist_group("audio cohorts")


@pytest.fixture(scope="module")
def patients(real_data):
    return [Patient(real_data, name) for name in PATIENTS]


def prepared(folder, mirror=None):
    prepare(folder, f"apnealab.io.cohorts.{cohorts.COHORTS[folder.name]}", None, mirror and str(mirror))
    return folder / "recordings.csv"


def nights(sheet, **settings):
    return [load_recording(row, ReadingSettings(**settings)) for row in read_sheet(sheet).rows]


@pytest.mark.parametrize("stated_start", [None, "the night's", "anonymised"])
@pytest.mark.parametrize("numbers", [(1, 2, 3, 4, 5), (3, 4), (2, 4), (1, 3, 5), (5,)])
def test_any_hours_keep_their_events_and_have_their_own_ahi(patients, tmp_path, numbers, stated_start):
    patient, folder = patients[0], tmp_path / "psg-audio"
    starts = {None: None, "the night's": patient.start, "anonymised": datetime(1985, 1, 1)}
    psg_audio(folder, patient, numbers, microphones=False, stated_start=starts[stated_start])
    (night,) = nights(prepared(folder))
    zero_s = 3600 * (numbers[0] - 1)
    held_s = patient.onset_s[np.isin(patient.onset_s // 3600 + 1, numbers)]
    assert night.events.of_kind("apnea", "hypopnea").onset_s + zero_s == pytest.approx(held_s)
    last_s = 3600 * (numbers[-1] - 1) + np.arange(1000, 1600)
    spo2 = patient.oximetry["spo2"][last_s].round().replace(0, np.nan)
    assert night.signals["spo2"].at(last_s - zero_s) == pytest.approx(spo2.to_numpy(), nan_ok=True)
    hours = [(3600 * (number - 1), 3600 * number) for number in numbers]
    assert scored_ahi(night) == pytest.approx(patient.ahi(*hours), rel=0.05)


def test_the_room_microphone_is_the_default_and_the_tracheal_one_a_setting(patients, tmp_path):
    psg_audio(tmp_path / "mirror" / "psg-audio", patients[0], [2], seconds=10)
    sheet = prepared(tmp_path / "raw" / "psg-audio", tmp_path / "mirror")
    room, tracheal = (nights(sheet, channels=named)[0].audio for named in ({}, {"audio": "Tracheal"}))
    assert room.rate_hz == 48000
    assert next(tracheal.blocks()).std() / next(room.blocks()).std() == pytest.approx(2, rel=0.01)
    assert [path.name for path in sheet.parent.iterdir()] == ["recordings.csv"]


@pytest.mark.parametrize("place", ["psg-audio", "PSG-Audio/unpacked", "."])
def test_a_download_is_found_under_any_name_and_a_new_hour_is_noticed(patients, tmp_path, place):
    folder = tmp_path / "raw" / "psg-audio"
    psg_audio(folder.parent / place, patients[0], [2], seconds=10, microphones=False)
    (before,) = cohorts.inventory(folder, None)
    assert before["events"].endswith("V3/APNEA_RML/00000995-100507.rml")
    psg_audio(folder.parent / place, patients[0], [4], seconds=10, microphones=False)
    assert cohorts.inventory(folder, None)[0]["edf"].count(".edf") == 2


@pytest.mark.parametrize(("study", "doi"), [("psg-audio", "00345"), ("multimodal-osa", "19070")])
def test_without_a_download_the_error_says_where_to_get_one(tmp_path, study, doi):
    with pytest.raises(InputError, match=f"sciencedb.{doi}"):
        cohorts.inventory(tmp_path / study, None)


@pytest.mark.parametrize("count", [1, 3])
def test_a_drafted_sheet_finds_scoring_that_is_kept_in_a_folder_of_its_own(patients, tmp_path, count):
    for patient in patients[:count]:
        psg_audio(tmp_path, patient, [2, 4], seconds=10, microphones=False)
    draft = draft_sheet(tmp_path, ReadingSettings())
    assert [(night.recording, night.subject) for night in draft.nights] == [(p, p) for p in PATIENTS[:count]]
    for night in draft.nights:
        assert night.files["events"] == [tmp_path / "V3" / "APNEA_RML" / f"{night.recording}.rml"]
        assert len(night.files["edf"]) == 2
    assert {path.parent.name for path in draft.unplaced} == {"APNEA_RML_clean"}


@pytest.fixture(scope="module")
def phones(patients, tmp_path_factory):
    """The first night passes midnight, and its oximeter starts 10 min late. The second has no phone."""
    folder = tmp_path_factory.mktemp("raw") / "multimodal-osa"
    multimodal(folder, "01", patients[0], 4800, 600 + 3600, late_s=600, microphones=("phone",))
    multimodal(folder, "02", patients[1], 7200, 300, microphones=("recorder",))
    multimodal(folder, "03", patients[2], 7200, 300)
    return folder


def test_the_phones_sound_starts_at_record_start_however_late_the_oximeter_is(patients, phones):
    night = nights(prepared(phones))[0]
    assert (night.audio.start_s, night.signals["spo2"].start_s, night.stages.start_s) == (0, 600, 600)
    onset_s = patients[0].onset_s - 4800
    assert night.events.of_kind("apnea", "hypopnea").onset_s == pytest.approx(
        onset_s[(onset_s >= 0) & (onset_s < 4200)]
    )
    assert scored_ahi(night) == pytest.approx(patients[0].ahi((5400, 9000)), rel=0.05)


def test_the_recorder_stands_in_for_a_missing_phone_and_is_never_joined_to_one(phones):
    expected = [["01_phone.wav"], ["02_recorder_1.wav", "02_recorder_2.wav"], ["03_phone.wav"]]
    for listed in (read_sheet(prepared(phones)).rows, draft_sheet(phones, ReadingSettings()).nights):
        assert [[path.name for path in night.files["audio"]] for night in listed] == expected
        assert all(night.files["events"] and night.files["stages"] for night in listed)


def test_check_confirms_record_start_from_the_real_spo2(phones):
    (match,) = next(check_sheet(prepared(phones), ReadingSettings())[1]).matches
    assert match.offset_s == pytest.approx(-600, abs=10)
    assert "Its clock agrees" in str(match)


def test_one_command_scores_the_published_methods_and_a_model_on_the_same_patients(patients, tmp_path):
    for patient in patients:
        psg_audio(tmp_path / "mirror" / "psg-audio", patient, [4], seconds=480)
    project = Project.init(tmp_path / "project", methods={"effort_drops": {"share": 0.8}})
    project.set(report={"worst_nights": 0})
    chosen = ("models=knn", "features=audio", "experiments=ahi", f"mirror={tmp_path / 'mirror'}")
    project.run("run=psg-audio", *chosen, flags=["reports/psg-audio/index.html"])
    report = project.folder / "reports" / "psg-audio"
    table = pd.read_csv(report / "tables" / "published_methods.csv", index_col="method")
    assert {"entropy_guided", "pauses", "recovery", "combined.mean_per_hour", "audio"} <= set(table.index)
    assert set(table["subjects"]) == {3}
    assert table.loc["pauses_adaptive", "event_sensitivity"] > 0.8
    rates = pd.read_csv(report / "tables" / "detector_nights.csv").query("detector == 'entropy'")
    errors = rates["detected_per_hour"] - [patient.ahi((10800, 11280)) for patient in patients]
    assert table.loc["entropy", "mae"] == pytest.approx(errors.abs().mean(), abs=0.1)
    page = (report / "index.html").read_text()
    assert "Sensitivity 76% and PPV 82%" in page
    assert "unchanged. Changed: effort_drops.share<" in page
