"""``apnealab check --out``."""

import numpy as np
import pandas as pd
import pytest
import soundfile
from browser import browser, visit  # noqa: F401
from made_files import noise
from nights import write_events, write_oximetry
from typer.testing import CliRunner

from apnealab import screen
from apnealab.cli import app

ODD = "<img src=x onerror=alert(1)>"


def check(sheet, out):
    return CliRunner().invoke(app, ["check", str(sheet), "--out", str(out)])


@pytest.fixture(scope="module")
def checked(tmp_path_factory):
    """Half-hour nights, each with one fault."""
    folder = tmp_path_factory.mktemp("check")
    table = pd.read_csv(write_oximetry(folder / "good.csv", dips_at_s=[320, 920]))
    table["spo2"] += np.random.default_rng(0).integers(-1, 2, len(table))
    versions = {
        "good": table,
        "dropout": table.assign(spo2=table["spo2"].mask(table["time_s"].between(600, 1049), 0)),
        "short": table[:600],
        "slow": table[::60],
    }
    for name, version in versions.items():
        version.to_csv(folder / f"{name}.csv", index=False)
    write_events(folder / "events.csv", (300, 20, "apnea"), (500, 20, "hypopnea"), (590, 10, "apnea"))
    rows = [(name, f"{name}.csv", "events.csv") for name in versions]
    rows += [("unscored", "good.csv", ""), (ODD, "gone.csv", "")]
    pd.DataFrame(rows, columns=["recording", "oximetry", "events"]).to_csv(folder / "sheet.csv", index=False)
    return check(folder / "sheet.csv", folder / "out"), folder / "out"


def test_the_table_lists_every_night_the_worst_first_even_with_a_problem(checked):
    result, out = checked
    table = pd.read_csv(out / "quality.csv", index_col="recording")
    assert result.exit_code == 1
    assert list(table.index) == [ODD, "slow", "short", "dropout", "unscored", "good"]
    assert list(table["status"]) == ["problem", "poor", "poor", "ok", "warning", "ok"]
    assert table.loc["unscored", "usable_fraction"] == 1
    assert "gone.csv" in table.loc[ODD, "problems"]
    assert table.loc["slow", "spo2_resolution_s"] == 60
    assert table.loc["dropout", "valid_fraction.spo2"] == pytest.approx(0.75, abs=0.01)
    assert table.loc["short", "usable_fraction"] == pytest.approx(1 / 3, abs=0.01)
    assert list(table.loc["good", ["apneas", "hypopneas", "ahi", "usable_s"]]) == [2, 1, 6, 1800]


def test_the_page_draws_a_dropout_where_it_lies_and_sorts(checked, browser):  # noqa: F811
    with visit(browser, checked[1] / "quality.html") as page:
        bar = page.locator("tr", has_text="dropout").locator("svg").first
        colours = bar.evaluate("""svg => {
            svg.scrollIntoView({block: "center"});
            const box = svg.getBoundingClientRect();
            return [300, 800, 1400].map((time) => document.elementFromPoint(
                box.left + box.width * time / 1800, box.top + 4).getAttribute("fill"));
        }""")
        assert page.locator("tbody th").first.inner_text() == ODD
        page.get_by_role("columnheader", name="Usable").click()
        assert page.locator("tbody th").all_inner_texts()[2:4] == ["dropout", "short"]
    assert colours == ["#0072b2", "#d55e00", "#0072b2"]


def test_a_night_links_to_its_page_which_has_the_same_valid_time_and_links_back(checked, browser):  # noqa: F811
    for night, valid in {"short": "10 min", "slow": "30 min"}.items():
        with visit(browser, checked[1] / "quality.html") as page:
            row = page.locator("tr", has=page.get_by_role("link", name=night))
            assert row.locator("td").nth(1).inner_text() == valid
            path = checked[1] / row.get_by_role("link").get_attribute("href")
        with visit(browser, path) as page:
            assert page.locator(".tile", has_text="Valid time").locator("strong").inner_text() == valid
            back = page.get_by_role("link", name="All nights").get_attribute("href")
        assert (path.parent / back).resolve() == checked[1] / "quality.html"


def test_a_home_tests_cannula_that_came_off_is_not_usable_and_screen_agrees(real_data, tmp_path):
    edf = real_data / "home-tests/a/night.edf"
    (tmp_path / "sheet.csv").write_text(f"recording,edf\na,{edf}\n")
    check(tmp_path / "sheet.csv", tmp_path)
    (row,) = pd.read_csv(tmp_path / "quality.csv").to_dict("records")
    assert row["countable_s"] == pytest.approx(3600 * screen({"edf": edf}).night["counted.hours"], abs=1)
    assert row["usable_s"] < row["valid_fraction.spo2"] * row["analysed_s"] - 1800


def test_silent_audio_and_lost_beats_are_not_valid(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.concatenate([noise(20), np.zeros(8000 * 60, "<i2")]), 8000)
    pd.DataFrame({"beat_s": [*range(21), *range(60, 81)]}).to_csv(tmp_path / "beats.csv", index=False)
    (tmp_path / "sheet.csv").write_text("recording,audio,beats\none,a.wav,beats.csv\n")
    assert check(tmp_path / "sheet.csv", tmp_path).exit_code == 0
    (row,) = pd.read_csv(tmp_path / "quality.csv").to_dict("records")
    assert row["valid_fraction.audio"] <= 0.25
    assert row["valid_fraction.beats"] == pytest.approx(0.5)


def test_rows_without_files_are_listed_and_the_sheet_is_never_overwritten(tmp_path):
    (sheet := tmp_path / "quality.csv").write_text(text := "recording,ahi,lab.odi\na,4,3\n")
    assert "study's own files" in str(check(sheet, tmp_path).exception)
    assert sheet.read_text() == text
    assert check(sheet, tmp_path / "out").exit_code == 0
    assert pd.read_csv(tmp_path / "out/quality.csv").loc[0, ["status", "ahi"]].tolist() == ["ok", 4]
