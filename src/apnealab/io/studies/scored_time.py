"""Which time and which events of a clinic's scoring count. Window labels and the AHI both follow this."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from apnealab.core.recording import RESPIRATORY_KINDS, Array, Events, Recording, Stage, runs
from apnealab.detectors.detection import overlap, touching

#: A stretch this long at either end of a night, with nothing scored in it, is reported.
LONG_S = 3600.0
#: An AHI needs an hour, or a quarter of a recording that is shorter than four, and never less than this.
_LEAST_S = 180.0
_ENOUGH_S, _ENOUGH_SHARE = 3600.0, 0.25
#: A list of events has stopped, and not merely found nothing, if this many events are followed by a silence
#: of this share of the night, and of this many times the longest gap between them.
_STEADY_EVENTS, _SILENT_SHARE, _SILENT_GAPS = 20, 0.25, 4
#: A longer event is a slip in its duration, and says nothing about which others are the same event.
_LONGEST_EVENT_S = 300.0
#: This many events do not all begin and end on the borders of epochs by chance.
_EPOCH_S, _LEAST_MARKS = 30.0, 3
#: Times that were rounded fit shorter epochs too, but real events have breaths between them.
_SHORT_EPOCH_S = 10.0
#: Some lists end a minute at its 59th second.
_ROUNDING_S, _DRIFT = 1.01, 2e-4
#: A shorter gap in a recording is the rounding of its clocks.
_SHORTEST_GAP_S = 5.0


@dataclass(frozen=True, eq=False)
class Scoring:
    #: The time that the scorer saw, between lights-off and lights-on, without what is marked as unscored.
    scored: Events
    #: The gaps in the recording, which are not part of ``scored``.
    unrecorded: Events
    #: The AHI's denominator: ``scored`` without wake.
    counted: Events
    #: Whether the scoring tells wake from sleep.
    knows_sleep: bool
    #: The apneas and hypopneas of which some part is in ``counted``, each once.
    events: Events
    repeats: int
    #: The apneas and hypopneas that lie wholly in unscored time within the night.
    in_unscored: int
    #: Names that were not recognised, if no apnea or hypopnea was: they may be those.
    doubtful_names: Counter[str]
    #: There are arousals and no sign that anyone looked at the breathing, as in a scoring of the EEG alone.
    only_arousals: bool
    #: The least ``counted_s`` that gives an AHI.
    needed_s: float

    @property
    def marks_epochs(self) -> bool:
        """Whether the events are whole epochs or minutes, which say neither how many there were nor when."""
        return _on_grid(self.events, _EPOCH_S) or (_on_grid(self.events, _SHORT_EPOCH_S) and self._touch)

    @property
    def marks_runs(self) -> bool:
        """Whether such marks run together, so that one event may have two marks, or several events one."""
        return self.marks_epochs and (self._touch or bool(np.ptp(self.events.duration_s) > _EPOCH_S / 2))

    @property
    def _touch(self) -> bool:
        return bool((self.events.onset_s[1:] - self.events.end_s[:-1] < _ROUNDING_S).any())

    @property
    def counted_s(self) -> float:
        return float(self.counted.duration_s.sum())


def _on_grid(events: Events, epoch_s: float) -> bool:
    """Each is measured from the one before, since a correction of the clock's drift stretches the grid."""
    steps_s = np.append(np.diff(events.onset_s), events.duration_s)
    off_s = np.abs(steps_s - epoch_s * np.round(steps_s / epoch_s))
    lasting = (events.duration_s > epoch_s / 2).all()
    return len(events) >= _LEAST_MARKS and bool(lasting and (off_s < _ROUNDING_S + _DRIFT * steps_s).all())


def with_scorers_lights(recording: Recording) -> Recording:
    """The scorer's own marks bound the reference, even where they do not bound the analysis."""
    off_s, on_s = recording.scored_lights_s
    return replace(
        recording,
        lights_off_s=off_s if recording.lights_off_s is None else recording.lights_off_s,
        lights_on_s=on_s if recording.lights_on_s is None else recording.lights_on_s,
    )


def scoring_of(recording: Recording) -> Scoring:
    recording = with_scorers_lights(recording)
    listed = recording.events or Events.none()
    from_s, to_s = _night_s(recording)
    if (stages := recording.stages) is not None:
        seen = runs(np.isfinite(stages.values), stages.rate_hz, stages.start_s)
        wake = runs(stages.values == Stage.WAKE, stages.rate_hz, stages.start_s)
    else:
        stated_from_s = max(from_s, recording.scored_from_s or 0.0)
        first_s, last_s = _listed_span_s(listed, stated_from_s, to_s)
        # The sheet's word on where the night begins and ends outranks what the events suggest.
        seen = _span(
            first_s if recording.lights_off_s is None else stated_from_s,
            last_s if recording.lights_on_s is None else to_s,
        )
        wake = _marked(listed, "wake")
    unrecorded = overlap(
        _span(from_s, to_s), Events.joined([_gaps(recording), _marked(listed, "unrecorded")])
    )
    scored = overlap(seen, _span(from_s, to_s)).without(_marked(listed, "unscored")).without(unrecorded)
    counted = scored.without(wake)
    breathing = listed.of_kind(*RESPIRATORY_KINDS)
    once = breathing.where(~_repeated(breathing))
    unknown = () if len(breathing) else listed.details.get("unknown", ())
    return Scoring(
        scored=scored,
        unrecorded=unrecorded,
        counted=counted,
        knows_sleep=stages is not None or len(wake) > 0,
        events=touching(once, counted),
        repeats=len(breathing) - len(once),
        in_unscored=len(touching(once, _span(from_s, to_s))) - len(touching(once, scored)),
        doubtful_names=Counter(str(name) for name in unknown if name),
        only_arousals=set(listed.kind) - {"other"} == {"arousal"},
        needed_s=float(np.clip(_ENOUGH_SHARE * (to_s - from_s), _LEAST_S, _ENOUGH_S)),
    )


def _night_s(recording: Recording) -> tuple[float, float]:
    """Stages say how long the clinic's night was, even where the sensors stopped before it ended."""
    from_s, to_s = recording.span_s
    if (stages := recording.stages) is None:
        return from_s, to_s
    return (
        min(from_s, stages.start_s) if recording.lights_off_s is None else recording.lights_off_s,
        max(to_s, stages.end_s) if recording.lights_on_s is None else recording.lights_on_s,
    )


def _gaps(recording: Recording) -> Events:
    """When nothing was recorded. Scoring that carries on through that time was made on other signals."""
    if recording.recorded is None:
        return Events.none()
    gaps = _span(0.0, recording.duration_s).without(recording.recorded).lasting_at_least(_SHORTEST_GAP_S)
    # An epoch or an event can reach a little past the last whole record.
    inner = replace(gaps, onset_s=gaps.onset_s + 60, duration_s=gaps.duration_s - 120).lasting_at_least(1)
    if (stages := recording.stages) is not None:
        changes = Events.of(stages.times_s[1:][np.abs(np.diff(stages.values)) > 0], 0, "other")
        if len(touching(changes, inner)):
            return Events.none()
    breathing = (recording.events or Events.none()).of_kind(*RESPIRATORY_KINDS)
    usual = len(breathing) * inner.duration_s.sum() / max(recording.duration_s, 1.0)
    return Events.none() if len(touching(breathing, inner)) > usual / 2 else gaps


def _listed_span_s(events: Events, from_s: float, to_s: float) -> tuple[float, float]:
    """A list of events does not say where the scorer stopped, but a steady one that breaks off shows it."""
    inside = events.starting_between(from_s, to_s)
    if len(inside) < _STEADY_EVENTS:
        return from_s, to_s
    first_s, last_s, gaps_s = inside.onset_s[0], inside.onset_s[-1], np.diff(inside.onset_s)
    silence_s = max(LONG_S, _SILENT_SHARE * (to_s - from_s), _SILENT_GAPS * gaps_s.max())
    # The time between two events is added once, since n events span only n - 1 such gaps.
    if to_s - inside.end_s.max() >= silence_s:
        to_s = max(inside.end_s.max(), last_s + gaps_s.mean() - min(first_s - from_s, gaps_s.mean() / 2))
    if first_s - from_s >= silence_s:
        from_s = first_s - gaps_s.mean() + min(to_s - last_s, gaps_s.mean() / 2)
    return float(from_s), float(to_s)


def _marked(events: Events, subtype: str) -> Events:
    """Scoring without stages can still mark stretches as wake, unscored or unrecorded."""
    others = events.of_kind("other")
    return others.where(others.details.get("subtype", np.full(len(others), "")) == subtype)


def _repeated(events: Events) -> Array:
    """Nobody has two apneas at once, so one that lies mostly under another was listed twice."""
    repeated = np.zeros(len(events), bool)
    lengths_s = np.where(events.duration_s > _LONGEST_EVENT_S, 1.0, np.maximum(events.duration_s, 1.0))
    kept_end_s, kept_s = -np.inf, 0.0
    for index, (onset_s, length_s) in enumerate(
        zip(events.onset_s.tolist(), lengths_s.tolist(), strict=True)
    ):
        if min(kept_end_s - onset_s, length_s) > min(length_s, kept_s) / 2:
            repeated[index] = True
        else:
            kept_end_s, kept_s = onset_s + length_s, length_s
    return repeated


def _span(from_s: float, to_s: float) -> Events:
    return Events.of(from_s, to_s - from_s, "other") if to_s > from_s else Events.none()
