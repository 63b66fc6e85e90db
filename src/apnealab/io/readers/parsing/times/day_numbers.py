"""A spreadsheet stores a time as a number of days, and shows that number once the cell's format is lost."""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from apnealab.core.recording import Array
from apnealab.io.readers.parsing.tabular.cells import Column
from apnealab.io.readers.parsing.times.clock import DAY_S

#: From 1968 to 2119.
SPREADSHEET_DAYS = (25_000, 80_000)
_FIRST_DAY = np.datetime64("1899-12-30", "ms")
#: Read as seconds, a recording of this many days would be too short to be one.
_MOST_DAYS = 60


def are_days(numbers: Array) -> bool:
    """Dates with times, or times of day alone. Both have more decimals than any count of seconds needs."""
    numbers = numbers[np.isfinite(numbers)]
    if not len(numbers) or np.abs(numbers).max() > SPREADSHEET_DAYS[1]:
        return False
    if numbers.min() > SPREADSHEET_DAYS[0] and 0 < np.ptp(numbers) < 1:
        return True
    if np.abs(numbers - np.round(numbers, 3)).max() < 1e-6:
        return False
    if numbers.min() > SPREADSHEET_DAYS[0]:
        return bool(np.ptp(numbers) < _MOST_DAYS)
    return bool(0 <= numbers.min() < numbers.max() < 2)


def moment_of(days: float) -> datetime:
    """To the nearest second."""
    return _FIRST_DAY.astype(datetime) + timedelta(seconds=round(days * DAY_S))


def as_clock_text(column: Column, days: Array) -> Column:
    """The cells as the spreadsheet would show them. Blank ones stay blank."""
    present = np.isfinite(days)
    # A cell that was cut to five decimals is 0.4 s out at most, so whole seconds are the best reading.
    step_ms = 10 if np.abs(days - np.round(days, 7))[present].max(initial=0) > 1e-10 else 1000
    since_ms = step_ms * np.round(np.where(present, days, 0) * DAY_S * 1000 / step_ms).astype(np.int64)
    texts = np.datetime_as_string(_FIRST_DAY + since_ms.astype("timedelta64[ms]")).tolist()
    skip = 0 if days[present].min(initial=np.inf) > SPREADSHEET_DAYS[0] else len("1899-12-30T")
    cells = [text[skip:] if known else "" for text, known in zip(texts, present, strict=True)]
    return replace(column, cells=np.array(cells, column.cells.dtype))
