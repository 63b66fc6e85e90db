"""A polygraph's channels: by their usual labels, by the user's names, and the beats of its ECG."""

import numpy as np
import pytest
import wfdb
from made_files import EVENING, ecg, edf, intervals_ms, write
from pyedflib import FILETYPE_BDFPLUS, highlevel

from apnealab.io.readers import read
from apnealab.settings.reading import ReadingSettings

WAVE = [[91, 92], [93, 94]]
BEATS_S = np.cumsum(intervals_ms(149)) / 1000
LABELS = {
    "spo2": ["SaO2", "SpO2 Finger", "Oxi SpO2", "SaO2 SaO2", "OSat", "SpO2.1s"],
    "airflow": ["Airflow", "NEW AIR", "Therm", "Resp oro-nasal", "Flow Patient", "Flow.40ms", "Resp (nasal)"],
    "nasal_pressure": ["Nasal Pressure", "Pres", "PTAF", "Cannula Flow", "NPress"],
    "thorax": ["THOR RES", "Thor", "Chest", "RIP Thorax", "Effort THO", "ribcage", "Resp (chest)"],
    "abdomen": ["ABDO RES", "Abdo", "RIP Abdomen", "Effort ABD", "Resp (abdominal)"],
    "snore": ["Snore", "Snoring", "Schnarchen"],
    "position": ["POSITION", "Pos", "Body", "BodyPos", "PosAngle"],
}
MORE_LABELS = {
    "airflow": "Nasal/Oral Therm,NasOr,Thermist,Flow Th,TFlow,AIRFLOW-1,Resp Airflow,Resp N,Flusso,"
    "TERMISTORE,Débit,CPAP Flow,C-Flow,Flow_Aux4,nasalflow,Oral Therm,Atemfluss,Flux thermique,Resp nasal",
    "nasal_pressure": "NasalDC,N.Press,NASAL P,nas_pres,Resp PTAF,Druck Flow,Pressure Flow,PFlow,Flow_DR,"
    "Pression nasale,Presión nasal,Nasendruck,Canula",
    "thorax": "ChestDC,CHEST #1,THOR EFFORT,RIP Thora,Resp Thoracic,Effort thoraciqu,TORACE,"
    "Tórax,Brustgurt,VTH,Resp C",
    "abdomen": "ABDM,AbdDC,ABDO EFFORT,RIP Abdom,Abdomen Fast,Addominale,Bauch,Buik,Inductance Abdom,Resp A",
}  # fmt: skip
LABELS = {name: [*each, *filter(None, MORE_LABELS.get(name, "").split(","))] for name, each in LABELS.items()}
OTHERS = (
    "O2,SpO2 Quality,Min SpO2,OX stat,Flow Limitation,Pulse Wave,Chest EMG,EMG Abd,ECG chest,Abd:Chest,"
    "RIP Flow,XFlow,RIP Sum,CPAP Pressure,Mask Pressure,Press.40ms,Pressure,PAP,Nasal Snore,Oral-CO2,"
    "Resp Rate,Thor_Off,Leak Flow,Blood Pressure,Air,Air Pressure,Blood Flow,Temp,Therm_Off,CPAP Pres"
)


@pytest.mark.parametrize(("name", "label"), [(name, each) for name in LABELS for each in LABELS[name]])
def test_usual_label_is_recognised(tmp_path, name, label):
    signals = read(edf(tmp_path / "a.edf", [("EEG", [[1], [2]]), (label, WAVE)])).signals
    assert {key: list(signal.values) for key, signal in signals.items()} == {name: [91, 92, 93, 94]}


@pytest.mark.parametrize("label", OTHERS.split(","))
def test_label_that_only_resembles_one_is_left_alone(tmp_path, label):
    recording = read(edf(tmp_path / "a.edf", [(label, WAVE)]))
    assert not recording.signals
    assert f"Found: {label}" in recording.warnings[0]


@pytest.mark.parametrize(
    ("labels", "transducers", "taken"),
    [
        (["Flow Patient", "Flow Patient"], ["Pressure", "Thermistor"], {"nasal_pressure": 0, "airflow": 1}),
        (["Flow", "Thermistor"], ["Nasal cannula", ""], {"nasal_pressure": 0, "airflow": 1}),
        (["Nasal", "Therm"], ["", ""], {"nasal_pressure": 0, "airflow": 1}),
        (["Oral Therm", "Nasal Pressure"], ["", ""], {"nasal_pressure": 1}),
        (["CPAP Flow", "Airflow"], ["", ""], {"airflow": 1}),
    ],
)
def test_two_flows_are_told_apart(tmp_path, labels, transducers, taken):
    headers = [
        highlevel.make_signal_header(label, sample_frequency=1, transducer=transducer)
        for label, transducer in zip(labels, transducers, strict=True)
    ]
    highlevel.write_edf(str(tmp_path / "a.edf"), np.array([[0.0, 9], [1, 9]]), headers)
    assert {name: round(each.values[0]) for name, each in read(tmp_path / "a.edf").signals.items()} == taken


def test_any_channel_or_column_is_read_under_the_users_name(tmp_path):
    settings = ReadingSettings(signals={"thorax": "Band 2", "co2": "EtCO2 (mmHg)"})
    channels = [("Chest", [[1], [2]]), ("Band 2", [[3], [4]]), ("EtCO2 (mmHg)", [[38], [41]])]
    table = write(tmp_path / "a.csv", "time_s,Chest,Band 2,EtCO2 (mmHg)", "0,1,3,38", "1,2,4,41")
    for path in (edf(tmp_path / "a.edf", channels), table):
        signals = read(path, settings).signals
        assert {name: list(each.values) for name, each in signals.items()} == {
            "thorax": [3, 4],
            "co2": [38, 41],
        }


def test_usual_label_does_not_stand_in_for_the_one_that_was_named(tmp_path):
    recording = read(edf(tmp_path / "a.edf", [("Chest", WAVE)]), ReadingSettings(signals={"thorax": "Band"}))
    assert not recording.signals
    assert 'no channel "Band" (signals.thorax in params.yaml). Found: Chest' in recording.warnings[-1]


def test_second_channel_of_one_label_has_a_number(tmp_path):
    path = edf(tmp_path / "a.edf", [("Flow Patient", [[1], [2]]), ("Flow Patient", [[3], [4]])])
    signals = read(path, ReadingSettings(signals={"nasal_pressure": "Flow Patient #2"})).signals
    assert (list(signals["airflow"].values), list(signals["nasal_pressure"].values)) == ([1, 2], [3, 4])


def test_bdf_has_an_independent_writers_values_and_annotations(tmp_path):
    spo2, belt = np.linspace(90, 99, 20), np.sin(np.arange(500) / 7)
    wide = {"digital_min": -(2**23), "digital_max": 2**23 - 1}
    headers = [
        highlevel.make_signal_header(*each, **wide) for each in (("SpO2", "%", 1), ("Chest", "uV", 25))
    ]
    header = highlevel.make_header(startdate=EVENING) | {"annotations": [[2.5, 11, "Hypopnea"]]}
    highlevel.write_edf(str(tmp_path / "a.bdf"), [spo2, belt], headers, header, file_type=FILETYPE_BDFPLUS)
    recording = read(tmp_path / "a.bdf")
    np.testing.assert_allclose(recording.signals["spo2"].values, spo2, atol=5e-5)
    np.testing.assert_allclose(recording.signals["thorax"].values, belt, atol=5e-5)
    assert (recording.start, list(recording.events.end_s)) == (EVENING, [13.5])


def lead(values, label="ECG"):
    return label, np.round(1000 * values).reshape(120, -1)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("rate_hz", "label"), [(100, "ECG"), (125, "EKG"), (256, "ECG II"), (2048, "ECG1-ECG2")]
)
def test_beats_are_found_whichever_way_up(tmp_path, rate_hz, label, sign):
    path = edf(tmp_path / "a.edf", [lead(sign * ecg(BEATS_S, rate_hz, 120), label)])
    np.testing.assert_allclose(read(path).beats_s, BEATS_S, atol=0.005)


@pytest.mark.parametrize("spread", [0, 0.003, 0.5])
def test_lead_that_comes_off_has_no_beats_meanwhile(tmp_path, spread):
    values = ecg(BEATS_S, 200, 120)
    values[8000:16000] = np.random.default_rng(0).normal(0, spread, 8000)
    recording = read(edf(tmp_path / "a.edf", [lead(values)]))
    assert not ((recording.beats_s > 42) & (recording.beats_s < 78)).any()
    np.testing.assert_allclose(recording.beats_s[recording.beats_s > 90], BEATS_S[BEATS_S > 90], atol=0.005)
    assert "clear heartbeats in only" in recording.warnings[0]


def test_beats_go_on_after_a_change_of_gain(tmp_path):
    values = ecg(BEATS_S, 200, 120) * np.where(np.arange(24000) < 9000, 5, 0.5)
    beats_s = read(edf(tmp_path / "a.edf", [lead(values)])).beats_s
    np.testing.assert_allclose(beats_s[beats_s > 60], BEATS_S[BEATS_S > 60], atol=0.005)


def test_noise_gives_no_beats_and_the_next_lead_is_tried(tmp_path):
    noise = lead(np.random.default_rng(0).normal(0, 0.3, 24000), "ECG1")
    assert read(edf(tmp_path / "a.edf", [noise])).beats_s is None
    both = edf(tmp_path / "b.edf", [noise, lead(ecg(BEATS_S, 200, 120), "ECG2")])
    np.testing.assert_allclose(read(both).beats_s, BEATS_S, atol=0.005)


@pytest.mark.parametrize("sign", ["", "-"])
def test_real_ecg_gives_the_cardiologists_beats(real_data, tmp_path, sign):
    folder = real_data / "formats/mitdb"
    (tmp_path / "100.dat").symlink_to((folder / "100.dat").resolve())
    write(tmp_path / "100.hea", (folder / "100.hea").read_text().replace(" 212 200", f" 212 {sign}200"))
    marks = wfdb.rdann(str(folder / "100"), "atr")
    expected_s, found_s = marks.sample[np.array(marks.symbol) != "+"] / 360, read(tmp_path / "100").beats_s
    near = np.abs(found_s[:, None] - expected_s) <= 0.15
    assert min(near.any(axis=0).mean(), near.any(axis=1).mean()) >= 0.995


def test_real_polygraph_gives_every_channel_and_beats_at_the_oximeters_pulse(real_data):
    recording = read(real_data / "formats/nox/subject1.edf")
    assert set(LABELS) <= set(recording.signals)
    pulse = recording.signals["pulse"].values.mean()
    assert 60 / np.diff(recording.beats_s).mean() == pytest.approx(pulse, abs=1)
