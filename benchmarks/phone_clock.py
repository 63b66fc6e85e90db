"""How well `check` recovers a phone's offset and drift, on spliced nights.

    python benchmarks/phone_clock.py FOLDER

FOLDER has a subfolder for each night of two hours, with audio.wav, oximetry.csv and events.csv. Any other WAV
file there is a spoiled copy of the audio, such as fan.wav. The phone hears each of them with an offset of up
to an hour and a drift. The polygraph is made up: its snore channel is the clean sound below 250 Hz with
noise, and its airflow is a wave that shrinks in each event. This shows that the method works, and no more.
"""

import sys
from collections import defaultdict
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import soxr
from measuring import print_table

import apnealab
from apnealab.core.recording import Audio, Recording, Signal
from apnealab.io.assembly.drift import stretched
from apnealab.io.assembly.phone_clock import phone_matches
from apnealab.io.readers.parsing.source import Contents
from apnealab.io.studies.sheet import Row
from apnealab.settings.reading import ReadingSettings

MOST_OFFSET_S, MOST_DRIFT = 3600, 5e-4


@cache
def polygraph(night: Path) -> dict[str, Signal]:
    rng = np.random.default_rng(0)
    audio, events = apnealab.read(night / "audio.wav").audio, apnealab.read(night / "events.csv").events
    snore = soxr.resample(np.concatenate(list(audio.blocks())), audio.rate_hz, 500)
    times_s = np.arange(0, audio.duration_s, 0.1)
    depth = rng.lognormal(0, 0.2, len(times_s) // 40 + 1).repeat(40)[: len(times_s)]
    for kind, left in (("apnea", 0.05), ("hypopnea", 0.5)):
        depth[events.of_kind(kind).seconds_within(times_s, times_s + 0.1) > 0.05] *= left
    return {
        "snore": Signal(snore + rng.normal(0, snore.std() / 2, len(snore)), 500),
        "airflow": Signal(depth * np.sin(times_s * np.pi / 2) + rng.normal(0, 0.05, len(depth)), 10),
        "spo2": apnealab.read(night / "oximetry.csv").signals["spo2"],
    }


def estimate(phone: Recording, name: str, signal: Signal) -> np.ndarray:
    clinic = Recording("clinic", signal.end_s, signals={name: signal})
    (match,) = phone_matches(
        Row("night"), {"audio": Contents("", phone), "edf": Contents("", clinic)}, ReadingSettings()
    )
    return np.array([match.offset_s, match.drift_s], float)


def main(folder: Path) -> None:
    nights, rng = sorted(path.parent for path in folder.glob("*/audio.wav")), np.random.default_rng(1)
    errors_s, strangers = defaultdict(list), []
    for night, stranger in zip(nights, np.roll(nights, 1), strict=True):
        for path in sorted(night.glob("*.wav")):
            offset_s, rate = rng.uniform(-1, 1, 2) * (MOST_OFFSET_S, MOST_DRIFT)
            audio = apnealab.read(path).audio
            # The device that started later lacks the beginning.
            samples = np.concatenate(list(audio.blocks()))[round(max(offset_s, 0) * audio.rate_hz) :]
            length_s = len(samples) / audio.rate_hz
            heard = Audio(lambda kept=samples: iter(np.array_split(kept, 100)), audio.rate_hz, length_s)
            phone = stretched(Recording("phone", length_s, audio=heard), 1 + rate)
            for name, signal in polygraph(night).items():
                later = replace(signal.between(max(-offset_s, 0), np.inf), start_s=0.0)
                errors_s[name, path.stem].append(estimate(phone, name, later) - (offset_s, rate * length_s))
                strangers.append(np.isfinite(estimate(phone, name, polygraph(stranger)[name])[0]))
    rows = []
    for (name, sound), each in sorted(errors_s.items()):
        found = np.abs([one for one in each if np.isfinite(one[0])]).reshape(-1, 2)
        largest = [f"{value:.1f}" for value in found.max(axis=0, initial=0)]
        rows.append([name, sound, f"{len(found)} of {len(each)}", *largest])
    print_table(["Against", "Spliced sound", "Matched", "Largest error of offset, s", "Of drift, s"], rows)
    print(f"Different nights that were matched: {sum(strangers)} of {len(strangers)}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
