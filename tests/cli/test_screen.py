import json

import numpy as np
import pytest
import soundfile
from nights import write_oximetry
from typer.testing import CliRunner

from apnealab.cli import app
from apnealab.errors import InputError


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_oximetry(tmp_path / "spo2.csv", minutes=30, dips_at_s=[300, 1500])
    (tmp_path / "sheet.csv").write_text("recording,oximetry,lights_on\nshort,spo2.csv,600\nwhole,spo2.csv,\n")


def run(words):
    return CliRunner().invoke(app, ["screen", *words.split()], catch_exceptions=False)


def night(folder):
    return json.loads((folder / "out" / "night.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    "words",
    [
        "--audio 1.wav 2.wav 3.wav --out out",
        "--out out --audio 1.wav --audio 2.wav 3.wav",
        "--audio=1.wav 2.wav --out out --audio 3.wav",
    ],
)
def test_several_audio_files_are_consecutive_parts(tmp_path, words):
    for part in (1, 2, 3):
        soundfile.write(f"{part}.wav", np.random.default_rng(part).normal(0, 0.01, 8000 * 10 * part), 8000)
    assert run(words).exit_code == 0
    assert night(tmp_path)["duration_s"] == 10 + 20 + 30


def test_a_second_file_after_a_flag_that_takes_one_is_refused():
    assert run("--oximetry spo2.csv spo2.csv --out out").exit_code == 2


def test_the_summary_goes_to_stdout_and_the_progress_bar_to_stderr():
    result = run("--oximetry spo2.csv --out out")
    assert all(words in result.stdout for words in ("4.0 /h", "88%", "not a diagnosis", "report.html"))
    assert "Screening" in result.stderr
    assert "Screening" not in result.stdout


def test_a_sheet_row_gives_the_files_and_the_span(tmp_path):
    run("--sheet sheet.csv --recording short --out out")
    assert (night(tmp_path)["recording"], night(tmp_path)["spo2.odi3"]) == ("short", pytest.approx(6))


def test_a_file_flag_replaces_the_sheets_file(tmp_path):
    write_oximetry(tmp_path / "calm.csv")
    run("--sheet sheet.csv --recording whole --oximetry calm.csv --out out")
    assert night(tmp_path)["spo2.odi3"] == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--sheet sheet.csv", "Choose one with --recording"),
        ("--sheet sheet.csv --recording shrot", 'Did you mean "short"'),
        ("--oximetry spo2.csv --recording short", "--sheet"),
        ("--oximetry spo2.csv --model nowhere", "nowhere holds no saved model"),
        ("--oximetry spo2.csv --params absent.yaml", "absent.yaml"),
    ],
)
def test_a_mistake_in_the_flags_is_explained(words, message):
    with pytest.raises(InputError, match=message):
        run(f"{words} --out out")
