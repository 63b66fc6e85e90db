"""The pages of held-out nights, and the report's table of them."""

import shlex
import shutil
from urllib.parse import unquote

import pandas as pd
import pytest
from browser import browser, visit  # noqa: F401
from project import SUBJECTS

from apnealab.reports.held_out import write_nights
from apnealab.store.results import StudyResults

pytestmark = pytest.mark.xdist_group("clinic")

REPORT = "reports/clinic/index.html"


def rewrite(project, wrong):
    """Makes every run's held-out predictions right, but for these minutes of each night."""
    for path in project.folder.glob("results/clinic/apnea/*/*/predictions.parquet"):
        rows = pd.read_parquet(path)
        flip = [
            onset_s / 60 in wrong.get(name, ()) for name, onset_s in rows[["recording", "onset_s"]].values
        ]
        rows.assign(prediction=rows["truth"] ^ pd.Series(flip)).to_parquet(path)
    return rows


def test_the_worst_nights_get_a_page_that_steps_through_the_out_of_fold_errors(project, browser):  # noqa: F811
    worst, second = f"night {SUBJECTS[0]}", "night 007"
    rows = rewrite(project, {}).query("recording == @worst")
    (apnea,) = rows.query("truth == 1")["onset_s"] // 60
    rewrite(project, {worst: (0, 1, apnea, 29), second: (5,)})
    out = project.folder / "out"
    section = write_nights(StudyResults(project.folder / "results/clinic"), out, 3, earlier=out)
    table = pd.read_csv(out / "tables/held_out_nights.csv")
    assert table["recording"].tolist()[:2] == [worst, second]
    assert table.loc[0, ["windows", "misses", "false_alarms"]].tolist() == [30, 1, 3]
    assert len(list(out.glob("nights/*.html"))) == 3

    (out / "index.html").write_text(f'<meta charset="utf-8">{section}', encoding="utf-8")
    with visit(browser, out / "index.html") as page:
        links = page.locator("tbody a").evaluate_all("all => all.map((a) => a.getAttribute('href'))")
        page.get_by_role("columnheader", name="Reference AHI").click()
        assert page.locator("tbody td:first-of-type").all_inner_texts() == list(SUBJECTS[::-1])
    with visit(browser, out / unquote(links[0])) as page:
        assert page.locator("#found strong").inner_text() == "0 of 1"
        assert "SpO₂" in page.evaluate("night.lanes.map((lane) => lane.label)")
        seen = []
        for _ in range(3):
            seen.append((page.text_content("#event-kind"), page.inner_text("#event-facts").split(" · ")[1:3]))
            page.keyboard.press("ArrowRight")
        assert page.inner_text("#count") == "3 of 3"
    assert seen == [
        ("false alarm", ["00:00:00", "120 s"]),
        ("miss", [f"00:{apnea:02.0f}:00", "60 s"]),
        ("false alarm", ["00:29:00", "60 s"]),
    ]
    with visit(browser, out / unquote(links[2])) as page:
        assert "made no error" in page.inner_text("#events")


def test_another_night_is_made_on_request_with_no_raw_file_and_no_training(project, browser):  # noqa: F811
    with visit(browser, project.folder / REPORT) as page:
        page.locator("[data-command]").last.click()
        program, *arguments = shlex.split(page.inner_text("#night-command"))
    for night in project.folder.glob("clinic/night*"):
        shutil.rmtree(night)
    before = project.changed_at("results/clinic/apnea/**/*")
    project.set(sheet=None, models=["bagged_trees"]).call(program, *arguments)
    assert project.changed_at("results/clinic/apnea/**/*") == before
    assert '"key":"spo2"' in (project.folder / arguments[-1]).read_text()
    with visit(browser, project.folder / REPORT) as page:
        assert page.locator("#held-out-nights tbody a").count() == 4

    # A later report keeps it.
    results, new = StudyResults(project.folder / "results/clinic"), project.folder / "new"
    write_nights(results, new, 0, earlier=project.folder / "reports/clinic")
    assert len(list(new.glob("nights/*.html"))) == 4
