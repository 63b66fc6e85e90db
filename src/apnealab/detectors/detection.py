"""What a detector returns, and the arithmetic of spans that several share."""

from dataclasses import dataclass, replace

import numpy as np

from apnealab.core.recording import Array, Events, Signal, runs


class Unavailable(Exception):
    """A detector has nothing to work on. The message says why, as a sentence."""


@dataclass(frozen=True, eq=False)
class Detection:
    events: Events
    #: The signal that was searched, a value a second, with NaN where no event could have been found.
    searched: Signal

    def per_hour(self, events: Events | None = None) -> float:
        """The rate of these events, or of all, in the time that was searched."""
        return 3600 * len(self.events if events is None else events) / self.searched.valid_s

    def within_searched(self) -> "Detection":
        """Without the events that start in time which a rate's denominator leaves out."""
        inside = np.isfinite(self.searched.at(self.events.onset_s + 1e-6))
        return replace(self, events=self.events.where(inside))


def merged(events: Events, gap_s: float) -> Events:
    """Events that are less than ``gap_s`` apart, made one."""
    if not len(events):
        return events
    end_s = np.maximum.accumulate(events.end_s)
    first = np.append(True, events.onset_s[1:] - end_s[:-1] >= gap_s - 1e-9)
    onset_s = events.onset_s[first]
    return Events.of(onset_s, end_s[np.roll(first, -1)] - onset_s, events.kind[first])


def touched(signal: Signal, events: Events) -> Array:
    """Whether any event overlaps each sample's step."""
    return events.seconds_within(signal.times_s, signal.times_s + 1 / signal.rate_hz) > 1e-6


def only_where(signal: Signal, keep: Array) -> Signal:
    return replace(signal, values=np.where(keep, signal.values, np.nan))


def shared_with(signal: Signal, other: Signal) -> Signal:
    """``signal``, with NaN wherever ``other`` is missing."""
    return only_where(signal, np.isfinite(other.at(signal.times_s + 0.5 / signal.rate_hz)))


def in_blocks(values: Array, size: int) -> Array:
    """A row for each whole block of ``size`` values."""
    return values[: len(values) // size * size].reshape(-1, size)


def overlap(spans: Events, others: Events) -> Events:
    """The parts of ``spans`` that are under any of ``others``."""
    return spans.without(spans.without(others))


def touching(events: Events, spans: Events) -> Events:
    """The events of which some part is under ``spans``."""
    until_s = np.maximum(events.end_s, events.onset_s + 0.01)
    return events.where(spans.seconds_within(events.onset_s, until_s) > 1e-4)


def valid_spans(signal: Signal) -> Events:
    return runs(np.isfinite(signal.values), signal.rate_hz, signal.start_s)
