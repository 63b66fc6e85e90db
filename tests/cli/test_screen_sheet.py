import json

import pandas as pd
import pytest
from browser import browser, visit  # noqa: F401
from made_files import write
from nights import write_oximetry
from typer.testing import CliRunner

from apnealab.cli import app
from apnealab.core.errors import InputError

pytestmark = pytest.mark.slow

CRASH = """
import os, apnealab
@apnealab.night_features("own", sensors=["spo2"])
def own(night):
    return {"n": os._exit(1) if night.name == "crash" else 1}
"""


def run(folder, *more):
    words = ["screen", "--sheet", folder / "sheet.csv", "--out", folder / "out", "--cores", "2", *more]
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


def write_sheet(folder, *rows):
    write_oximetry(folder / "calm.csv", 30, [300, 1500])
    write_oximetry(folder / "dips.csv", 30, range(70, 1750, 60))
    write(folder / "sheet.csv", "recording,oximetry,ahi", *rows)
    return folder


@pytest.fixture(scope="module")
def screened(tmp_path_factory):
    rows = [
        "calm,calm.csv,3",
        "../up #1,dips.csv,50",
        "lost,absent.csv,",
        "junk,junk.csv,",
        "typo,calm.csv,x",
    ]
    folder = write_sheet(tmp_path_factory.mktemp("sheet"), *rows)
    write(folder / "junk.csv", "not a table")
    (folder / "out" / "lost").mkdir(parents=True)
    write(folder / "out" / "lost" / "night.json", '{"recording": "lost"}')
    return folder / "out", run(folder)


def test_every_row_gets_a_line_and_a_bad_night_stops_no_other(screened):
    out, result = screened
    nights = pd.read_csv(out / "nights.csv")
    assert nights["recording"].tolist() == ["calm", "../up #1", "lost", "junk", "typo"]
    assert nights["spo2.odi3"].tolist()[:2] == pytest.approx([4, 56])
    assert nights["error"].notna().tolist() == [False, False, True, True, True]
    assert "absent.csv" in nights["error"][2]
    assert (result.exit_code, result.stdout.splitlines()[0]) == (0, "Screened 2 of 5 nights.")
    assert "Failed: junk" in result.stdout


def test_each_night_has_a_folder_inside_the_results_and_a_failed_one_keeps_no_old_result(screened):
    out, _ = screened
    found = {json.loads(path.read_text())["recording"] for path in out.glob("*/night.json")}
    assert found == {"calm", "../up #1"}


def test_the_index_sorts_and_links_to_the_nights(screened, browser):  # noqa: F811
    out, _ = screened
    with visit(browser, out / "index.html") as page:
        page.locator("thead").get_by_text("Estimated AHI").click()
        assert page.locator("tbody th").all_inner_texts()[:2] == ["../up #1", "calm"]
        link = page.locator("tbody a").first.evaluate("link => link.href")
    with visit(browser, link) as page:
        assert page.locator("#odds .number").all_inner_texts()[0] == ">99%"


def test_a_night_that_kills_its_process_costs_only_itself(tmp_path):
    write_sheet(tmp_path, "crash,calm.csv,", "after,calm.csv,")
    write(tmp_path / "own.py", CRASH)
    run(tmp_path, "--plugin", tmp_path / "own.py", "--cores", "1")
    nights = pd.read_csv(tmp_path / "out" / "nights.csv")
    assert "was stopped" in nights["error"][0]
    assert nights["own.n"][1] == 1


def test_the_only_night_of_a_sheet_is_written_to_the_folder_itself(tmp_path):
    assert "4.0 /h" in run(write_sheet(tmp_path, "calm,calm.csv,")).stdout
    assert json.loads((tmp_path / "out" / "night.json").read_text())["recording"] == "calm"
    assert len(pd.read_csv(tmp_path / "out" / "nights.csv")) == 1


def test_someone_elses_table_is_never_replaced(tmp_path):
    (tmp_path / "out").mkdir()
    write(tmp_path / "out" / "nights.csv", "night,notes")
    with pytest.raises(InputError, match=r"would replace .*nights\.csv"):
        run(write_sheet(tmp_path, "a,calm.csv,", "b,dips.csv,"))


def test_a_model_that_cannot_be_loaded_stops_the_run_before_any_night(tmp_path):
    with pytest.raises(InputError, match="nowhere holds no saved model"):
        run(write_sheet(tmp_path, "a,calm.csv,", "b,dips.csv,"), "--model", "nowhere")
    assert not (tmp_path / "out").exists()
