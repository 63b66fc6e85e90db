import json

import numpy as np
import pytest
import soundfile
from made_files import write
from nights import write_oximetry
from typer.testing import CliRunner

from apnealab.cli import app
from apnealab.core.errors import InputError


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


def test_a_second_word_after_a_flag_that_takes_one_is_refused():
    assert run("--oximetry spo2.csv --out out other").exit_code == 2


@pytest.mark.parametrize(
    "words",
    ["--events a.tsv --events b.tsv", "--events b.tsv a.tsv", "--events *.tsv", "--events a.tsv ?.tsv"],
)
def test_repeated_flags_and_globs_add_scoring(tmp_path, words):
    write(tmp_path / "a.tsv", "onset_s\tduration_s\tkind", "100\t20\tapnea", "900\t20\tapnea")
    write(tmp_path / "b.tsv", "onset_s\tduration_s\tkind", "500\t20\thypopnea", "1700\t5\tarousal")
    run(f"--oximetry spo2.csv {words} --model none --out out")
    assert night(tmp_path)["scored.ahi"] == pytest.approx(6)


@pytest.mark.parametrize(
    ("flag", "lines"),
    [
        ("oximetry", ["time_s,spo2", *(f"{second},{95 + second % 2}" for second in range(60))]),
        ("beats", ["700", "800"] * 40),
        ("motion", ["time_s,x,y,z", *(f"{step / 10},0,{step % 2 / 10},9.8" for step in range(600))]),
        ("mattress", ["12 " * 40] * 600),
    ],
)
def test_repeated_flags_and_globs_add_parts_for_every_sensor(tmp_path, flag, lines):
    for name in ("part1", "part2", "last"):
        write(tmp_path / name, *lines)
    run(f"--{flag} part* --{flag} last --model none --out out")
    assert night(tmp_path)["duration_s"] == pytest.approx(180)


def test_parts_that_a_shell_sorted_are_put_in_their_natural_order(tmp_path):
    for part, spo2 in ((2, 90), (10, 96)):
        write(tmp_path / f"{part}.csv", "time_s,spo2", *(f"{second},{spo2}" for second in range(600)))
    write(tmp_path / "sheet.csv", "recording,lights_on", "first_part,600")
    run("--sheet sheet.csv --oximetry 10.csv 2.csv --model none --out out")
    assert night(tmp_path)["spo2.mean_percent"] == 90


def test_plugins_of_the_flag_add_to_those_of_the_settings(tmp_path):
    for number, name in enumerate(("flagged", "flagged_too", "listed")):
        group = f'@apnealab.night_features("{name}", sensors=["spo2"])'
        write(tmp_path / f"{name}.py", "import apnealab", group, f"def own(night): return {{'n': {number}}}")
    write(tmp_path / "params.yaml", "plugins: [listed.py]")
    run("--oximetry spo2.csv --plugin flagged.py --plugin flagged_too.py --model none --out out")
    assert [night(tmp_path)[f"{name}.n"] for name in ("flagged", "flagged_too", "listed")] == [0, 1, 2]


def test_trusted_types_of_the_flag_add_to_those_of_the_settings(tmp_path, monkeypatch):
    def refuse(night, out, *, settings, **_):
        raise InputError(" ".join(settings.trusted_types))

    monkeypatch.setattr("apnealab.screen_night.screen", refuse)
    write(tmp_path / "params.yaml", "trusted_types: [a.A]")
    with pytest.raises(InputError, match=r"a\.A b\.B c\.C"):
        run("--oximetry spo2.csv --trust b.B --trust c.C --out out")


def test_model_none_turns_the_shipped_model_off(tmp_path):
    write_oximetry(tmp_path / "long.csv", minutes=150, dips_at_s=range(300, 8000, 300))
    run("--oximetry long.csv --out out")
    assert night(tmp_path)["estimate.ahi"] > 0
    run("--oximetry long.csv --model none --out out")
    assert night(tmp_path).get("estimate.ahi") is None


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
        ("--sheet sheet.csv --oximetry spo2.csv", "Choose one with --recording"),
        ("--sheet sheet.csv --recording shrot", 'Did you mean "short"'),
        ("--oximetry spo2.csv --recording short", "--sheet"),
        ("--oximetry spo2.csv --model nowhere", "nowhere holds no saved model"),
        ("--oximetry spo2.csv --params absent.yaml", "absent.yaml"),
    ],
)
def test_a_mistake_in_the_flags_is_explained(words, message):
    with pytest.raises(InputError, match=message):
        run(f"{words} --out out")
