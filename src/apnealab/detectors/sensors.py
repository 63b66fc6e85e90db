"""Which sensors a recording has, and which of them are alive."""

import numpy as np

from apnealab.core.recording import MOTION_AXES, POSTURE, Recording, Signal
from apnealab.detectors import mattress
from apnealab.detectors.desaturations import plausible
from apnealab.detectors.detection import only_where
from apnealab.detectors.movement import feeling_gravity

PLAUSIBLE_PULSE_BPM = (20, 250)
#: A longer time between two beats is a dropout.
MAX_BEAT_GAP_S = 3.0
#: The accelerometer's traces are made of whole seconds.
MIN_MOTION_S = 2
#: Sleep laboratories also record "sound" as a slow envelope, which has none of the bands that are needed.
MIN_AUDIO_RATE_HZ = 2000

ABSENT = {
    "audio": "There is no audio.",
    "spo2": "There is no SpO2.",
    "pulse": "There is no pulse rate.",
    "beats": "There are no beat times.",
    "motion": "There is no accelerometer.",
    "mattress": "There is no mattress log.",
    "questionnaire": "Nothing is known of the sleeper.",
    **dict.fromkeys(("nasal_pressure", "airflow"), "There is no airflow."),
    **dict.fromkeys(("thorax", "abdomen"), "There is no belt."),
}
DEAD = {
    "audio": "The audio has no valid second in the analysed span: it is silent, clipped or missing.",
    "spo2": "The SpO2 channel has no valid reading in the analysed span.",
    "pulse": "The pulse channel has no valid reading in the analysed span.",
    "beats": "There are no consecutive heartbeats in the analysed span.",
    "motion": "The accelerometer has no reading with gravity in it in the analysed span.",
    "mattress": "The mattress log has no valid line in the analysed span.",
}


def prepared(recording: Recording) -> Recording:
    """What detectors and features see: the analysed span, without any scoring or impossible readings."""
    from_s, to_s = recording.span_s
    signals = {name: signal.between(from_s, to_s) for name, signal in recording.signals.items()}
    if "spo2" in signals:
        signals["spo2"] = plausible(signals["spo2"])
    if pulse := signals.get("pulse"):
        low, high = PLAUSIBLE_PULSE_BPM
        signals["pulse"] = only_where(pulse, (pulse.values >= low) & (pulse.values <= high))
    if all(name in signals for name in MOTION_AXES):
        signals.update(zip(MOTION_AXES, feeling_gravity(signals), strict=True))
    beats_s = recording.beats_s
    # Named one by one, so that a field which is added to Recording stays hidden until it is listed here.
    return Recording(
        name=recording.name,
        duration_s=max(from_s, to_s),
        start=recording.start,
        signals=signals,
        audio=recording.audio,
        beats_s=None if beats_s is None else beats_s[(beats_s >= from_s) & (beats_s <= to_s)],
        lights_off_s=recording.lights_s[0],
        lights_on_s=recording.lights_s[1],
        attributes=recording.attributes,
    )


def valid_time_s(recording: Recording) -> dict[str, float]:
    """For each sensor present, other than the microphone, whose validity shows only on decoding."""
    signals = recording.signals
    single = [
        name
        for name in signals
        if name not in (*MOTION_AXES, POSTURE) and not name.startswith(mattress.PREFIX)
    ]
    valid_s = {name: signals[name].valid_s for name in single}
    if recording.beats_s is not None:
        intervals_s = np.diff(recording.beats_s)
        valid_s["beats"] = float(intervals_s[intervals_s <= MAX_BEAT_GAP_S].sum())
    if all(name in signals for name in MOTION_AXES):
        motion_s = signals[MOTION_AXES[0]].valid_s
        valid_s["motion"] = motion_s if motion_s >= MIN_MOTION_S else 0.0
    if pads := [signal.valid_s for name, signal in signals.items() if name.startswith(mattress.PREFIX)]:
        valid_s["mattress"] = max(pads)
    return valid_s


def heart_rate(recording: Recording) -> Signal | None:
    """Beats a minute, each second: the median of five beat intervals, or else the oximeter's pulse."""
    beats_s = recording.beats_s
    if beats_s is None or len(beats_s) < 6:
        pulse = recording.signals.get("pulse")
        return pulse.per_second(recording.duration_s) if pulse and pulse.valid_s else None
    intervals_s = np.diff(beats_s)
    usual_s = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(intervals_s, 2, "edge"), 5), axis=1)
    usual_s[(intervals_s > MAX_BEAT_GAP_S) | (usual_s <= 0)] = np.nan
    beat = np.searchsorted(beats_s, np.arange(np.ceil(recording.duration_s)) + 0.5)
    return Signal(60 / np.pad(usual_s, 1, constant_values=np.nan)[beat], 1.0)
