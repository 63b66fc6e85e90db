"""Method 2's apnea-or-hypopnea rule on clips of scored events, and what might explain its mistakes.

    python benchmarks/event_kinds.py FOLDER

Each FLAC file in FOLDER is one event, and its name starts with its kind, as in Hypopnea_10810.5_10820.5.flac.
"""

import sys
from pathlib import Path

import numpy as np
import soundfile
from measuring import print_table

from apnealab.core.recording import Signal, runs
from apnealab.detectors.detection import in_blocks
from apnealab.detectors.faint_breaths import event_kind, find_breaths
from apnealab.settings.methods import EntropySettings
from apnealab.signals.filters import band_passed, band_passed_without_hum
from apnealab.signals.resampling import resampled

METHOD = EntropySettings()
#: Heart sounds lie below this band.
ABOVE_THE_HEART_HZ = (300.0, 2000.0)


def prepared(path: Path) -> Signal:
    sound = resampled(Signal(*soundfile.read(path, dtype="float32")), METHOD.rate_hz)
    return band_passed_without_hum(sound, METHOD.band_hz, METHOD.filter_order, METHOD.mains_hz)


def longest_silence_s(sound: Signal) -> float:
    """By a level meter that shares nothing with the rule: a sound is 10 dB over the floor for 0.3 s."""
    frames = in_blocks(band_passed(sound, ABOVE_THE_HEART_HZ, 8).values, METHOD.rate_hz // 10)
    power = np.mean(frames**2, axis=1)
    sounds = runs(power > 10 * power.min(), 10).lasting_at_least(0.3)
    return float(np.max(np.append(sounds.onset_s, sound.duration_s) - np.append(0, sounds.end_s)))


def main(folder: Path) -> None:
    paths = sorted(folder.glob("*.flac"))
    clips, is_apnea = [prepared(path) for path in paths], np.array(["Apnea" in path.name for path in paths])

    def kinds(sounds: list[Signal], **changes: float | None) -> list[bool]:
        return [event_kind(sound, METHOD.breaths.model_copy(update=changes)) == "apnea" for sound in sounds]

    silences_s = np.array([longest_silence_s(clip) for clip in clips])
    called = {
        "As shipped": kinds(clips),
        "Without apnealab's 6 dB test": kinds(clips, above_noise_db=None),
        "Without sound below 300 Hz": kinds([band_passed(clip, ABOVE_THE_HEART_HZ, 8) for clip in clips]),
        "Each clip repeated three times": kinds([Signal(np.tile(c.values, 3), c.rate_hz) for c in clips]),
        "A level meter finds 6 s of silence": silences_s > 6,
    }
    print_table(
        ["Called an apnea", f"Of {is_apnea.sum()} apneas", f"Of {np.sum(~is_apnea)} hypopneas"],
        [
            [name, *(str(np.sum(one & kind)) for kind in (is_apnea, ~is_apnea))]
            for name, one in called.items()
        ],
    )
    breaths = np.array([len(find_breaths(clip, METHOD.breaths)) for clip in clips])
    levels_db = np.array([20 * np.log10(clip.values.std()) for clip in clips])
    lengths_s = np.array([clip.duration_s for clip in clips])
    measures = {"length, s": lengths_s, "breaths": breaths, "longest silence, s": silences_s, "dB": levels_db}
    for name, values in measures.items():
        medians = (
            f"{np.median(values[is_apnea]):.1f} in apneas, {np.median(values[~is_apnea]):.1f} in hypopneas"
        )
        print(f"Median {name}: {medians}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
