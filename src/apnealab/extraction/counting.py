"""A night's detections beside its scoring: the indices of each, and how well they agree.

The detectors never see the scoring. It enters here, to say which time was sleep and which was scored.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from apnealab.core.recording import Events, Recording, Signal, ratio
from apnealab.detectors.detection import overlap, touching, valid_spans
from apnealab.detectors.movement import SUPINE
from apnealab.extraction import Extraction
from apnealab.io.readers.parsing.times.clock import spoken
from apnealab.io.studies import reference
from apnealab.io.studies.scored_time import scoring_of
from apnealab.metrics.detection import score_night
from apnealab.metrics.indices import INDICES, night_indices

#: What can be said of a night whose hypopneas are unknown.
_OF_APNEAS = ("hours", "apnea_index", "obstructive_index", "central_index", "mixed_index", "mean_apnea_s")


@dataclass(frozen=True)
class Count:
    """Each of ``INDICES`` is NaN where the night cannot give it."""

    indices: dict[str, float] = field(default_factory=lambda: dict.fromkeys(INDICES, math.nan))
    #: ``sleep`` or ``monitoring``: what the rates are per hour of.
    denominator: str | None = None
    #: Why there is no AHI.
    reason: str | None = None


def counted(recording: Recording, found: Extraction) -> Count:
    """From the detector ``aasm``, in the time that it could search and that was not scored as wake."""
    if (test := found.home_test) is None:
        return Count(reason=found.notes.get("aasm"))
    scoring, time = scoring_of(recording), valid_spans(test.searched)
    if scoring.knows_sleep:
        time = overlap(time, scoring.counted)
    if (time_s := float(time.duration_s.sum())) < scoring.needed_s:
        what = "sleep" if scoring.knows_sleep else "the night"
        amount = f"Only {spoken(time_s)}" if time_s else "None"
        return Count(
            reason=f"{amount} of {what} can be scored, and an index needs {spoken(scoring.needed_s)}."
        )
    indices = _indices(touching(test.events, time), time, recording, found)
    if test.incomplete:
        known = () if test.from_belts else _OF_APNEAS
        indices = {name: value if name in known else math.nan for name, value in indices.items()}
    return Count(indices, "sleep" if scoring.knows_sleep else "monitoring", test.incomplete)


def scored(recording: Recording, found: Extraction) -> dict[str, float]:
    """The same indices of the reference's events."""
    if reference.why_no_ahi(recording):
        return Count().indices
    scoring = scoring_of(recording)
    if not recording.events_placed:
        return night_indices(scoring.events, scoring.counted, None, None, None)
    return _indices(scoring.events, scoring.counted, recording, found)


def _indices(events: Events, time: Events, recording: Recording, found: Extraction) -> dict[str, float]:
    position = found.traces.get("position")
    if position is not None:
        position = replace(
            position, values=np.where(np.isnan(position.values), np.nan, position.values == SUPINE)
        )
    spo2 = found.traces.get("spo2_percent") if "desaturations" in found.events else None
    return night_indices(events, time, position, recording.stages, spo2)


def agreement(recording: Recording, events: Events, searched: Signal, tells_kinds: bool) -> dict[str, float]:
    """A detector's counts against the scoring, in the time that the AHI counts.

    A scored event that falls in a sensor's dropout counts as missed. Both rates are taken over the same time:
    the part that the detector could search.
    """
    span_s = reference.scored_span_s(recording)
    time, truth = scoring_of(recording).counted, reference.counted_events(recording)
    snores = (recording.events or Events.none()).of_kind("snore")
    snores = replace(snores, details={"subtype": np.full(len(snores), "", object)})
    detected = touching(events.starting_between(*span_s), time)
    listed = Events.joined([truth, snores]).starting_between(*span_s)
    counts = score_night(listed, detected, tells_kinds=tells_kinds, span_s=span_s)
    hours = float(overlap(time, valid_spans(searched)).duration_s.sum()) / 3600
    return counts | {
        "reference_per_hour": ratio(int(np.isfinite(searched.at(truth.onset_s)).sum()), hours),
        "detected_per_hour": ratio(len(detected), hours),
    }
