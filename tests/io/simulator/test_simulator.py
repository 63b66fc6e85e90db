import tracemalloc

import edfio
import numpy as np
import pandas as pd
import pytest
import soundfile

from apnealab.core.errors import InputError
from apnealab.core.recording import Events
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.simulator import is_simulated, write_study
from apnealab.io.simulator.physiology import draw_physiology
from apnealab.io.simulator.sleeper import draw_sleeper
from apnealab.io.simulator.sound import record_sound
from apnealab.io.studies.sheet import read_sheet
from apnealab.screen_night import screen
from apnealab.settings.reading import ReadingSettings

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("demo"), subjects=8, minutes=20, seed=0)


def story_of(number, minutes, seed):
    rng = np.random.default_rng([seed, number])
    return draw_physiology(draw_sleeper(number, rng), minutes * 60, rng)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def scored(night, *kinds):
    events = pd.read_csv(night / "events.csv")
    return events[events.kind.isin(kinds)]


def test_a_subject_depends_on_the_seed_and_not_on_the_size_of_the_study(tmp_path):
    for name, subjects, seed in [("a", 1, 3), ("b", 2, 3), ("c", 1, 4)]:
        write_study(tmp_path / name, subjects, minutes=5, seed=seed)
    first, again, other = (contents(tmp_path / name / "sim01") for name in "abc")
    assert first == again
    assert all(first[name] != other[name] for name in ("audio.flac", "oximetry.csv", "events.csv"))


def test_the_files_give_each_severity_the_same_number_of_subjects(study):
    assert "ahi" not in pd.read_csv(study)
    ahi = [
        len(scored(night, "apnea", "hypopnea")) / (np.count_nonzero(np.loadtxt(night / "stages.txt")) / 120)
        for night in study.parent.glob("sim*")
    ]
    assert np.bincount(np.digitize(ahi, [5, 15, 30])).tolist() == [2, 2, 2, 2]


@pytest.mark.parametrize("minutes", [5, 20, 200])
def test_events_last_ten_seconds_lie_in_sleep_and_never_overlap(minutes):
    for seed in range(20):
        night = story_of(2, minutes, seed)
        events = night.events
        assert len(events) > 0
        assert events.duration_s.min() >= 10
        assert (events.onset_s[1:] > events.end_s[:-1]).all()
        assert (night.stages.at(np.append(events.onset_s, events.end_s)) > 0).all()


def test_an_apnea_is_quieter_than_the_breaths_that_end_it(study):
    night = study.parent / "sim03"
    samples, rate = soundfile.read(night / "audio.flac")

    def level_db(from_s, to_s):
        return 20 * np.log10(samples[int(from_s * rate) : int(to_s * rate)].std())

    rises = [
        level_db(onset + length, onset + length + 8) - level_db(onset + 4, onset + length - 2)
        for onset, length in scored(night, "apnea")[["onset_s", "duration_s"]].to_numpy()
    ]
    assert np.median(rises) > 10


def test_the_cannula_and_the_belt_show_each_kind_of_event(study):
    """By the AASM's definitions: the swing inside an event, over that in the 2 min before it."""
    rows = []
    for night in study.parent.glob("sim*"):
        signals = edfio.read_edf(night / "breathing.edf").signals
        for event in scored(night, "apnea", "hypopnea").query("onset_s > 120").itertuples():
            row = [event.kind, event.subtype]
            for signal in signals:
                rate, onset = signal.sampling_frequency, event.onset_s
                before = signal.data[round((onset - 120) * rate) :][: round(120 * rate)].reshape(24, -1)
                usual = np.quantile(np.ptp(before, axis=1), 0.7)
                for at in (onset + 3, onset + event.duration_s - 4):
                    row.append(np.ptp(signal.data[round(at * rate) : round((at + 3) * rate)]) / usual)
            rows.append(row)
    columns = ["kind", "subtype", "flow", "late_flow", "effort", "late_effort"]
    swing = pd.DataFrame(rows, columns=columns).groupby(["kind", "subtype"]).median()
    apneas = swing.loc["apnea"]
    assert (apneas[["flow", "late_flow"]] < 0.1).all(axis=None)
    assert 0.1 < swing.loc["hypopnea", "flow"].item() < 0.7
    assert (apneas[["effort", "late_effort"]] > 0.2).T.to_dict("list") == {
        "obstructive": [True, True],
        "central": [False, False],
        "mixed": [False, True],
    }


def test_oxygen_falls_after_an_apnea(study):
    night = study.parent / "sim01"
    spo2 = pd.read_csv(night / "oximetry.csv").spo2
    onsets = scored(night, "apnea").onset_s.astype(int)
    assert (
        np.median([spo2[onset : onset + 10].mean() - spo2[onset + 20 : onset + 70].min() for onset in onsets])
        > 3
    )


def test_some_events_have_no_desaturation_and_some_hypopneas_are_snored():
    night = story_of(2, 480, seed=0)
    scoring = night.scoring()
    assert 0.5 < len(scoring.of_kind("desaturation")) / len(night.events) < 0.9
    hypopneas = scoring.of_kind("hypopnea")
    snored_s = scoring.of_kind("snore").seconds_within(hypopneas.onset_s, hypopneas.end_s)
    assert 0.1 < np.mean(snored_s > hypopneas.duration_s / 2) < 0.8


def test_the_ordinary_readers_take_every_file_without_a_warning(study):
    recordings = [load_recording(row, ReadingSettings()) for row in read_sheet(study).rows[:6]]
    assert {recording.signals["spo2"].rate_hz for recording in recordings} == {1, 0.5, 0.25}
    for recording in recordings:
        # A scoring with no breathing event is queried, and a healthy sleeper's short night can have none.
        eventless = not len(recording.events.of_kind("apnea", "hypopnea"))
        assert ["AHI of 0" in warning for warning in recording.warnings] == [True] * eventless
        assert recording.audio.duration_s == recording.stages.duration_s == 1200
        for name in ("nasal_pressure", "thorax"):
            assert (recording.signals[name].start_s, recording.signals[name].duration_s) == (0, 1200)
        assert 90 < np.nanmean(recording.signals["spo2"].values) < 99
        gravity = np.linalg.norm([recording.signals[f"accel_{axis}"].values for axis in "xyz"], axis=0)
        assert np.nanmedian(gravity) == pytest.approx(9.8, abs=0.1)


def test_the_mattress_shows_sleep_onset_only_in_a_night_that_outlasts_its_warm_up(study, tmp_path):
    write_study(tmp_path, subjects=1, minutes=60, seed=0)
    short, long = (
        screen({"mattress": folder / "sim01" / "mattress.txt"}).night for folder in (study.parent, tmp_path)
    )
    assert short["mattress.risk"] is None
    assert "warm-up" in short["reason.mattress"]
    assert 30 < long["mattress.sleep_onset_min"] < 50


def test_sound_is_made_without_holding_the_night():
    night = story_of(0, 60, seed=0)
    tracemalloc.start()
    samples = sum(len(block) for block in record_sound(night, Events.none(), np.random.default_rng(0)))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert samples == 3600 * 8000
    assert peak_bytes < samples


def test_simulated_files_can_be_told_from_others(study, tmp_path):
    assert is_simulated([tmp_path / "spo2.csv", study.parent / "sim01" / "audio.flac"])
    assert not is_simulated([tmp_path / "spo2.csv"])


@pytest.mark.parametrize(("subjects", "minutes", "seed"), [(0, 20, 0), (3, 1, 0), (3, 20, -1)])
def test_an_impossible_study_is_refused(tmp_path, subjects, minutes, seed):
    with pytest.raises(InputError, match="Cannot simulate"):
        write_study(tmp_path, subjects, minutes, seed)
