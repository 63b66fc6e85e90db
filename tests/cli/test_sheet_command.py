import csv
from datetime import timedelta

import numpy as np
import pytest
from made_files import EVENING, domino_events, edf, o2ring, wav, write
from scoring_files import nsrr_xml, profusion_xml
from typer.testing import CliRunner

from apnealab.cli import app
from apnealab.core.errors import InputError
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.reference import scored_ahi
from apnealab.io.studies.sheet import read_sheet
from apnealab.settings.reading import ReadingSettings


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def drafted(folder):
    output = run("sheet", folder).output
    with (folder / "recordings.csv").open() as file:
        return [{name: cell for name, cell in row.items() if cell} for row in csv.DictReader(file)], output


def polysomnogram(path, seconds=600):
    """A heart at 60 bpm, and SpO2 of 95 or 96."""
    path.parent.mkdir(parents=True, exist_ok=True)
    beat = 1000 * np.exp(-(((np.arange(125) - 60) / 1.5) ** 2))
    channels = [("SaO2", 95 + np.arange(seconds)[:, None] // 50 % 2), ("ECG", np.tile(beat, (seconds, 1)))]
    return edf(path, channels)


def fill(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".edf"):
            edf(folder / name, [("SpO2", np.full((5, 1), 95))])
        elif name.endswith(".wav"):
            wav(folder / name, 1)
        elif name.endswith(".xml"):
            write(folder / name, nsrr_xml([("Hypopnea", 1, 10)]))
        else:
            write(folder / name, "time_s,spo2", "0,95", "1,96")


def test_a_folder_in_the_nsrr_layout_goes_through_sheet_and_check(tmp_path):
    nights = {"shhs1-200001": 1, "shhs1-200002": 2, "shhs2-200001": 4}
    for name, count in nights.items():
        polysomnogram(tmp_path / "edfs" / name[:5] / f"{name}.edf")
        events = [("Obstructive apnea|Obstructive Apnea", 150 + 100 * n, 20) for n in range(count)]
        stages = [("Wake|0", 0, 120), ("Stage 2 sleep|2", 120, 480)]
        write(tmp_path / "annotations-events-nsrr" / name[:5] / f"{name}-nsrr.xml", nsrr_xml(events + stages))
        profusion = tmp_path / "annotations-events-profusion" / name[:5] / f"{name}-profusion.xml"
        write(profusion, profusion_xml(events, "2" * 20))
    rows, output = drafted(tmp_path)
    assert [(row["recording"], row["subject"]) for row in rows] == [(n, f"shhs-{n[6:]}") for n in nights]
    assert output.count("is a second file for events") == 3
    checked = run("check", tmp_path / "recordings.csv")
    assert checked.exit_code == 0 and "3 recordings, 2 subjects, 0 warnings, 0 problems" in checked.output
    for row in read_sheet(tmp_path / "recordings.csv").rows:
        recording = load_recording(row, ReadingSettings())
        assert scored_ahi(recording) == nights[row.recording] * 3600 / 480
        assert len(recording.beats_s) == pytest.approx(600, abs=2)


def test_a_folder_for_each_night_is_placed_by_content(tmp_path):
    for night in ("p2/night1", "p2/night2", "p10"):
        o2ring(tmp_path / night / "export 0815.csv")
        domino_events(tmp_path / night / "Flow Events.txt", EVENING, EVENING + timedelta(seconds=60))
    fill(tmp_path, "p10/part10.wav", "p10/part2.wav")
    write(tmp_path / "p10/profile.txt", "W", "N2")
    snores = (tmp_path / "p10/Flow Events.txt").read_text().replace("Obstructive Apnea", "Snore")
    write(tmp_path / "p10/Snore Events.txt", snores)
    write(tmp_path / "p10/consent.txt", "Signed on the day.")
    write(tmp_path / "p10/.DS_Store", "")
    rows, output = drafted(tmp_path)
    assert [(row["recording"], row["subject"]) for row in rows] == [
        ("p2-night1", "p2"),
        ("p2-night2", "p2"),
        ("p10", "p10"),
    ]
    assert list(rows[2].items())[2:] == [
        ("audio", "p10/part2.wav | p10/part10.wav"),
        ("oximetry", "p10/export 0815.csv"),
        ("events", "p10/Flow Events.txt | p10/Snore Events.txt"),
        ("stages", "p10/profile.txt"),
    ]
    assert 'Not placed: "p10/consent.txt"' in output and "1 file not placed" in output


@pytest.mark.parametrize(
    ("names", "nights"),
    [
        ("edfs/a01.edf edfs/a02.edf annotations/a02.edf.xml", ["a01 a01 1", "a02 a02 2"]),
        (
            "edfs/mesa-sleep-0001.edf annotations/mesa-sleep-0001-nsrr.xml",
            ["mesa-sleep-0001 mesa-sleep-0001 2"],
        ),
        ("p1_spo2.csv p1_left.wav p10_spo2.csv p1_clinic.xml", ["p1 p1 3", "p10 p10 1"]),
        ("wellue/1.csv wellue/2.csv lab/1.xml lab/2.xml", ["1 1 2", "2 2 2"]),
        (
            "north/1.edf north/2.edf south/1.edf south/2.xml",
            ["north-1 north-1 1", "north-2 north-2 1", "south-1 south-1 1"],
        ),
        ("ann.edf ann.xml bo.edf", ["ann ann 2", "bo bo 1"]),
        ("ann_night1.edf ann_night2.edf ann_night2.xml", ["ann_night1 ann 1", "ann_night2 ann 2"]),
        ("slp01a.edf slp01b.edf slp02.edf", ["slp01a slp01 1", "slp01b slp01 1", "slp02 slp02 1"]),
        ("A07_1.edf a07_2.edf A08_1.edf", ["A07_1 a07 1", "a07_2 a07 1", "A08_1 A08 1"]),
        ("p1_a.edf p1_b.edf p1_b.xml", ["p1_a p1 1", "p1_b p1 2"]),
        ("p01.edf p02.xml", ["p01 p01 1"]),
        (
            "sub-1/ses-a/eeg/sub-1_ses-a_eeg.edf sub-1/ses-b/eeg/sub-1_ses-b_eeg.edf",
            ["sub-1_ses-a sub-1 1", "sub-1_ses-b sub-1 1"],
        ),
        ("n7[001].edf n7[002].edf n7.xml n8[001].edf", ["n7 n7 2", "n8 n8 1"]),
        (
            "bo/Ring_20240119235000.csv bo/Recording_20240120_001000.wav bo/Ring_20240121230000.csv bo/a.xml",
            ["bo-2024-01-19 bo 2", "bo-2024-01-21 bo 1"],
        ),
    ],
)
def test_names_tell_nights_and_subjects_apart(tmp_path, names, nights):
    """Each night is its name, its subject, and how many columns it fills."""
    fill(tmp_path, *names.split())
    rows, output = drafted(tmp_path)
    assert [f"{row['recording']} {row['subject']} {len(row) - 2}" for row in rows] == nights
    for name in names.split():
        assert (name in (tmp_path / "recordings.csv").read_text()) != (f'Not placed: "{name}"' in output)


def test_nothing_is_overwritten_and_the_sheet_can_lie_elsewhere(tmp_path):
    fill(tmp_path, "raw/p1.edf", "raw/recordings.csv")
    before = (tmp_path / "raw/recordings.csv").read_text()
    with pytest.raises(InputError, match="already exists"):
        run("sheet", tmp_path / "raw")
    assert (tmp_path / "raw/recordings.csv").read_text() == before
    (tmp_path / "study").mkdir()
    run("sheet", tmp_path / "raw", "--out", tmp_path / "study/s.csv")
    assert read_sheet(tmp_path / "study/s.csv").rows[0].files["edf"][0].samefile(tmp_path / "raw/p1.edf")


def test_a_folder_without_signals_gives_no_sheet(tmp_path):
    fill(tmp_path, "a.xml")
    with pytest.raises(InputError, match="no signal"):
        run("sheet", tmp_path)
    assert not (tmp_path / "recordings.csv").exists()
