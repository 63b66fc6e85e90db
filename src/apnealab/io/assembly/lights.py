"""A sheet's lights and offsets, held against the night that they are meant for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime, time

from apnealab.core.errors import InputError
from apnealab.core.recording import Recording
from apnealab.io.assembly.alignment import passed_change_s, seconds_after
from apnealab.io.readers.parsing.source import scoring_end_s
from apnealab.io.readers.parsing.times.clock import DAY_S, HOUR_S, NO_DATE, Basis, Clock, spoken
from apnealab.io.readers.parsing.times.day_numbers import SPREADSHEET_DAYS, moment_of
from apnealab.io.studies.sheet import Row
from apnealab.io.studies.sheet_cells import Moment

#: Sensors start late and stop early, so the lights may lie outside the files. Beyond this they get a warning,
#: and they are refused if they also lie further apart than any time in bed.
_OUTSIDE_S, _LONGEST_NIGHT_S = HOUR_S, 14 * HOUR_S
#: Of the recording. Minutes that are read as seconds leave a sixtieth.
_DOUBTFUL_SHARE, _LEAST_SHARE = 1 / 4, 1 / 30
#: The day numbers from 2000 on. As seconds they are over ten hours.
_RECENT_DAYS = (36_526, SPREADSHEET_DAYS[1])
_LONG_OFFSET_S = 6 * HOUR_S


def with_lights(recording: Recording, row: Row, origin: Clock | None) -> tuple[Recording, list[str]]:
    """The recording between the sheet's lights, and the doubts about them."""
    end_s = max(recording.duration_s, scoring_end_s(recording))
    middle_s = (recording.duration_s or end_s) / 2
    given = {"lights_off": row.lights_off, "lights_on": row.lights_on}
    off, on = (_without_day_number(name, moment, origin, end_s) for name, moment in given.items())
    off_s = _seconds("lights_off", off, origin, min(middle_s, DAY_S / 2))
    on_s = _seconds("lights_on", on, origin, middle_s if off_s is None else off_s + DAY_S / 2)
    lit = replace(
        recording,
        lights_off_s=recording.lights_off_s if off_s is None else off_s,
        lights_on_s=recording.lights_on_s if on_s is None else on_s,
    )
    if not recording.duration_s:
        return lit, []
    shown = ["not given" if s is None else f"at {s:.0f} s" for s in (lit.lights_off_s, lit.lights_on_s)]
    both, whole = f"lights_off ({shown[0]}) and lights_on ({shown[1]})", f"{recording.duration_s:.0f} s"
    kept_s = lit.span_s[1] - lit.span_s[0]
    if kept_s <= 0:
        raise InputError(f"{both} leave nothing of a recording of {whole}.")
    advice = "Check their dates, and that a number is seconds from the recording's start."
    from_s, to_s = off_s or 0.0, end_s if on_s is None else on_s
    outside_s = max(-from_s, to_s - end_s)
    if outside_s > _OUTSIDE_S and to_s - from_s > _LONGEST_NIGHT_S:
        raise InputError(f"{both} span {spoken(to_s - from_s)}, around a recording of {whole}. {advice}")
    doubts = list(_times_without_colons(given, origin, end_s))
    if outside_s > _OUTSIDE_S:
        doubts.append(f"{both} reach {spoken(outside_s)} beyond a recording of {whole}. {advice}")
    if (off_s, on_s) != (None, None) and kept_s < _DOUBTFUL_SHARE * recording.duration_s:
        doubts.append(f"{both} leave only {spoken(kept_s)} of a recording of {whole}. {advice}")
        if isinstance(on, float) and on < _LEAST_SHARE * recording.duration_s:
            raise InputError(doubts[-1])
    return lit, doubts


def _without_day_number(
    name: str, moment: Moment | None, origin: Clock | None, end_s: float
) -> Moment | None:
    """A number is a spreadsheet's date if it is this night's date, or too large for this night's seconds."""
    if not isinstance(moment, float) or not SPREADSHEET_DAYS[0] < moment < SPREADSHEET_DAYS[1]:
        return moment
    date, start = moment_of(moment), origin.known_start if origin else None
    is_this_night = start is not None and -DAY_S < (date - start).total_seconds() < end_s + DAY_S
    if is_this_night and moment % 1:
        return date
    # A whole number may be a date that has lost its time, so it is not taken for midnight.
    if is_this_night or moment > max(_RECENT_DAYS[0], end_s + _OUTSIDE_S):
        raise InputError(
            f"{name} is {moment:.10g}, likely a spreadsheet's day number for {date:%Y-%m-%d %H:%M}. "
            "Write a clock time such as 23:15, or seconds from the recording's start."
        )
    return moment


def _times_without_colons(
    given: Mapping[str, Moment | None], origin: Clock | None, end_s: float
) -> Iterator[str]:
    """Such as 2315. Round numbers of seconds are too common to doubt."""
    for (name, moment), edge_s in zip(given.items(), (0.0, end_s), strict=True):
        if isinstance(moment, float) and moment.is_integer() and origin and origin.basis is not Basis.UTC:
            hours, minutes = divmod(int(moment), 100)
            if 0 < hours < 24 and minutes < 60 and (hours > 18 or moment % 30):
                meant = time(hours, minutes)
                if abs((_seconds(name, meant, origin, edge_s) or 0.0) - edge_s) < _OUTSIDE_S:
                    yield f"{name} is taken as {moment:.0f} s. If it is a clock time, write {meant:%H:%M}."


def _seconds(name: str, moment: Moment | None, origin: Clock | None, expected_s: float) -> float | None:
    if not isinstance(moment, time | datetime):
        return moment
    if origin is None or origin.basis is Basis.UTC:
        raise InputError(
            f"{name} is a clock time, but no file gives the local time. Write it as seconds from the start"
            f"{', or set timezone in params.yaml' if origin else ''}."
        )
    clock = (
        Clock(moment)
        if isinstance(moment, datetime)
        else Clock(datetime.combine(NO_DATE, moment), Basis.TIME_OF_DAY)
    )
    shown_s = seconds_after(origin, clock, expected_s)
    return shown_s - (passed_change_s(origin, shown_s, origin.change) if origin.change else 0.0)


def refuse_distant_offsets(row: Row, placed: Mapping[str, Recording]) -> None:
    """A clock time or a day number in place of an offset moves a file out of the night."""
    ends_s = {column: max(part.duration_s, scoring_end_s(part)) for column, part in placed.items()}
    for column, offset_s in row.offsets_s.items():
        others_s = [end_s for other, end_s in ends_s.items() if other != column]
        if column in placed and others_s and offset_s > max(_LONG_OFFSET_S, *others_s):
            raise InputError(
                f"{column}_offset_s is {spoken(offset_s)}, which puts that file after the end of the others. "
                "Give the seconds from time 0 to its start, and not a clock time or a date."
            )
