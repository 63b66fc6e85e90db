"""From a model's scores for each moment to apneas and hypopneas, and those against the scored events."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from apnealab.core.recording import EVENT_CLASSES, Array, Events, ratio, runs
from apnealab.detectors.detection import touching
from apnealab.features.moments import STEP_S
from apnealab.metrics.detection import score_night
from apnealab.metrics.event_scores import NIGHT_COUNTS
from apnealab.metrics.matching import f1_of, matches
from apnealab.models.datasets.dataset import Dataset
from apnealab.signals.window_maths import blurred

#: An event lasts 10 s, so it covers the middles of at least this many moments.
_LEAST_STEPS = 3
#: The scores are smoothed over about this many moments, so that one stray score neither makes nor splits an
#: event.
_SMOOTHING_STEPS = 1.0
#: The thresholds tried leave these shares of the time below them. A model's scores need not be probabilities.
_RANKS = np.linspace(0.3, 0.99, 47)
COLUMNS = ["recording", "onset_s", "duration_s", "kind", "probability"]


def decode(scores: Array, start_s: float, threshold: float) -> Events:
    """``scores`` has a row for each of a night's moments, a column for each class, and NaN without signal."""
    likely = _likelihood(scores)
    steps = _steps_above(likely, threshold)
    firsts, lasts = steps.onset_s.astype(int), steps.end_s.astype(int)
    totals = np.vstack([np.zeros(4), np.nancumsum(np.column_stack([likely, scores]), axis=0)])
    means = (totals[lasts] - totals[firsts]) / steps.duration_s[:, None]
    kinds = np.array(EVENT_CLASSES[1:], object)[means[:, 2:].argmax(axis=1)]
    return Events.of(start_s + STEP_S * firsts, STEP_S * steps.duration_s, kinds, probability=means[:, 0])


def _likelihood(scores: Array) -> Array:
    return blurred(1 - scores[:, 0], _SMOOTHING_STEPS)


def _steps_above(likely: Array, threshold: float) -> Events:
    return runs(likely > threshold, 1.0).lasting_at_least(_LEAST_STEPS)


@dataclass(frozen=True, eq=False)
class _Night:
    name: str
    #: The places of its moments in ``Dataset.windows``, in order of time.
    places: Array
    start_s: float
    #: The time that the scorer counted, and the events in it.
    counted: Events
    reference: Events


def _nights(data: Dataset) -> Iterator[_Night]:
    assert data.events is not None
    onsets_s, scored = data.windows["onset_s"].to_numpy(), data.events.groupby("recording").indices
    for name, places in data.windows.groupby("recording", sort=False).indices.items():
        places = places[np.argsort(onsets_s[places], kind="stable")]
        start_s, events = float(onsets_s[places[0]]), data.events.iloc[scored.get(name, [])]
        counted = runs(places < len(data.rows), 1 / STEP_S, start_s)
        yield _Night(str(name), places, start_s, counted, touching(_events_of(events), counted))


def _events_of(table: pd.DataFrame) -> Events:
    return Events.of(*(table[name].to_numpy() for name in ("onset_s", "duration_s", "kind")))


def _with_signal(data: Dataset, scores: Array) -> Array:
    return np.where(data.windows_with_signal[:, None], scores, np.nan)


def best_threshold(data: Dataset, scores: Array) -> float:
    """The one with the highest one-to-one F1.

    ``scores`` are inner predictions for all of ``data.windows``.
    """
    scores = _with_signal(data, scores)
    nights = [(night, _likelihood(scores[night.places])) for night in _nights(data)]
    known = np.concatenate([likely[np.isfinite(likely)] for _, likely in nights])
    if not len(known):
        return 0.5
    thresholds = np.unique(np.quantile(known, _RANKS))
    counts = np.zeros((len(thresholds), 3))
    for night, likely in nights:
        for row, threshold in zip(counts, thresholds, strict=True):
            steps = _steps_above(likely, threshold)
            found = Events.of(night.start_s + STEP_S * steps.onset_s, STEP_S * steps.duration_s, "other")
            found = touching(found, night.counted)
            row += len(matches(night.reference, found)[0]), len(night.reference), len(found)
    f1 = np.nan_to_num(f1_of(counts))
    # Of several that are equal, the middle leaves a new person most room on both sides.
    return float(np.mean(thresholds[f1 == f1.max()][[0, -1]]))


def found_events(data: Dataset, scores: Array, threshold: float) -> dict[str, Events]:
    """By recording, over the whole night. Neither its labels nor where they are missing moves an event."""
    scores = _with_signal(data, scores)
    return {night.name: decode(scores[night.places], night.start_s, threshold) for night in _nights(data)}


def chance_events(data: Dataset) -> dict[str, Events]:
    """Events at even intervals, as often and as long as the other people's are, whatever the signals say."""
    assert data.events is not None
    subjects = data.rows.groupby("recording")["subject"].first()
    moments, owners = data.rows["subject"].value_counts(), data.events["recording"].map(subjects)
    found = {}
    for night in _nights(data):
        others = data.events[owners != subjects[night.name]]
        every_s = ratio(STEP_S * (moments.sum() - moments[subjects[night.name]]), len(others))
        if not len(others):
            found[night.name] = Events.of([], [], [], probability=[])
            continue
        # Multiples of the golden ratio place each event in its slot, in step with no rhythm of the night.
        slots = np.arange(int(STEP_S * len(night.places) / every_s))
        length_s = others["duration_s"].median()
        onsets_s = night.start_s + every_s * slots + max(every_s - length_s, 0) * (slots * 0.618034 % 1)
        found[night.name] = Events.of(onsets_s, length_s, others["kind"].mode()[0], probability=np.nan)
    return found


def tables_of(data: Dataset, found: Mapping[str, Events]) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Each night's counts against the scoring, its AHI beside the scored one, and the events themselves."""
    people = data.rows.drop_duplicates("recording").set_index("recording")
    counts, estimates, listed = [], [], []
    for night in _nights(data):
        events, names = found[night.name], {"recording": night.name, "subject": people["subject"][night.name]}
        counted_s, span_s = (
            night.counted.duration_s.sum(),
            (night.counted.onset_s[0], night.counted.end_s[-1]),
        )
        scores = score_night(
            night.reference, touching(events, night.counted), counted_s, counted_s, span_s=span_s
        )
        counts.append(names | {name: scores[name] for name in NIGHT_COUNTS})
        # As in a new night, the count knows nothing of which time was scored as sleep.
        ahi = ratio(3600 * len(events), STEP_S * data.windows_with_signal[night.places].sum())
        estimates.append(names | {"truth": people["ahi"][night.name], "prediction": ahi})
        listed.append(events_table(night.name, events))
    return pd.DataFrame(counts), pd.DataFrame(estimates).dropna(), pd.concat(listed, ignore_index=True)


def events_table(recording: str, events: Events) -> pd.DataFrame:
    values = (recording, events.onset_s, events.duration_s, events.kind, events.details["probability"])
    return pd.DataFrame(dict(zip(COLUMNS, values, strict=True))).astype({"recording": "str", "kind": "str"})
