"""The JSON scoring of a data set of phone audio on ScienceDB. Times are seconds since a midnight."""

from __future__ import annotations

import json
import re
from datetime import timedelta
from typing import Any

import numpy as np

from apnealab.core.recording import Array, Events
from apnealab.io.readers.parsing.scored.names import interpret
from apnealab.io.readers.parsing.source import Contents, Source
from apnealab.io.readers.parsing.times.clock import DAY_S, NO_DATE, Basis, Clock

MAX_BYTES = 20_000_000
#: The published files misspell it.
_ONSET_KEYS = ("evnet_start", "event_start")
_DIGITS = re.compile(r"[0-9]+(\.[0-9]+)?")


def read(source: Source) -> Contents | None:
    opening = "".join(source.first_lines).lstrip()
    if re.match(r"\[\s*\{", opening):
        raise source.error("is a JSON list, and the only JSON that is read is ScienceDB's. Save it as CSV.")
    if not opening.startswith("{"):
        return None
    scoring = _parse(source)
    if not ("record_start" in scoring and isinstance(scoring.get("events"), list)):
        raise source.error('is JSON without the "record_start" and "events" of ScienceDB\'s scoring.')
    events, awake = scoring["events"], scoring.get("awake_intervals") or []
    if not all(isinstance(event, dict) for event in events):
        raise source.error('has an entry under "events" that is not an object.')
    if not (isinstance(awake, list) and all(isinstance(pair, list) and len(pair) == 2 for pair in awake)):
        raise source.error('has an entry under "awake_intervals" that is not a start and an end.')
    start_s = float(_seconds(source, "record_start", [scoring["record_start"]])[0])
    stated = [next((event[key] for key in _ONSET_KEYS if key in event), None) for event in events]
    fields = interpret(
        source,
        _since(start_s, _seconds(source, "evnet_start", stated)),
        _seconds(source, "event_duration", [event.get("event_duration", 0.0) for event in events]),
        [str(event.get("event_type", ""))[:100] for event in events],
    )
    edges_s = _since(start_s, _seconds(source, "awake_intervals", [edge for pair in awake for edge in pair]))
    if (edges_s[1::2] < edges_s[::2]).any():
        raise source.error('has an entry under "awake_intervals" that ends before it begins.')
    # The file names no stage for the time between its events, so wake is a mark and not a hypnogram.
    wake = Events.of(edges_s[::2], edges_s[1::2] - edges_s[::2], "other", subtype="wake", unknown="")
    fields["events"] = Events.joined([fields.get("events", Events.none()), wake])
    clock = Clock(NO_DATE + timedelta(seconds=start_s % DAY_S), Basis.TIME_OF_DAY)
    return source.contents("ScienceDB JSON", clock, **fields)


def _parse(source: Source) -> dict[str, Any]:
    if source.size > MAX_BYTES:
        raise source.error(f"is larger than {MAX_BYTES // 10**6} MB, the limit for JSON.")
    try:
        return dict(json.loads("".join(source.lines()), parse_int=float))
    except RecursionError:
        raise source.error("is JSON that is nested too deeply to be scoring.") from None
    except ValueError as error:
        raise source.error(f"is not well-formed JSON: {error}.") from error


def _seconds(source: Source, key: str, values: list[Any]) -> Array:
    for value in values:
        is_number = isinstance(value, float) or (isinstance(value, str) and _DIGITS.fullmatch(value))
        if not (is_number and 0 <= float(value) < 365 * DAY_S):
            raise source.error(f'has {str(value)[:60]} under "{key}", which is not a number of seconds.')
    return np.array(values, float)


def _since(start_s: float, times_s: Array) -> Array:
    """A time far before the start has begun again from midnight."""
    return np.where(times_s < start_s - DAY_S / 2, times_s + DAY_S, times_s) - start_s
