"""Silence events by sample entropy (Castillo-Escario, Ferrer-Lluis, Montserrat and Jané, 2019)."""

import math
from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from apnealab.core.recording import Array, Events, Signal, runs
from apnealab.detectors.detection import merged
from apnealab.detectors.faint_breaths import event_kind
from apnealab.detectors.oral import is_oral
from apnealab.settings.methods import EntropySettings
from apnealab.signals.audio_pass import Request
from apnealab.signals.filters import KERNEL_REACH_S, band_passed_without_hum
from apnealab.signals.resampling import StreamBuffer
from apnealab.signals.sample_entropy import sample_entropies

#: Less valid sound than this cannot hold both an event and the breathing that it is judged against.
MIN_SEGMENT_S = 20.0
_PIECE = 1 << 16
_TILE_S = 120
Span = tuple[float, float]


def whole_night_segments(span_s: Span, settings: EntropySettings) -> list[Span]:
    """Consecutive segments. A remainder of under half a segment joins the last."""
    count = max(1, round((span_s[1] - span_s[0]) / settings.segment_s))
    edges = [span_s[0] + settings.segment_s * index for index in range(count)] + [span_s[1]]
    return [(edges[index], edges[index + 1]) for index in range(count)]


def guided_segments(desaturations: Events, settings: EntropySettings) -> list[Span]:
    """From before each desaturation to its end, with overlapping ones joined while they fit a segment."""
    segments: list[Span] = []
    for from_s, to_s in zip(desaturations.onset_s - settings.lead_s, desaturations.end_s, strict=True):
        if segments and from_s <= segments[-1][1] and to_s - segments[-1][0] <= settings.segment_s:
            segments[-1] = (segments[-1][0], to_s)
        else:
            segments.append((from_s, min(to_s, from_s + settings.segment_s)))
    return segments


def below_threshold(entropy: Array, settings: EntropySettings) -> Array:
    """Steps 2 and 3: which of a segment's windows are quiet."""
    valid = entropy[np.isfinite(entropy)]
    if not len(valid):
        return np.zeros(len(entropy), bool)
    floor, threshold = np.percentile(valid, [settings.floor_percentile, settings.threshold_percentile])
    return entropy - floor < max(threshold - floor, settings.min_threshold)


def candidates(quiet: Signal, settings: EntropySettings) -> Events:
    """Steps 4 and 5: the quiet runs of an event's length, with near neighbours merged."""
    found = runs(quiet.values, quiet.rate_hz, quiet.start_s)
    shortest_s, longest_s = settings.duration_s
    fitting = (found.duration_s > shortest_s + 1e-9) & (found.duration_s < longest_s - 1e-9)
    return merged(found.where(fitting), settings.merge_gap_s)


def confirmed(events: Events, desaturations: Events, settings: EntropySettings) -> Events:
    """Step 6: the events that a desaturation follows."""

    def within(times_s: Array, offsets_s: tuple[float, float]) -> Array:
        from_s, to_s = events.onset_s[:, None] + offsets_s[0], events.end_s[:, None] + offsets_s[1]
        return (times_s >= from_s) & (times_s <= to_s)

    starts = within(desaturations.onset_s, settings.desaturation_start_s)
    nadirs = within(desaturations.details["nadir_s"], settings.desaturation_nadir_s)
    return events.where((starts & nadirs).sum(axis=1) > 0)


def _deviation(samples: Array) -> float:
    """The standard deviation of the valid samples, summed in pieces that stay in the processor's cache."""
    sums = np.zeros(3)
    for at in range(0, len(samples), _PIECE):
        piece = samples[at : at + _PIECE]
        piece = piece[np.isfinite(piece)].astype(float)
        sums += len(piece), piece.sum(), np.square(piece).sum()
    _, mean, mean_square = sums / sums[0]
    return math.sqrt(max(mean_square - mean**2, 0))


class SilenceSearch:
    """Prepares a night's sound once for the unguided detector and, with ``desaturations``, the guided one."""

    def __init__(
        self, span_s: Span, excluded: Events, settings: EntropySettings, desaturations: Events | None = None
    ) -> None:
        self.span_s, self.settings, self._excluded = span_s, settings, excluded
        self._buffer = StreamBuffer(settings.rate_hz)
        #: The two detectors mostly agree on an event's span, and judging it is the costliest step.
        self._judged: dict[Span, Events] = {}
        self.finders = {"entropy": SilenceFinder(self)}
        if desaturations is not None:
            self.finders["entropy_guided"] = SilenceFinder(self, desaturations)

    def requests(self) -> list[Request]:
        def request(at_s: float) -> Request:
            from_s, to_s = at_s - KERNEL_REACH_S, at_s + _TILE_S + KERNEL_REACH_S
            return Request(from_s, to_s, self.settings.rate_hz, partial(self._hear, at_s), in_background=True)

        return [request(at_s) for at_s in np.arange(*self.span_s, _TILE_S)]

    def finish(self) -> None:
        for finder in self.finders.values():
            finder.advance(math.inf)

    def sound(self, from_s: float, to_s: float) -> Signal:
        return self._buffer.copy(from_s - self.span_s[0], to_s - self.span_s[0]).shifted(self.span_s[0])

    def judged(self, from_s: float, to_s: float) -> Events:
        """The event of this span, with its kind."""
        if (from_s, to_s) not in self._judged:
            sound = self.sound(from_s, to_s)
            kind = event_kind(sound, self.settings.breaths)
            oral = is_oral(sound, self.settings.oral) if kind == "hypopnea" else np.nan
            self._judged[from_s, to_s] = Events.of(from_s, to_s - from_s, kind, oral=oral)
        return self._judged[from_s, to_s]

    def _hear(self, at_s: float, sound: Signal) -> None:
        settings = self.settings
        sound = band_passed_without_hum(sound, settings.band_hz, settings.filter_order, settings.mains_hz)
        for from_s, to_s in zip(self._excluded.onset_s, self._excluded.end_s, strict=True):
            if from_s < sound.end_s and to_s > sound.start_s:
                sound.between(from_s, to_s).values[:] = np.nan
        first = round((at_s - sound.start_s) * sound.rate_hz)
        self._buffer.append(sound.values[first : first + _TILE_S * settings.rate_hz])
        needed_s = min(finder.advance(at_s + _TILE_S) for finder in self.finders.values())
        self._buffer.forget_before(needed_s - self.span_s[0])


class SilenceFinder:
    """Searches a night's segments in order. With ``desaturations`` it is the guided detector.

    Every segment marks its quiet windows on one grid for the whole night, and events are read off that grid
    once no later segment can change them. An event across a seam, or in two overlapping segments, is thus
    found once and whole.
    """

    def __init__(self, search: SilenceSearch, desaturations: Events | None = None) -> None:
        span_s, settings = search.span_s, search.settings
        self._search, self._span_s, self._settings = search, span_s, settings
        self._desaturations = desaturations
        self._segments = deque(
            whole_night_segments(span_s, settings)
            if desaturations is None
            else guided_segments(desaturations, settings)
        )
        self._size = round(settings.window_s * settings.rate_hz)
        self._hop = max(1, round(self._size * (1 - settings.overlap)))
        # A window stands for the hop at its centre.
        rate_hz = settings.rate_hz / self._hop
        start_s = span_s[0] + (self._size - self._hop) / 2 / settings.rate_hz
        length_s = span_s[1] - span_s[0]
        #: Each window's sample entropy.
        self.entropy = Signal(np.full(math.ceil(length_s * rate_hz), np.nan), rate_hz, start_s)
        #: 1 for each window of oral breathing, and 0 for nasal. The guided detector leaves it missing.
        oral_s = settings.oral.window_s
        self.oral = Signal(np.full(math.ceil(length_s / oral_s), np.nan), 1 / oral_s, span_s[0])
        self._quiet = replace(self.entropy, values=np.zeros(len(self.entropy.values), bool))
        self._found: list[Events] = []

    @property
    def events(self) -> Events:
        return Events.joined(self._found) if self._found else Events.of([], [], [], oral=np.empty(0))

    def advance(self, prepared_s: float) -> float:
        """Searches the segments that end by this time. Returns the time from which it still needs sound."""
        while self._segments and self._segments[0][1] <= prepared_s:
            sound = self._search.sound(*self._segments.popleft())
            if sound.valid_s >= MIN_SEGMENT_S:
                self._mark_quiet(sound)
                if self._desaturations is None:
                    self._mark_oral(sound)
        return self._settle(min((from_s for from_s, _ in self._segments), default=math.inf))

    def _mark_quiet(self, sound: Signal) -> None:
        settings = self._settings
        tolerance = settings.tolerance_sd * _deviation(sound.values)
        offset = round((sound.start_s - self._span_s[0]) * sound.rate_hz)
        first = math.ceil(offset / self._hop)
        # The last windows are moved back into the segment, so that the next one follows without a hole.
        starts = np.arange(first * self._hop - offset, len(sound.values), self._hop)
        starts = np.minimum(starts[: len(self.entropy.values) - first], len(sound.values) - self._size)
        entropy = sample_entropies(sound.values, starts, self._size, tolerance, settings.template_samples)
        self.entropy.values[first : first + len(entropy)] = np.where(np.isinf(entropy), np.nan, entropy)
        self._quiet.values[first : first + len(entropy)] |= below_threshold(entropy, settings)

    def _mark_oral(self, sound: Signal) -> None:
        windows = self.oral.between(sound.start_s, sound.end_s)
        for index, from_s in enumerate(windows.times_s):
            part = sound.between(from_s, from_s + self._settings.oral.window_s)
            windows.values[index] = is_oral(part, self._settings.oral) if part.duration_s >= 1 else np.nan

    def _settle(self, open_s: float) -> float:
        """Judges the events that no segment from ``open_s`` can change. Returns where others may start."""
        settings, events = self._settings, candidates(self._quiet, self._settings)
        # A run that is still growing may yet become a candidate, and merge with the one before it.
        safe_s = open_s - settings.duration_s[1] - settings.merge_gap_s - settings.window_s
        # A chain of candidates could go on merging all night, and its sound cannot be held for that long.
        settled = (events.end_s < safe_s) | (events.onset_s < min(open_s - settings.segment_s, safe_s))
        needed_s = events.onset_s[~settled].min(initial=safe_s)
        events = events.where(settled)
        for from_s, to_s in zip(events.onset_s, events.end_s, strict=True):
            self._quiet.between(from_s, to_s).values[:] = False
        if self._desaturations is not None:
            events = confirmed(events, self._desaturations, settings)
        self._found += map(self._search.judged, events.onset_s, events.end_s)
        return float(needed_s)
