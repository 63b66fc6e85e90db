"""Heartbeats as numbers with no headings: their times, the intervals between them, or both side by side."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from apnealab.core.errors import InputError
from apnealab.core.recording import Array
from apnealab.io.readers.parsing.source import Contents, Source
from apnealab.io.readers.parsing.tabular.cells import Column
from apnealab.io.readers.parsing.times import intervals
from apnealab.io.readers.parsing.times.sampling import UNIX_TIMES_S
from apnealab.io.readers.signals.beat_table import from_times

_FEWEST = 5
_LONGEST_LINE = 100
#: Whole numbers could also count samples. As ms, they must give 40 to 120 beats a minute.
_PLAIN_MS = (500, 1500)
#: In 1,000 or more real intervals (Apnea-ECG, MIT-BIH, slpdb, HuGCDN), the correlation of successive steps
#: stays under 0.6, and its product with their 99th percentile over their mean under 3.
_SMOOTH_CORRELATION, _SPIKE_SCORE, _JUDGED_STEPS = 0.7, 3.0, 1000
#: Intervals turn from longer to shorter with each breath. SpO2 as a fraction seldom turns.
_LEAST_TURNS, _JUDGED_TURNS = 0.08, 200
_ABOUT_BEATS = re.compile(r"(?i)(?<![a-z])(r-?r|[ib]bi|hrv)(?![a-z])|beat|interval")
_DIGITS = r"[+-]?\d[\d.,]{0,30}(?<![.,])(?:[eE][+-]?\d{1,3})?"
_POINTED = r"\d{1,20}(?:\.\d{1,30})?(?:[eE][+-]?\d{1,3})?"
_ALONE = re.compile(rf"({_DIGITS})")
_CLOCK = re.compile(r"((?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d\.\d+(?:Z|[+-]\d\d:?\d\d)?)")
#: WFDB's tools add the kind of each beat.
_SPACED_PAIR = re.compile(rf"({_DIGITS})(?:,?\s+|;\s*)({_DIGITS})(?:[\s;]+[A-Za-z])?")
_COMMA_PAIR = re.compile(rf"({_POINTED}),({_POINTED})")
_WHOLE_PAIR = re.compile(r"(\d{1,12}),([1-9]\d{1,2})")
_THREE_COLUMNS = re.compile(r",\d{1,2},|,.*,\d{1,2}$")
_COUNT_AND_MS = re.compile(r"[1-9]\d+,([3-9]\d\d|[12]\d{3})")


def read(source: Source) -> Contents | None:
    """Under any lines of text. Times only rise, and intervals do not."""
    if source.role in ("events", "stages"):
        return None
    opening = [text for line in source.first_lines if (text := _bare(line))]
    if len(opening) == 1:
        return _on_one_line(source)
    for form in (_CLOCK, _SPACED_PAIR, _COMMA_PAIR if _commas_separate(opening[-100:]) else _ALONE):
        if _is_listed(source, opening, form):
            columns = _columns(source, form)
            if form is _CLOCK:
                return from_times(columns[0], "list of beat times")
            return _from_values(*columns) if form is _ALONE else _from_pairs(*columns)
    return None


def _bare(line: str) -> str:
    return line.strip().strip(",; \t").replace('"', "").strip("'")


def _commas_separate(lines: list[str]) -> bool:
    """``12,810`` is a pair, and no decimal, if what follows the comma is always an interval in ms, or
    if it is a reading, such as SpO2, beside seconds that count evenly.
    """
    pointed = sum("." in text and "," in text for text in lines) > 0.8 * len(lines)
    if pointed or len(lines) <= 50:
        return pointed
    pairs = [found for text in lines[-50:] if (found := _WHOLE_PAIR.fullmatch(text))]
    counts_evenly = len(pairs) == 50 and len({*np.diff([int(pair[1]) for pair in pairs])} - {0}) == 1
    readings = [int(pair[2]) for pair in pairs]
    is_reading = (
        counts_evenly and len({pair[1] for pair in pairs}) == 50 and 30 <= min(readings) < max(readings)
    )
    return is_reading or all(map(_COUNT_AND_MS.fullmatch, lines[-50:]))


def _is_listed(source: Source, opening: list[str], form: re.Pattern[str]) -> bool:
    places = [place for place, text in enumerate(opening) if form.fullmatch(text[:_LONGEST_LINE])]
    if len(places) < _FEWEST or len(places) < 0.8 * (len(opening) - places[0]):
        return False
    if form is _ALONE and any(len(re.findall("[.,]", opening[place])) > 2 for place in places):
        return False
    if form is _ALONE and any(_THREE_COLUMNS.search(opening[place]) for place in places):
        return False
    # A heading that is not known may be that of another signal.
    above = opening[places[0] - 1] if places[0] else "#"
    is_announced = any(_ABOUT_BEATS.search(line[:200]) for line in opening[: places[0]])
    return source.role == "beats" or above.startswith(("#", "```")) or is_announced


def _columns(source: Source, form: re.Pattern[str]) -> list[Column]:
    """A line that does not fit goes into each column, where it is missing or an error."""
    rows: dict[int, tuple[str, ...]] = {}
    for number, line in enumerate(source.lines(), 1):
        text = _bare(line)[:_LONGEST_LINE]
        if found := form.fullmatch(text):
            rows[number] = found.groups()
        elif rows and text and not text.startswith(("#", "```")):
            rows[number] = (text,) * form.groups
    return [Column.of(source, "value", cells, rows) for cells in zip(*rows.values(), strict=True)]


def _on_one_line(source: Source) -> Contents | None:
    text = " ".join(source.lines()).strip().strip("[],; ")
    cells = re.split(r"[,;]?\s+|;" if re.search(r"[\s;]", text) else ",", text)
    if len(cells) < 4 * _FEWEST or not all(map(_ALONE.fullmatch, cells)):
        return None
    return _from_values(Column.of(source, "value", cells, [1] * len(cells)))


def _rises(values: Array) -> bool:
    """Over longer steps, which sees through coarse times and a stray value."""
    values = values[np.isfinite(values)]
    step = max(1, len(values) // 20)
    return len(values) >= _FEWEST and bool(np.mean(values[step:] > values[:-step]) > 0.95)


def _intervals_s(values: Array) -> Array | None:
    """Small whole numbers are codes."""
    present = values[values > 0]
    return intervals.in_seconds(values) if (present >= 10).any() or (present % 1).any() else None


def _shape(values: Array) -> tuple[float, float]:
    """How steadily the values rise and fall, and how far their steepest steps stand out from the rest."""
    steps = np.diff(values[np.abs(values) < 1e9])
    if len(steps) < _JUDGED_STEPS or not steps.any():
        return 0.0, 0.0
    spike, largest = np.quantile(np.abs(steps), [0.99, 0.995])
    clipped = np.clip(steps, -largest, largest)
    return clipped[1:] @ clipped[:-1] / max(clipped @ clipped, 1e-12), spike / np.abs(steps).mean()


def _refuse_waveform(source: Source, values: Array) -> None:
    """Samples of an ECG can be of the size of intervals. They lie flat, and then rise steadily to a spike."""
    # At a high rate, noise hides the steps from one sample to the next.
    (correlation, spike), coarse = _shape(values), _shape(values[::4])
    advice = "Give an ECG as EDF, or as a table with the columns time_s and ecg."
    if max(correlation * spike, coarse[0] * coarse[1]) > _SPIKE_SCORE:
        raise source.error(
            "holds the samples of a waveform, such as an ECG, and not the intervals between heartbeats. "
            f"{advice} If they are intervals, head the column rr_ms."
        )
    rises = (steps := np.diff(values[np.isfinite(values)]))[steps != 0] > 0
    is_slow = len(steps) >= _JUDGED_TURNS and steps.any() and np.diff(rises).sum() < _LEAST_TURNS * len(steps)
    if correlation > _SMOOTH_CORRELATION or is_slow:
        source.warn(
            "was read as intervals between heartbeats, but changes as smoothly as the samples of a waveform "
            f"do. {advice}"
        )


def _from_values(column: Column) -> Contents | None:
    values = column.numbers()
    present = values[np.isfinite(values)]
    intervals_s = _intervals_s(values)
    # The heart can slow for a minute, but not to a third of its rate.
    if _rises(present) and (intervals_s is None or present[-1] > 3 * present[0]):
        return _from_listed_times(column, present)
    if intervals_s is None:
        return None
    _refuse_waveform(column.source, values)
    return column.source.contents("list of intervals", beats_s=intervals.summed(column.source, intervals_s))


def _from_listed_times(column: Column, values: Array) -> Contents | None:
    step, whole = float(np.median(np.diff(values))), not (values % 1).any()
    if values[0] > UNIX_TIMES_S[0]:
        heading = "time"
    elif _PLAIN_MS[0] <= step <= _PLAIN_MS[1]:
        heading = "time_ms"
        column.source.warn(
            f"lists rising numbers, which were read as beat times in ms ({60_000 / step:.0f} bpm). If they "
            "count samples, divide them by the rate."
        )
    elif not whole:
        heading = "time_s"
    elif step < 10 and column.source.role != "beats":
        return None
    else:
        raise column.source.error(
            f"lists rising whole numbers about {step:.0f} apart, which are in no clear unit. If they are "
            "beats, give their times in seconds, or in ms under the heading time_ms."
        )
    return from_times(replace(column, heading=heading), "list of beat times")


def _from_pairs(first: Column, second: Column) -> Contents | None:
    """Each interval with its time or its number, in either order."""
    source, counts, values = first.source, first.numbers(), second.numbers()
    if not _rises(counts):
        counts, values = values, counts
    intervals_s = _intervals_s(values)
    # Two columns that both rise are starts and ends.
    if intervals_s is None or not _rises(counts) or (_rises(values) and values[-1] > 3 * values[0]):
        return None
    _refuse_waveform(source, values)
    if (np.diff(counts) == 1).all():
        return source.contents("list of intervals", beats_s=intervals.summed(source, intervals_s))
    usable = (intervals_s > 0) & np.isfinite(counts)
    stamps_s = counts[usable] / (1000 if np.nanmean(np.diff(counts)) > 100 else 1)
    try:
        beats_s = intervals.stamped(source, intervals_s[usable], stamps_s)
    except InputError:
        # Numbers that do not add up to their times are some other signal.
        if source.role == "beats":
            raise
        return None
    return source.contents("list of intervals", beats_s=beats_s)
