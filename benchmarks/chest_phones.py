"""Agreement of the heart and breathing rates between axes and between halves, on real chest-worn phones.

    python benchmarks/chest_phones.py FOLDER

FOLDER holds a CSV for each person, as in MSCardio (Taebi Lab, doi:10.5281/zenodo.15657893). It has no
reference rates, so this measures consistency and not accuracy.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from apnealab.core.recording import MOTION_AXES, Recording
from apnealab.detectors import chest_rates, sensors
from apnealab.extraction import extract
from apnealab.io.readers import read_contents
from apnealab.settings.reading import ReadingSettings


def measured(recording: Recording) -> dict[str, float]:
    found, middle_s = extract(recording), recording.duration_s / 2
    values = {name.removeprefix("motion."): value for name, value in found.night.items()}
    values |= {name: found.windows[f"motion.{name}"].iloc[0] for name in ("depth_spread_db", "shallowest_db")}
    for half, lights in (("first", {"lights_on_s": middle_s}), ("second", {"lights_off_s": middle_s})):
        night = extract(replace(recording, **lights)).night
        values |= {f"{name.removeprefix('motion.')}_{half}": value for name, value in night.items()}
    axes = [sensors.prepared(recording).signals[name] for name in MOTION_AXES]
    disturbed = chest_rates.disturbed_seconds(axes, 0.5)
    for letter, axis in zip("xyz", axes, strict=True):
        for rates in (chest_rates.heart_per_min, chest_rates.breathing_per_min):
            values[f"{rates.__name__}_{letter}"] = chest_rates.overall(rates([axis], disturbed), disturbed)
    return values


def main(folder: Path) -> None:
    paths = sorted(folder.glob("*.csv"))
    people = pd.DataFrame([measured(read_contents(path, ReadingSettings()).recording) for path in paths])

    def agreeing(first: str, second: str, within: float) -> str:
        apart = (people[first] - people[second]).abs().dropna()
        return f"{np.sum(apart <= within)} of {len(apart)}"

    print(f"{len(people)} people\n\n| | Published peaks | apnealab's rate |\n|---|---|---|")
    for rhythm, (one, other), within in (("heart", "yz", 5), ("breathing", "xy", 3)):
        own, published = f"{rhythm}_per_min", f"{rhythm}_{{}}_per_min".format
        print(f"| {rhythm}: given | {people[published(other)].count()} | {people[own].count()} |")
        axes = (published(one), published(other)), (f"{own}_{one}", f"{own}_{other}")
        halves = [(f"{name}_first", f"{name}_second") for name in (published(other), own)]
        for title, pairs in ((f"{one} and {other}", axes), ("halves", halves)):
            cells = " | ".join(agreeing(*pair, within) for pair in pairs)
            print(f"| {rhythm}: {title} within {within} a minute | {cells} |")
    slow = [np.sum(people[f"breathing_{letter}per_min"] < 8) for letter in ("x_", "y_", "z_", "")]
    print(f"| breathing: under 8 a minute | {min(slow[:3])} to {max(slow[:3])}, by axis | {slow[3]} |\n")
    shown = ["supine_fraction", "prone_fraction", "turns_per_hour", "depth_spread_db", "shallowest_db"]
    print(people[["heart_per_min", "breathing_per_min", *shown]].round(2).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
