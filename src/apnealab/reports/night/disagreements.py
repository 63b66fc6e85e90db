"""Where the counted events and the scorer's differ."""

import numpy as np

from apnealab.core.recording import Array, Events, Recording, Signal, runs
from apnealab.io.studies.reference import counted_events
from apnealab.io.studies.scored_time import scoring_of
from apnealab.metrics.matching import matches

MISSED, EXTRA, OTHER_KIND = "missed", "extra", "other kind"


def disagreements(recording: Recording, found: Events, searched: Signal) -> Events:
    """Each has a ``note`` for the reader. Time that the scorer left out has none."""
    return differences(counted_events(recording), scoring_of(recording).counted, found, searched)


def differences(scored: Events, counted: Events, found: Events, searched: Signal | None = None) -> Events:
    """``counted`` is the time that the scorer counted."""
    theirs, ours = matches(scored, found)
    missed = scored.where(~np.isin(np.arange(len(scored)), theirs))
    extra = found.where(~np.isin(np.arange(len(found)), ours))
    extra = extra.where(counted.seconds_within(extra.onset_s, extra.end_s) > 0)
    differs = scored.kind[theirs] != found.kind[ours]
    said, called = scored.where(theirs[differs]), found.where(ours[differs])
    looked_at = (
        scored if searched is None else runs(np.isfinite(searched.values), searched.rate_hz, searched.start_s)
    )
    unseen = looked_at.seconds_within(missed.onset_s, missed.end_s) < missed.duration_s / 2
    why = np.where(unseen, ", in time that was not searched", "")
    return Events.joined(
        [
            _noted(missed, MISSED, [f"scored as {a}{b}" for a, b in zip(_names(missed), why, strict=True)]),
            _noted(extra, EXTRA, _found_as(extra)),
            _noted(
                said,
                OTHER_KIND,
                [f"scored as {a}, {b}" for a, b in zip(_names(said), _found_as(called), strict=True)],
            ),
        ]
    )


def measures(events: Events) -> list[list[str]]:
    """Each event's fall in airflow, its desaturation and a model's score in words, where it has them."""
    columns = [
        (words, events.details[name])
        for name, words in (
            ("fall_percent", "airflow falls {:.0f}%"),
            ("desaturation_percent", "desaturation {:.2g}%"),
            ("probability", "score {:.2f}"),
        )
        if name in events.details
    ]
    return [
        [words.format(values[index]) for words, values in columns if np.isfinite(values[index])]
        for index in range(len(events))
    ]


def _names(events: Events) -> list[str]:
    subtypes: Array = events.details.get("subtype", np.full(len(events), ""))
    return [f"{subtype} {kind}".strip() for subtype, kind in zip(subtypes, events.kind, strict=True)]


def _found_as(events: Events) -> list[str]:
    return [
        " · ".join([f"found as {name}", *facts])
        for name, facts in zip(_names(events), measures(events), strict=True)
    ]


def _noted(events: Events, kind: str, notes: list[str]) -> Events:
    return Events.of(events.onset_s, events.duration_s, kind, note=np.array(notes, object))
