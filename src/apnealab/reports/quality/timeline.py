"""Nights as bars over one time axis, in the form that an SVG draws."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from apnealab.core.recording import RESPIRATORY_KINDS, Array, Events, ratio, runs
from apnealab.io.assembly.coverage import Coverage
from apnealab.reports.page import COLOURS, percent
from apnealab.screening.screened_night import sensor_label

KEY = {
    "valid": COLOURS["blue"],
    "partly valid": COLOURS["sky"],
    "not valid": COLOURS["vermilion"],
    "scored": "#9fd5c3",
    "scored as awake": "#d9dfe5",
    "apnea or hypopnea": "#17222d",
}
_COLUMNS = 700
_TICKS_S = (5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200, 86400)
#: Scoring that lies beyond the signals is drawn, up to this share of the longest night.
_OVERHANG = 0.25


@dataclass(frozen=True)
class Bar:
    label: str
    note: str
    #: Each colour, with the SVG path of the columns that have it.
    paths: list[tuple[str, str]]


@dataclass(frozen=True, eq=False)
class Timeline:
    edges_s: Array
    #: The sensors that most nights have, and whether most are scored. A night gets a bar for each.
    usual: Sequence[str]
    scored: bool
    columns: int = _COLUMNS

    @classmethod
    def of(cls, nights: Sequence[Coverage], usual: Sequence[str], scored: bool) -> Timeline:
        longest_s = max((night.duration_s for night in nights), default=0.0)
        listed = [spans for night in nights for spans in (night.events, night.scored) if spans]
        first_s = min([0.0, *(spans.onset_s.min() for spans in listed)])
        last_s = max([longest_s, 1.0, *(spans.end_s.max() for spans in listed)])
        room_s = _OVERHANG * longest_s or np.inf
        edges_s = np.linspace(max(first_s, -room_s), min(last_s, longest_s + room_s), _COLUMNS + 1)
        return cls(edges_s, usual, scored)

    def column(self, time_s: float) -> float:
        return round(float(np.interp(time_s, self.edges_s[[0, -1]], (0, _COLUMNS))), 1)

    def ticks(self) -> list[tuple[float, str]]:
        length_s = self.edges_s[-1] - self.edges_s[0]
        step_s = next((step for step in _TICKS_S if length_s / step <= 12), _TICKS_S[-1])
        unit, unit_s = ("h", 3600) if step_s >= 1800 else ("min", 60) if step_s >= 60 else ("s", 1)
        times_s = np.arange(0, self.edges_s[-1], step_s)
        return [(self.column(time_s), f"{time_s / unit_s:g} {unit}") for time_s in times_s]

    def bars(self, night: Coverage) -> Iterator[Bar]:
        for name in dict.fromkeys([*self.usual, *night.valid]):
            if name not in night.valid:
                yield Bar(sensor_label(name), "none", [])
                continue
            yield self._bar(sensor_label(name), night, night.recorded[name], night.valid[name])
        if night.countable is not None:
            whole = Events.of(night.span_s[0], night.analysed_s, "other")
            yield self._bar("Countable", night, whole, night.countable)
        if night.scored is None or night.counted is None or night.events is None:
            yield from [Bar("Scoring", "none", [])] if self.scored else []
            return
        scored = self._seconds(night.scored)
        masks = {"scored as awake": scored > 0, "scored": self._seconds(night.counted) > 0.5 * scored}
        events = self._seconds(night.events.of_kind(*RESPIRATORY_KINDS)) > 0
        paths = [*_paths(masks), (KEY["apnea or hypopnea"], _path(events, top=0.55))]
        yield Bar("Scoring", _share(night, night.scored), paths)

    def _bar(self, label: str, night: Coverage, recorded: Events, valid: Events) -> Bar:
        recorded_s, valid_s = self._seconds(recorded), self._seconds(valid)
        masks = {"not valid": recorded_s > 0, "partly valid": valid_s > 0.5 * recorded_s}
        return Bar(label, _share(night, valid), _paths(masks | {"valid": valid_s > 0.95 * recorded_s}))

    def _seconds(self, spans: Events) -> Array:
        return spans.seconds_within(self.edges_s[:-1], self.edges_s[1:]).round(6)


def _share(night: Coverage, spans: Events) -> str:
    return percent(ratio(float(spans.seconds_within(*map(np.array, night.span_s))), night.analysed_s))


def _paths(masks: dict[str, Array]) -> list[tuple[str, str]]:
    """Later ones are painted over earlier ones."""
    return [(KEY[name], _path(mask)) for name, mask in masks.items()]


def _path(mask: Array, top: float = 0.0) -> str:
    spans = runs(mask, 1.0)
    pairs = zip(spans.onset_s, spans.end_s, strict=True)
    return "".join(f"M{start:g} {top:g}H{end:g}V1H{start:g}z" for start, end in pairs)
