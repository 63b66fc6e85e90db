"""Every detector on spliced nights, and on copies that are spoiled or saved in another way.

FOLDER has a subfolder for each night, with audio.wav, oximetry.csv and events.csv. Any other WAV file there
is a spoiled copy of the audio, named for its condition, such as fan.wav. A night without events is a healthy
one. A score on spliced nights shows that a detector works, not how well it does on patients.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
import soxr
from measuring import print_table

from apnealab.core.recording import Events, Recording
from apnealab.detectors import COMPARABLE, DETECTORS
from apnealab.extraction import Extraction, extract_groups
from apnealab.features import GROUPS
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.sheet import Row
from apnealab.metrics.detection import pool, score_night
from apnealab.settings.extraction import ExtractionSettings
from apnealab.settings.reading import ReadingSettings

SCORES = (
    "sensitivity",
    "ppv",
    "apneas_found",
    "hypopneas_found",
    "kind_accuracy",
    "rate_concordance",
    "rate_mae",
)
ENTROPY = ("entropy_guided", "entropy")
#: An event has changed if either of its ends moves by more than this.
TOLERANCE_S = 1.0
#: Each gives the rate and the parts to save.
FORMS = {
    "20 dB quieter": lambda samples, rate: (rate, [samples / 10]),
    "44.1 kHz": lambda samples, rate: (44100, [soxr.resample(samples, rate, 44100)]),
    "cut into 7 files": lambda samples, rate: (rate, np.array_split(samples, 7)),
}


def load(night: Path, audio: list[Path]) -> Recording:
    files = {"audio": tuple(audio), "oximetry": (night / "oximetry.csv",), "events": (night / "events.csv",)}
    return load_recording(Row(recording=night.name, files=files), ReadingSettings())


def detect(recording: Recording) -> Extraction:
    groups = {name: group for name, group in GROUPS.items() if group.detectors}
    return extract_groups(recording, ExtractionSettings(), groups)


def extract_resaved(night: Path, form: str) -> Extraction:
    rate, parts = FORMS[form](*soundfile.read(night / "audio.wav", dtype="float32"))
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"part{index}.wav" for index in range(len(parts))]
        for path, part in zip(paths, parts, strict=True):
            soundfile.write(path, np.clip(part, -1, 1), rate, "PCM_16")
        return detect(load(night, paths))


def changes(before: Events, after: Events) -> Counter:
    same = (np.abs(before.onset_s[:, None] - after.onset_s) <= TOLERANCE_S) & (
        np.abs(before.end_s[:, None] - after.end_s) <= TOLERANCE_S
    )
    return Counter(
        before=len(before),
        after=len(after),
        changed=max(len(before), len(after)) - same.sum(),
        kind=(same & (before.kind[:, None] != after.kind)).sum(),
    )


def scores(found: dict[Path, Extraction], references: dict[Path, Recording], name: str) -> dict[str, float]:
    """Pooled over the nights with events on which the detector ran."""
    rows = [
        score_night(
            references[night].events,
            one.events[name],
            references[night].duration_s,
            one.valid_s[name],
            DETECTORS[name].tells_kinds,
        )
        for night, one in found.items()
        if name in one.events and len(references[night].events)
    ]
    return pool(pd.DataFrame(rows)) if rows else {}


def print_conditions(found: dict[str, dict[Path, Extraction]], references: dict[Path, Recording]) -> None:
    def verdicts(nights: list[Extraction]) -> list[str]:
        ratios = [one.conditions["audio_snr_db"] for one in nights if "audio_snr_db" in one.conditions]
        return [
            f"{sum('pauses' in one.events for one in nights)} of {len(nights)}",
            f"{np.mean([one.quality['audio'] for one in nights]):.0%}",
            str(sum(bool(one.warnings) for one in nights)),
            f"{round(min(ratios))} to {round(max(ratios))}" if ratios else "",
        ]

    def cell(nights: dict[Path, Extraction], name: str) -> str:
        pooled = scores(nights, references, name)
        rates = [
            3600 * len(one.events[name]) / one.valid_s[name]
            for night, one in nights.items()
            if name in one.events and not len(references[night].events)
        ]
        figures = [f"{pooled.get(key, np.nan):.2f}" for key in ("sensitivity", "ppv")]
        return " / ".join([*figures, f"{np.mean(rates or np.nan):.0f}"]).replace("nan", "–")

    print_table(
        ["Sound", "Nights with a rate", "Valid", "Nights warned of", "Signal to noise, dB"],
        [[condition, *verdicts(list(nights.values()))] for condition, nights in found.items()],
    )
    print("Sensitivity / PPV / events an hour on healthy nights\n")
    print_table(
        ["Detector", *found],
        [
            [name, *(cell(nights, name) for nights in found.values())]
            for name in COMPARABLE
            if "audio" in DETECTORS[name].sensors
        ],
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--scores-only", action="store_true", help="skip the re-saved forms")
    options = parser.parse_args()
    nights = sorted(path.parent for path in options.folder.glob("*/audio.wav"))
    if not nights:
        parser.error(f"no subfolder of {options.folder} has an audio.wav")

    references = {night: load(night, [night / "audio.wav"]) for night in nights}
    found = {night: detect(recording) for night, recording in references.items()}
    pooled = {name: scores(found, references, name) for name in COMPARABLE}
    print(f"{len(nights)} spliced nights, {pooled['entropy']['reference_events']:.0f} reference events\n")
    print_table(
        ["Detector", *SCORES],
        [[name, *(f"{one[key]:.3f}" for key in SCORES)] for name, one in pooled.items()],
    )
    spoiled = {}
    for path in sorted(options.folder.glob("*/*.wav")):
        if path.stem != "audio" and path.parent in references:
            spoiled.setdefault(path.stem, {})[path.parent] = detect(load(path.parent, [path]))
    if spoiled:
        print_conditions({"clean": found, **spoiled}, references)
    if options.scores_only:
        return

    rows = []
    for form in FORMS:
        again = {night: extract_resaved(night, form).events for night in nights}
        for name in ENTROPY:
            total = sum(
                (changes(found[night].events[name], again[night][name]) for night in nights), Counter()
            )
            shares = (f"{100 * total[key] / total['before']:.1f}" for key in ("changed", "kind"))
            rows.append([form, name, str(total["before"]), str(total["after"]), *shares])
    print_table(
        ["Audio", "Detector", "Events before", "After", "Lost, new or moved, %", "Other kind, %"], rows
    )


if __name__ == "__main__":
    main()
