"""Columns that tell a window about the rest of its night. They use no labels."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from apnealab.recording import Array
from apnealab.settings.extraction import ContextSettings

MARK = "__"
#: A column whose name holds this already spans several minutes, and gains little from neighbours.
_LONG_SPAN = "_5min"


def with_context(columns: Mapping[str, Array], settings: ContextSettings) -> dict[str, Array]:
    """One night's window columns, in order of time, followed by their context columns."""
    chosen = pd.DataFrame({name: columns[name] for name in columns if name.split(".")[0] in settings.groups})
    if chosen.empty:
        return dict(columns)
    short = chosen[[name for name in chosen if _LONG_SPAN not in name]]
    copies = {}
    for step in range(1, settings.neighbours + 1):
        copies[f"before{step}"], copies[f"after{step}"] = short.shift(step), short.shift(-step)
    for size in settings.mean_windows:
        copies[f"mean{size}"] = short.rolling(size, center=True, min_periods=1).mean()
    if settings.night_scaled:
        deviation = chosen.std()
        copies["scaled"] = (chosen - chosen.median()) / deviation.where(deviation > 1e-9, np.inf)
    return dict(columns) | {
        f"{name}{MARK}{suffix}": table[name].to_numpy() for suffix, table in copies.items() for name in table
    }


def describe_suffixes(settings: ContextSettings) -> dict[str, str]:
    meanings = {}
    for step in range(1, settings.neighbours + 1):
        meanings[f"{MARK}before{step}"] = f"The value {step} window(s) earlier"
        meanings[f"{MARK}after{step}"] = f"The value {step} window(s) later"
    for size in settings.mean_windows:
        meanings[f"{MARK}mean{size}"] = f"The mean over {size} windows centred on this one"
    if settings.night_scaled:
        meanings[f"{MARK}scaled"] = "The value less the night's median, in the night's standard deviations"
    return meanings
