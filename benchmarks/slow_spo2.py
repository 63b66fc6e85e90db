"""What a slow oximeter loses, on degraded copies of real nights.

    python benchmarks/slow_spo2.py data/raw/hugcdn2014-oxi/recordings.csv [OTHER_SHEET ...]

Each night is reduced to whole-number means, and to spot checks, at each step. A file does not say which of
the two it holds, so both count. The first table is measured with the corrections off, and is the source of
those in detectors/spo2_resolution.py and screening/slow_spo2.py. The second says how often each kind of copy
is recognised.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from measuring import print_table

from apnealab.core.recording import Array, Recording, Signal
from apnealab.detectors.desaturations import plausible
from apnealab.detectors.spo2_resolution import resolution
from apnealab.extraction import extract_groups
from apnealab.features import GROUPS
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.sheet import read_sheet
from apnealab.models.prediction.ahi_range import COVERAGE, root
from apnealab.screening.shipped_model import apply_shipped
from apnealab.settings import load_settings
from apnealab.settings.extraction import ExtractionSettings


def seconds_of(sheets: Sequence[Path]) -> Iterator[Array]:
    for row in (row for sheet in sheets for row in read_sheet(sheet).rows):
        night = load_recording(replace(row, files={"oximetry": row.files["oximetry"]}), load_settings())
        yield plausible(night.signals["spo2"]).per_second(night.duration_s).values


def means(seconds: Array, step_s: int) -> Array:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmean(seconds[: len(seconds) // step_s * step_s].reshape(-1, step_s), axis=1)


def uncorrected(values: Array, step_s: int) -> tuple[float, float]:
    """The ODI3 and the shipped model's AHI, as if the trace had its full resolution."""
    night = Recording("copy", len(values) * step_s, signals={"spo2": Signal(values, 1 / step_s)})
    with patch("apnealab.extraction.detect.resolution_of", return_value=None):
        found = extract_groups(night, ExtractionSettings(), {"spo2": GROUPS["spo2"]})
    return found.night["spo2.odi3"], apply_shipped(night, found).ahi


def losses(nights: Sequence[Array], steps_s: Sequence[int]) -> Iterator[list[str]]:
    full = np.array([uncorrected(night, 1) for night in nights] * 2)
    for step_s in steps_s:
        copies = [means(night, step_s) for night in nights] + [night[::step_s] for night in nights]
        slow = np.array([uncorrected(copy.round(), step_s) for copy in copies])
        kept = slow.sum(axis=0) / full.sum(axis=0)
        errors = [np.abs(root(ahi) - root(full[:, 1])) for ahi in (slow[:, 1], slow[:, 1] / kept[1])]
        missed = [np.mean(ahi[full[:, 1] >= 30] < 15) for ahi in (slow[:, 1], slow[:, 1] / kept[1])]
        yield [
            f"{step_s}",
            *(f"{figure:.2f}" for figure in (*kept, *np.quantile(errors, COVERAGE, axis=1))),
            *(f"{share:.0%}" for share in missed),
        ]


def interpolated(knots: Array, step_s: int) -> Array:
    return np.interp(np.arange(len(knots) * step_s), step_s * np.arange(len(knots)), knots)


#: Each gives a trace at 1 Hz, of which a row every 4 s is kept.
COPIES: dict[str, Callable[[Array], Array]] = {
    "Raw, in whole numbers": np.round,
    "Means of 8 s, repeated": lambda night: means(night, 8).round().repeat(8),
    "Means of 60 s, repeated": lambda night: means(night, 60).round().repeat(60),
    "Means of 60 s, interpolated": lambda night: interpolated(means(night, 60), 60).round(1),
    "The same, in whole numbers": lambda night: interpolated(means(night, 60), 60).round(),
    "The same, from whole-number means": lambda night: interpolated(means(night, 60).round(), 60).round(),
    "Moving average of 16 s": lambda night: np.convolve(night, np.ones(16) / 16, "valid").round(),
    "Moving average of 60 s": lambda night: np.convolve(night, np.ones(60) / 60, "valid").round(),
}


def verdicts(nights: Sequence[Array]) -> Iterator[list[str]]:
    for name, degrade in COPIES.items():
        found = [resolution(Signal(degrade(night)[::4], 1 / 4)) for night in nights]
        kinds = [3 if one.too_slow else 2 if one.slow else int(one.smoothed) for one in found]
        yield [name, *map(str, np.bincount(kinds, minlength=4))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sheets", type=Path, nargs="+")
    parser.add_argument("--steps", type=int, nargs="*", default=[4, 8, 12, 15, 20, 30], metavar="S")
    options = parser.parse_args()
    nights = list(seconds_of(options.sheets))
    header = [
        "Step, s",
        "ODI3 kept",
        "AHI kept",
        "Reach",
        "Reach, corrected",
        "Severe put under 15",
        "Corrected",
    ]
    if options.steps:
        print_table(header, list(losses(nights, options.steps)))
    print_table(
        [f"Of {len(nights)} nights", "Trusted", "Warned", "Corrected", "Cannot tell"], list(verdicts(nights))
    )


if __name__ == "__main__":
    main()
