"""A user's feature groups, from Python."""

import sys
from dataclasses import replace
from types import ModuleType

import numpy as np
import pytest

import apnealab
from apnealab.core.recording import Audio, Events, Recording, Signal
from apnealab.extraction.plugins import load_plugin
from apnealab.settings.extraction import ExtractionSettings

HEAD = "import numpy as np\nimport apnealab\n"
WINDOW = '@apnealab.window_features("mine", sensors=["spo2"])\ndef own(recording, windows):\n'
NIGHT = '@apnealab.night_features("mine", sensors=["spo2"])\ndef own(recording):\n'
SOUND = '@apnealab.audio_features("mine", rate_hz=1000)\ndef own(recording, sound):\n'


def night(**more):
    """Three minutes, at 97, 96 and 95%, with a flicker that shows the sensor to be alive."""
    spo2 = np.repeat([97.0, 96, 95], 60) + np.arange(180) // 5 % 2
    return Recording("p07", 180.0, signals={"spo2": Signal(spo2, 1.0)}, **more)


@pytest.fixture
def extract(tmp_path):
    def with_plugin(text, recording=None):
        (file := tmp_path / "idea.py").write_text(HEAD + text)
        return apnealab.extract(recording or night(), ExtractionSettings(plugins=(str(file),)))

    return with_plugin


def test_a_groups_columns_stand_beside_the_built_in_ones(extract):
    found = extract(WINDOW + '    return {"low": windows.cut(recording.signals["spo2"]).min(axis=1)}')
    assert found.windows["mine.low"].tolist() == [97, 96, 95]
    assert "spo2.odi3" in found.night


def test_a_night_without_the_sensor_skips_the_group_and_says_why(extract):
    found = extract(NIGHT.replace("spo2", "thorax") + "    return 1 / 0")
    assert "no belt" in found.notes["mine"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (WINDOW + "    return 1 / 0", "line 5: ZeroDivisionError"),
        (WINDOW + '    return {"a": [1, 2]}', 'line 3: own returns 2 value.s. for "a", for 3 windows'),
        (WINDOW + '    return {"a": list("xyz")}', "line 3: .* not a number"),
        (NIGHT + '    return {"a": None}', "line 3: .* not a number"),
        (NIGHT + '    return {"a": [1, 2]}', "line 3: .* not one number"),
        (NIGHT + "    return 3", "line 3: own must return a dict"),
    ],
)
def test_a_fault_names_the_group_the_recording_and_the_line(extract, text, words):
    with pytest.raises(apnealab.InputError, match=f'"mine", on recording "p07", failed at idea.py, {words}'):
        extract(text)


def test_a_plugin_cannot_take_a_built_in_groups_name(extract):
    with pytest.raises(apnealab.InputError, match='has a group "spo2"'):
        extract(NIGHT.replace('"mine"', '"spo2"') + "    return {}")


def test_a_plugin_sees_no_scoring(extract):
    scored = night(events=Events.of([10], [20], "apnea"), stages=Signal(np.full(6, 3.0), 1 / 30))
    scored = replace(scored, epoch_labels=Signal(np.ones(3), 1 / 60))
    seen = "sum(getattr(recording, name) is not None for name in ('events', 'stages', 'epoch_labels'))"
    assert extract(NIGHT + f'    return {{"seen": {seen}}}', scored).night["mine.seen"] == 0


def test_a_plugin_that_changes_a_signal_changes_no_other_group(extract):
    recording = night()
    extract(NIGHT + '    recording.signals["spo2"].values[:] = 80\n    return {}', recording)
    assert recording.signals["spo2"].values.min() == 95


def with_audio(blocks):
    return night(audio=Audio(blocks, 8000, 180.0))


def test_audio_comes_a_window_at_a_time_at_the_chosen_rate(extract):
    def blocks():
        time_s = np.arange(60 * 8000) / 8000
        breaths = np.maximum(np.sin(2 * np.pi * time_s / 4), 0.02)
        for pitch_hz in (100, 200, 300):
            noise = np.random.default_rng(pitch_hz).normal(0, 0.02, len(time_s))
            yield (breaths * (0.2 * np.sin(2 * np.pi * pitch_hz * time_s) + noise)).astype(np.float32)

    pitch = "abs(np.fft.rfft(sound.values)).argmax() / 60"
    found = extract(SOUND + f'    return {{"v": [len(sound.values), {pitch}]}}', with_audio(blocks))
    assert found.windows[["mine.v_0", "mine.v_1"]].values.tolist() == [[60_000, hz] for hz in (100, 200, 300)]
    assert found.night["mine.median_v_1"] == 200


def test_a_group_that_does_not_listen_decodes_no_audio(tmp_path):
    from apnealab.extraction import extract_groups

    (file := tmp_path / "idea.py").write_text(HEAD + NIGHT + '    return {"one": 1}')
    recording = with_audio(lambda: pytest.fail("the audio was decoded"))
    assert extract_groups(recording, ExtractionSettings(), load_plugin(str(file)).groups).night == {
        "mine.one": 1
    }


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("SCALE = 2", "SCALE = 3", True),
        ("return 5", "return 6", True),
        ("OTHER = 1", "OTHER = 2", False),
        ("SCALE = 2", "SCALE = 2  # a comment", False),
    ],
)
def test_a_groups_identity_follows_the_code_that_it_uses(tmp_path, old, new, changes):
    files = {
        "idea.py": f"{HEAD}from own_helper import base\nSCALE = 2\nOTHER = 1\n{NIGHT}"
        "    return {'a': SCALE * base()}",
        "own_helper.py": "def base():\n    return 5\n",
    }
    marks = []
    for texts in (files, {name: text.replace(old, new) for name, text in files.items()}):
        for name, text in texts.items():
            (tmp_path / name).write_text(text)
        marks.append(load_plugin(str(tmp_path / "idea.py")).groups["mine"].fingerprint)
    assert (marks[0] != marks[1]) == changes


def test_a_plugin_loads_beside_an_object_that_only_claims_to_be_a_module(tmp_path, monkeypatch):
    """The libraries of cffi do so."""

    class Pretender:
        __slots__ = ()
        __class__ = ModuleType

    monkeypatch.setitem(sys.modules, "pretender", Pretender())
    (file := tmp_path / "idea.py").write_text(HEAD + NIGHT + "    return {}")
    assert list(load_plugin(str(file)).groups) == ["mine"]


def test_an_installed_plugin_is_made_of_its_own_package_alone(tmp_path, monkeypatch):
    files = {
        "lab_ideas/__init__.py": "import lab_library\nfrom lab_ideas import base\n",
        "lab_ideas/base.py": "",
        "lab_library.py": "",
    }
    (site := tmp_path / "site-packages").joinpath("lab_ideas").mkdir(parents=True)
    for name, text in files.items():
        (site / name).write_text(text)
    monkeypatch.syspath_prepend(site)
    assert {path.name for path in load_plugin("lab_ideas").sources} == {"__init__.py", "base.py"}
