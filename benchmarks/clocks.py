"""How well `check` recovers an offset and a drift that are put into a copy of a real night's SpO2.

python benchmarks/clocks.py FILE..., each an oximeter's night. The second device is simulated: it averages
over 8 s, adds noise, and writes a whole number every 4 s.
"""

import sys
from dataclasses import replace

import numpy as np
from measuring import print_table

import apnealab
from apnealab.core.recording import Recording, Signal
from apnealab.io.assembly.matching import matches
from apnealab.io.readers.parsing.source import Contents
from apnealab.io.studies.sheet import Row
from apnealab.settings.reading import ReadingSettings

TRIALS = 20


def second_device(night: Recording, offset_s: float, drift_s: float, rng: np.random.Generator) -> Recording:
    spo2, length_s = night.signals["spo2"], night.duration_s - 600
    times_s = offset_s + np.arange(2, length_s, 4) * (1 - drift_s / length_s)
    values = spo2.at(times_s[:, None] + np.arange(-3.5, 4)).mean(axis=1) + rng.normal(0, 0.5, len(times_s))
    return Recording("second", length_s, signals={"spo2": Signal(np.round(values), 0.25)})


def estimate(first: Recording, second: Recording) -> tuple[float | None, float | None]:
    files = {"edf": Contents("", replace(first, start=None)), "oximetry": Contents("", second)}
    (match,) = matches(Row("night"), files, ReadingSettings())
    return match.offset_s, match.drift_s


def main() -> None:
    nights, rng = [apnealab.read(path) for path in sys.argv[1:]], np.random.default_rng(0)
    errors_s, strangers = [], []
    for night in nights:
        for _ in range(TRIALS):
            true_s = rng.uniform(-600, 600), rng.uniform(-60, 60)
            second = second_device(night, *true_s, rng)
            errors_s.append(np.abs(np.array(estimate(night, second), float) - true_s))
            strangers += [estimate(other, second)[0] is not None for other in nights if other is not night]
    rows = [
        [
            name,
            f"{np.isfinite(each).sum()} of {len(each)}",
            f"{np.nanmedian(each):.1f}",
            f"{np.nanmax(each):.1f}",
        ]
        for name, each in zip(("Offset", "Drift"), np.transpose(errors_s), strict=True)
    ]
    print_table(["Simulated", "Estimated", "Median error, s", "Largest error, s"], rows)
    print(f"Different people's nights that were matched: {sum(strangers)} of {len(strangers)}")


if __name__ == "__main__":
    main()
