import re
from dataclasses import replace

import edfio
import numpy as np
import pytest
from browser import browser, visit  # noqa: F401
from nights import save_dip_model, save_model, write_events, write_oximetry

from apnealab.core.recording import MOTION_AXES, Events, Recording, Signal
from apnealab.detectors import DETECTORS
from apnealab.extraction import extract
from apnealab.io.simulator import write_study
from apnealab.io.studies.sheet import Row, read_sheet
from apnealab.reports.night import render_night, summarise
from apnealab.screen_night import screen
from apnealab.screening.screened_night import ScreenedNight
from apnealab.settings import load_settings

HOSTILE = '</script><script>alert(1)</script><img src="x" onerror="alert(2)">'


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Half an hour with three scored events and two dips."""
    folder = tmp_path_factory.mktemp("night")
    scored = [(305, 18, "apnea"), (600, 25, "hypopnea"), (1205, 47, "apnea")]
    files = {
        "oximetry": write_oximetry(folder / "spo2.csv", 30, [330, 1230]),
        "events": write_events(folder / "scored.csv", *scored),
    }
    screen(files, folder, model=save_dip_model(folder / "run"))
    return folder / "report.html"


@pytest.fixture
def show(browser):  # noqa: F811
    return lambda path: visit(browser, path)


def view_s(page, chart):
    return [float(page.get_attribute(chart, f"data-{edge}")) for edge in ("from", "to")]


def shown(page):
    return page.inner_text("#count"), page.text_content("#event-kind")


def pixels_of(page, chart, rgb):
    """The x of each pixel of a chart that has this colour."""
    return page.locator(chart).evaluate(
        """(canvas, rgb) => {
            const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
            const found = [];
            for (let i = 0; i < data.length; i += 4) {
                if (rgb.every((value, k) => data[i + k] === value)) found.push((i / 4) % canvas.width);
            }
            return found;
        }""",
        rgb,
    )


def test_the_page_opens_with_the_nights_figures_and_its_disclaimer(show, report):
    with show(report) as page:
        tiles = {text.split("\n")[0]: text.split("\n")[1] for text in page.locator(".tile").all_inner_texts()}
        assert "not a diagnosis" in page.inner_text("header")
        assert "simulated" not in page.inner_text("body").lower()
        assert "apnea 6.7%" in page.inner_text("#shares")
    assert tiles == {
        "Estimated AHI": "4.0 /h",
        "Scored AHI": "6.0 /h",
        "Predicted apnea": "7%",
        "Desaturation index": "4.0 /h",
        "Lowest SpO₂": "88%",
        "Longest event": "47 s",
        "Valid time": "30 min",
    }


def test_a_phone_shows_the_whole_night_without_scrolling_sideways(show, report):
    with show(report) as page:
        page.set_viewport_size({"width": 360, "height": 700})
        page.reload()
        box = page.locator("#timeline").bounding_box()
        assert box["x"] + box["width"] <= 360
        assert view_s(page, "#timeline") == [0, 1800]
        # The two dips are half the night apart, and the night takes most of the width.
        dips = pixels_of(page, "#timeline", [0, 114, 178])
        assert max(dips) - min(dips) > 0.4 * box["width"]


def test_print_has_every_warning_and_the_whole_chart_in_proportion(show, report):
    with show(report) as page:
        page.evaluate("""document.querySelector("#warnings ul").innerHTML = "<li>A warning</li>".repeat(20);
            document.querySelector("#warnings").open = false""")
        page.click("#zoom-in")
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 703, "height": 1000})
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator("#warnings li").last.is_visible()
        assert page.locator("#warnings ul").evaluate("list => list.scrollHeight <= list.clientHeight + 1")
        assert view_s(page, "#timeline") == [0, 1800]
        stretch = "chart => chart.clientWidth / chart.width / (chart.clientHeight / chart.height)"
        assert page.locator("#timeline").evaluate(stretch) == pytest.approx(1, abs=0.01)
        assert page.evaluate("document.documentElement.scrollWidth") <= 703


def test_time_awake_is_said_to_lower_a_scored_ahi_without_stages_and_an_estimate(show, report):
    with show(report) as page:
        assert "time awake lowers it" in page.locator(".tile", has_text="Scored AHI").inner_text()
        assert "time awake lowers it" in page.inner_text("#answer")


def test_buttons_and_arrow_keys_step_through_the_events(show, report):
    with show(report) as page:
        assert shown(page) == ("1 of 3", "apnea")
        assert page.is_disabled("#previous")
        page.click("#next")
        assert shown(page) == ("2 of 3", "hypopnea")
        page.keyboard.press("ArrowRight")
        page.keyboard.press("ArrowRight")
        assert shown(page) == ("3 of 3", "apnea")
        assert all(fact in page.inner_text("#event-facts") for fact in ("00:20:05", "47 s", "88%"))
        from_s, to_s = view_s(page, "#close-up")
        assert 1100 < from_s < 1205 < 1252 < to_s < 1400
        page.keyboard.press("ArrowLeft")
        assert shown(page) == ("2 of 3", "hypopnea")


def test_events_are_filtered_by_kind_and_by_detector(show, report):
    with show(report) as page:
        page.select_option("#kind", "hypopnea")
        assert shown(page) == ("1 of 1", "hypopnea")
        page.select_option("#source", "desaturations")
        assert shown(page) == ("0 of 0", "")
        page.select_option("#kind", "")
        assert shown(page) == ("1 of 2", "desaturation")


def test_an_event_is_drawn_at_its_time_and_a_drag_zooms_to_it(show, report):
    with show(report) as page:
        page.locator("#timeline").scroll_into_view_if_needed()
        box = page.locator("#timeline").bounding_box()
        hypopnea = pixels_of(page, "#timeline", [0xE6, 0x9F, 0x00])
        page.mouse.move(box["x"] + min(hypopnea) - 10, box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + max(hypopnea) + 10, box["y"] + 50)
        page.mouse.up()
        from_s, to_s = view_s(page, "#timeline")
        assert 570 < from_s < 600 < 625 < to_s < 655
        page.click("#zoom-all")
        assert view_s(page, "#timeline") == [0, 1800]
        page.click("#zoom-in")
        assert view_s(page, "#timeline") == [0, 900]


def test_a_click_on_the_timeline_opens_that_event(show, report):
    with show(report) as page:
        page.locator("#timeline").click(
            position=page.evaluate(
                """() => {
                const chart = new Chart(byId("timeline"), night, night.lanes);
                return { x: chart.x(610), y: chart.rows.find((row) => row.lane.source === "Scored").top + 5 };
            }"""
            )
        )
        assert shown(page) == ("2 of 3", "hypopnea")


def test_a_simulated_night_with_every_sensor_shows_every_lane_and_is_labelled(show, tmp_path):
    screen(read_sheet(write_study(tmp_path, subjects=1, minutes=8, seed=0)).rows[0], tmp_path / "out")
    with show(tmp_path / "out" / "report.html") as page:
        assert "Simulated data" in page.inner_text("h1")
        labels = page.evaluate("night.lanes.map((lane) => lane.label)")
        assert {"Sound level", "SpO₂", "Heart rate", "Position", "Sleep stage", "entropy"} <= set(labels)


def test_eight_noisy_hours_with_every_lane_fit_in_ten_megabytes(show, tmp_path):
    rng, seconds = np.random.default_rng(0), 8 * 3600
    signals = {axis: Signal(rng.normal(5.7, 0.1, 25 * seconds), 25) for axis in MOTION_AXES}
    signals |= {
        "spo2": Signal(rng.normal(94, 1, 8 * seconds), 8),
        "pulse": Signal(rng.normal(60, 5, seconds), 1),
    }
    events = Events.of(np.arange(0, seconds, 30), 15, "apnea")
    recording = Recording("long", seconds, signals=signals, events=events)
    found = extract(recording)
    found = replace(
        found,
        traces={**found.traces, "sound_level_db": Signal(rng.normal(-50, 9, seconds), 1)},
        events=dict.fromkeys(DETECTORS, events),
        searched=dict.fromkeys(DETECTORS, Signal(np.ones(seconds), 1)),
    )
    path = tmp_path / "report.html"
    path.write_text(render_night(ScreenedNight(recording, found)), encoding="utf-8")
    assert path.stat().st_size < 10e6
    with show(path) as page:
        assert shown(page) == ("1 of 960", "apnea")


def test_a_night_with_no_live_sensor_still_gives_a_page(show, tmp_path):
    screen({"oximetry": write_oximetry(tmp_path / "off.csv", gap_s=(0, 1800))}, tmp_path)
    with show(tmp_path / "report.html") as page:
        assert "no detector could run" in page.inner_text("#events")


def test_hostile_names_stay_text(show, tmp_path):
    classes = ("normal", "=1+1", HOSTILE)
    model = save_model(
        tmp_path / "run", "sound", {"spo2.nadir_depth_percent": [0, 8, 99]}, [1, 2, 0], classes
    )
    row = Row(HOSTILE, files={"oximetry": (write_oximetry(tmp_path / "spo2.csv", 30, [330]),)})
    screen(row, tmp_path, model=model)
    with show(tmp_path / "report.html") as page:
        assert page.inner_text("h1") == HOSTILE
        assert HOSTILE in page.inner_text("#shares")
        assert page.locator("img").count() == 0
    table = (tmp_path / "windows.csv").read_text(encoding="utf-8")
    assert ",'=1+1" in table
    assert ",=1+1" not in table


@pytest.mark.parametrize(
    "fault", ['<img src="other.png">', "<script>console.error(1)</script>", "<script>x</script>"]
)
def test_the_browser_notices_a_faulty_page(show, tmp_path, fault):
    (tmp_path / "page.html").write_text(fault)
    with pytest.raises(AssertionError), show(tmp_path / "page.html"):
        pass


def write_polygraph(path, minutes=20):
    """Breaths every 4 s, none from 300 to 330 s, and a turn at 600 s. The flow is in tiny units."""
    time_s = np.arange(60 * minutes * 16) / 16
    breath = np.sin(2 * np.pi * time_s / 4) * ((time_s < 300) | (time_s >= 330))
    channels = {
        "Thermistor": 1e-4 * breath,
        "Nasal Pressure": 3 * breath,
        "Thorax": 500 + 80 * breath,
        "Abdomen": 60 * breath,
        "Snore": breath.clip(0) * (time_s > 900),
        "Position": 1.0 + 2 * (time_s > 600),
        "EtCO2": 38 + time_s / 300,
    }
    edfio.Edf([edfio.EdfSignal(values, 16, label=label) for label, values in channels.items()]).write(path)
    return path


def test_a_polygraphs_channels_and_the_users_own_each_get_a_lane(show, tmp_path):
    settings = load_settings(None, {"signals": {"carbon_dioxide": "EtCO2"}})
    screen({"edf": write_polygraph(tmp_path / "night.edf")}, tmp_path, settings=settings)
    with show(tmp_path / "report.html") as page:
        lanes = {lane["label"]: lane for lane in page.evaluate("night.lanes")}
        assert "Carbon dioxide" in page.inner_text("#sensors")

    def between(label, from_s, to_s):
        rate_hz = lanes[label]["rate_hz"]
        return np.array(lanes[label]["values"][from_s * rate_hz : to_s * rate_hz], float)

    for label in ("Airflow", "Nasal pressure", "Thorax", "Abdomen"):
        assert np.ptp(between(label, 305, 325)) < 0.2 * np.ptp(between(label, 200, 220)), label
    assert between("Snore", 1000, 1100).max() > between("Snore", 0, 800).max()
    assert (set(between("Position sensor", 0, 590)), set(between("Position sensor", 610, 1200))) == ({1}, {3})
    assert between("Carbon dioxide", 600, 601) == pytest.approx(40, abs=0.1)


def test_the_sounds_warnings_and_signal_to_noise_ratio_are_shown(show, tmp_path):
    recording = Recording("night", 600, signals={"spo2": Signal(np.full(600, 96.0), 1)})
    conditions = {"audio_snr_db": 6.2, "audio_gain_control": 1.0}
    found = replace(extract(recording), warnings=("It has gain control.",), conditions=conditions)
    night = ScreenedNight(recording, found)
    (tmp_path / "report.html").write_text(render_night(night), encoding="utf-8")
    with show(tmp_path / "report.html") as page:
        texts = [page.inner_text("header"), summarise(night)]
    for text in texts:
        assert re.search(r"Signal to noise\s+6 dB", text)
        assert "It has gain control." in text
        assert "audio_gain_control" not in text
    assert night.flat()["conditions.audio_gain_control"] == 1
