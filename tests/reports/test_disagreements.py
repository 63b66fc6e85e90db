from dataclasses import replace

import numpy as np
import pytest
from browser import browser, visit  # noqa: F401
from hand_built import noise, recording, steps, tone

from apnealab.core.recording import Events, Signal
from apnealab.extraction import extract
from apnealab.extraction.plotted import Plotted
from apnealab.reports.night import render_night
from apnealab.reports.night.lanes import signal_lanes
from apnealab.screening.screened_night import ScreenedNight

SCORED = Events.of(
    [100, 200, 300, 700],
    [20, 20, 20, 100],
    ["apnea", "apnea", "hypopnea", "other"],
    subtype=["", "central", "", "unscored"],
)
FOUND = Events.of(
    [102, 301, 500, 720],
    20,
    "apnea",
    subtype="",
    fall_percent=[91, 93, 95, 97],
    desaturation_percent=[4, 5, np.nan, 3],
)


def test_the_page_steps_through_disagreements_and_shows_each_breath(browser, tmp_path):  # noqa: F811
    night = recording({"airflow": Signal(tone(0.5, 900, 50), 50), "spo2": steps((900, 96))}, events=SCORED)
    found = extract(night)
    found = replace(found, events={**found.events, "aasm": FOUND})
    (tmp_path / "page.html").write_text(render_night(ScreenedNight(night, found)), encoding="utf-8")
    with visit(browser, tmp_path / "page.html") as page:
        lanes = page.evaluate("night.lanes")
        page.click("#disagreements")
        seen = []
        for _ in range(3):
            seen.append(
                (page.text_content("#event-kind"), page.inner_text("#event-facts").split(" · ")[3:-1])
            )
            page.keyboard.press("ArrowRight")
        assert page.inner_text("#count") == "3 of 3"
    assert seen == [
        ("missed", ["scored as central apnea"]),
        ("other kind", ["scored as hypopnea, found as apnea", "airflow falls 93%", "desaturation 5%"]),
        ("extra", ["found as apnea", "airflow falls 95%"]),
    ]
    assert [lane["label"] for lane in lanes if lane["type"] == "events"][:2] == ["Scored", "aasm"]
    # Each sample is the mean of five, and so stands 0.04 s after its step begins.
    breaths = 10 * np.sin(np.pi * (np.arange(1000, 1100) / 10 + 0.04))
    assert lanes[0]["values"][1000:1100] == pytest.approx(breaths, abs=0.4)


def test_ten_hours_of_two_flows_and_two_belts_take_under_2_mb():
    names = ("airflow", "nasal_pressure", "thorax", "abdomen")
    night = recording(dict.fromkeys(names, Signal(noise(36_000, 10), 10)))
    lanes = signal_lanes(Plotted.of(night, {}, dict.fromkeys(names, 1.0)))
    assert [lane["rate_hz"] for lane in lanes] == [10] * 4
    assert len(str(lanes)) < 2e6
