"""From a 48 kHz WAV file to MFCC features, beside librosa.load and librosa.feature.mfcc.

Both use the same rate, frames, mel bands and coefficients. apnealab also checks the audio's validity and
takes four measures of spectral shape; librosa is not asked for those. Each run is a process of its own, which
first does 10 s of audio, so that "work" is free of imports and compilation. "Process" has them all.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from measuring import Cost, median, print_table, time_call, time_process, write_night_apart


def with_librosa(path: Path, seconds: float) -> None:
    import librosa

    samples, rate_hz = librosa.load(path, sr=16000, duration=seconds)
    librosa.feature.mfcc(y=samples, sr=rate_hz, n_mfcc=13, n_fft=512, hop_length=256, n_mels=40, center=False)


def with_apnealab(path: Path, seconds: float) -> None:
    from apnealab.features import mfcc
    from apnealab.features.group import Night
    from apnealab.io.readers import read
    from apnealab.settings.methods import MethodSettings
    from apnealab.signals.audio_pass import Request, play

    settings, audio, rows = MethodSettings(), read(path).audio, []
    requests = [
        Request(
            at,
            at + 60,
            mfcc.RATE_HZ,
            lambda sound: rows.append(mfcc.describe(Night("sound", seconds), sound)),
        )
        for at in range(0, round(seconds), 60)
    ]
    play(audio, (0, seconds), requests, settings.sound_quality)
    assert len(rows) == len(requests)


WORKERS = {"librosa": with_librosa, "apnealab": with_apnealab}


def measure(name: str, path: Path, minutes: int) -> tuple[Cost, Cost]:
    command = [sys.executable, __file__, "--minutes", str(minutes), "--worker", name, str(path)]
    process, printed = time_process(command)
    return Cost(**json.loads(printed)), process


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--worker", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.worker:
        work, path = WORKERS[options.worker[0]], Path(options.worker[1])
        work(path, 10)
        print(json.dumps(vars(time_call(lambda: work(path, 60 * options.minutes)))))
        return

    with tempfile.TemporaryDirectory() as folder:
        write_night_apart(Path(folder), options.minutes)
        path = Path(folder) / "audio.wav"
        rounds = [
            {name: measure(name, path, options.minutes) for name in WORKERS} for _ in range(options.rounds)
        ]
    figures = {}
    for name in WORKERS:
        work, process = (median([one[name][part] for one in rounds]) for part in (0, 1))
        figures[name] = [work.cpu_s, work.wall_s, process.cpu_s, process.wall_s, process.peak_mb]
    figures["ratio"] = [peer / ours for peer, ours in zip(*figures.values(), strict=True)]
    print_table(
        ["", "Work, CPU s", "Work, wall s", "Process, CPU s", "Process, wall s", "Peak MB"],
        [[name, *(f"{value:.2f}" for value in values)] for name, values in figures.items()],
    )


if __name__ == "__main__":
    main()
