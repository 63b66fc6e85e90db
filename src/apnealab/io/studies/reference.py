"""Labels and the AHI, from a clinic's scoring. ``scored_time`` holds the one rule that both follow."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from apnealab.core.errors import listed
from apnealab.core.recording import EVENT_CLASSES, RESPIRATORY_KINDS, Array, Events, Recording, Windows, runs
from apnealab.io.readers.parsing.times.clock import spoken
from apnealab.io.studies.scored_time import LONG_S, Scoring, scoring_of, with_scorers_lights

#: A window takes an event's class if this much of it is covered.
MIN_COVER_S = 5.0
#: A stretch without events is doubted if the rest of the night would lead one to expect this many in it.
_EXPECTED_EVENTS = 5
_REPORTED_GAPS_S = 60.0
_NO_BREATHING = (
    "so breathing may not have been scored. If it was, and nothing was found, give a table of events with "
    "no rows."
)


def scored_span_s(recording: Recording) -> tuple[float, float]:
    """The part of the analysed span that the scorer saw. Beyond it, no event does not mean no apnea."""
    from_s, to_s = recording.span_s
    scored = scoring_of(recording).scored
    if not (len(scored) and recording.events_placed):
        return from_s, from_s
    from_s = max(from_s, float(scored.onset_s[0]))
    return from_s, max(from_s, min(to_s, float(scored.end_s[-1])))


def counted_events(recording: Recording) -> Events:
    """The apneas and hypopneas that count. With stages, they can lie beyond the end of the signals."""
    events = scoring_of(recording).events
    return replace(
        events, details={"subtype": events.details.get("subtype", np.full(len(events), "", object))}
    )


def windows_to_label(recording: Recording, grid: Windows) -> Windows:
    """Epochs that were scored after the sensors stopped stay, so that the loss counts against a model."""
    if (epochs := recording.epoch_labels) is None:
        return grid
    to_s = min(epochs.end_s, recording.lights_on_s or np.inf)
    whole = Windows.over(grid.onset_s[0], to_s, grid.length_s, grid.hop_s)
    return whole if len(whole) > len(grid) else grid


def apnea_labels(recording: Recording, windows: Windows) -> Array:
    """1 for a window with apnea or hypopnea, 0 for one without, and NaN for one that was not scored."""
    if (epochs := recording.epoch_labels) is not None:
        scored = runs(np.isfinite(epochs.values), epochs.rate_hz, epochs.start_s)
        apnea = _covered(runs(epochs.values == 1, epochs.rate_hz, epochs.start_s), windows)
        return np.where(_covered(scored, windows), apnea, np.nan)
    scoring = scoring_of(recording)
    if (
        recording.events is None
        or scoring.doubtful_names
        or scoring.only_arousals
        or not recording.events_placed
    ):
        return np.full(len(windows), np.nan)
    apnea = _covered(scoring.events, windows) & _covered(scoring.scored, windows)
    # A window is normal only if its unscored part is too short to hide what would make it apnea.
    unscored_s = windows.length_s - scoring.scored.seconds_within(windows.onset_s, windows.end_s)
    return np.where(apnea | (unscored_s < _needed_s(windows)), apnea, np.nan)


def has_timed_events(recording: Recording) -> bool:
    """Whether the scoring says when each event began and ended."""
    scoring = scoring_of(recording)
    usable = (
        recording.events_placed and recording.epoch_labels is None and not _why_no_ahi(recording, scoring)
    )
    return (
        usable
        and not scoring.marks_epochs
        and bool(scoring.events.duration_s.any() or not len(scoring.events))
    )


def moment_labels(recording: Recording, moments: Windows) -> Array:
    """Each moment's place in ``EVENT_CLASSES``, and NaN for one that the AHI does not count."""
    scoring, labels = scoring_of(recording), np.zeros(len(moments))
    for kind in ("hypopnea", "apnea"):
        labels[_covered(scoring.events.of_kind(kind), moments)] = EVENT_CLASSES.index(kind)
    return np.where(_covered(scoring.counted, moments), labels, np.nan)


def sound_labels(recording: Recording, windows: Windows, label: str | None) -> list[str | None]:
    """The sheet's label, or else normal, snore or apnea from the events."""
    if label is not None or recording.events is None:
        return [label] * len(windows)
    snoring = _covered(recording.events.of_kind("snore"), windows)
    return [
        None if np.isnan(apnea) else "apnea" if apnea else "snore" if snores else "normal"
        for apnea, snores in zip(apnea_labels(recording, windows), snoring, strict=True)
    ]


def _covered(events: Events, windows: Windows) -> Array:
    return events.seconds_within(windows.onset_s, windows.end_s) >= _needed_s(windows)


def _needed_s(windows: Windows) -> float:
    return min(MIN_COVER_S, windows.length_s / 2) - 1e-6


def scored_ahi(recording: Recording) -> float:
    """Apneas and hypopneas per hour of sleep or, without stages, per hour of scored time."""
    scoring = scoring_of(recording)
    return np.nan if _why_no_ahi(recording, scoring) else 3600 * len(scoring.events) / scoring.counted_s


def why_no_ahi(recording: Recording) -> str | None:
    """A sentence or two, or None if the scoring gives an AHI."""
    return _why_no_ahi(recording, scoring_of(recording))


def _why_no_ahi(recording: Recording, scoring: Scoring) -> str | None:
    if recording.events is None:
        if recording.stages is None or recording.epoch_labels is not None:
            return "No scored events were given."
        return f"The scoring has sleep stages and no events, {_NO_BREATHING}"
    if names := scoring.doubtful_names:
        shown = listed([f'"{name[:60]}"' for name, _ in names.most_common()], 130)
        return (
            f"No apnea or hypopnea was recognised, and {shown} may be "
            "names for them. Say what each means in params.yaml under event_names; `other` leaves one out."
        )
    if scoring.only_arousals:
        return f"The scoring has arousals and no breathing events, {_NO_BREATHING}"
    if scoring.marks_runs:
        return (
            f"Its {_marks(recording)}, so their number is not that of the events. They still label the "
            "windows. Give the AHI in the sheet's column ahi."
        )
    if scoring.counted_s >= scoring.needed_s:
        return None
    if not (recording.duration_s or recording.stages):
        return "There is neither a signal nor a list of stages to say how long the night was."
    what = "sleep" if scoring.knows_sleep else "the recording"
    found = f"Only {spoken(scoring.counted_s)}" if scoring.counted_s else "None"
    return f"{found} of {what} was scored, and an AHI needs {spoken(scoring.needed_s)}."


def _marks(recording: Recording) -> str:
    source = f' in "{recording.events_file}"' if recording.events_file else ""
    return f"apneas and hypopneas{source} all mark whole epochs or minutes"


def reference_facts(recording: Recording) -> dict[str, Any]:
    """What the AHI is made of, as JSON values. There is no denominator where there is no AHI."""
    scoring, events = scoring_of(recording), counted_events(recording)
    pairs = zip(events.kind, events.details["subtype"], strict=True)
    counts = Counter(f"{kind}/{subtype}" if subtype else str(kind) for kind, subtype in pairs)
    has_ahi = _why_no_ahi(recording, scoring) is None
    return {
        "counts": dict(sorted(counts.items())),
        "denominator": ("sleep" if scoring.knows_sleep else "scored time") if has_ahi else None,
        "denominator_s": scoring.counted_s if has_ahi else None,
    }


def reference_warnings(recording: Recording) -> list[str]:
    """Why there is no AHI, and what was left out of it. Nothing for a night that has no scored events."""
    if recording.events is None and (recording.stages is None or recording.epoch_labels is not None):
        return []
    scoring = scoring_of(recording)
    if reason := _why_no_ahi(recording, scoring):
        return [f'"{recording.name}" gets no AHI from its scoring. {reason}']
    doubts = (*_left_out(recording, scoring), *_unscored_ends(recording, scoring), *_quiet_ends(scoring))
    return [f'"{recording.name}" {doubt}' for doubt in doubts]


def _left_out(recording: Recording, scoring: Scoring) -> Iterator[str]:
    if not len((recording.events or Events.none()).of_kind(*RESPIRATORY_KINDS)):
        yield (
            "has no apnea or hypopnea in its scoring, which gives an AHI of 0. If breathing was not scored, "
            "leave the events out."
        )
    if (unrecorded_s := scoring.unrecorded.duration_s.sum()) >= _REPORTED_GAPS_S:
        yield f"has {spoken(unrecorded_s)} that was not recorded; it is left out of the AHI and the labels."
    if scoring.marks_epochs:
        yield f"has an AHI that may be wrong: its {_marks(recording)}, and each counts as one event."
    if scoring.repeats == 1:
        yield "has 1 apnea or hypopnea that duplicates another in time; the two count as one."
    elif scoring.repeats:
        yield f"has {scoring.repeats} apneas and hypopneas that duplicate another in time; each counts once."
    if scoring.in_unscored == 1:
        yield "has 1 apnea or hypopnea in unscored time, which does not count."
    elif scoring.in_unscored:
        yield f"has {scoring.in_unscored} apneas and hypopneas in unscored time, which do not count."


def _unscored_ends(recording: Recording, scoring: Scoring) -> Iterator[str]:
    from_s, to_s = with_scorers_lights(recording).span_s
    first_s, last_s = scoring.scored.onset_s[0], scoring.scored.end_s[-1]
    stated = recording.stages is not None
    for end, span_s, column, said in (
        ("first", (from_s, first_s), "lights_off", stated or first_s == recording.scored_from_s),
        ("last", (last_s, to_s), "lights_on", stated),
    ):
        length_s = span_s[1] - span_s[0]
        unrecorded_s = scoring.unrecorded.seconds_within(*map(np.array, span_s))
        if length_s - unrecorded_s >= (LONG_S if said else LONG_S / 2):
            guess = f" That is inferred from its events; {column} in the sheet overrules it."
            yield (
                f"has no scoring in its {end} {spoken(length_s)}, which is left out of the AHI and has no "
                f"labels.{'' if said else guess}"
            )


def _quiet_ends(scoring: Scoring) -> Iterator[str]:
    """Counted time without events, which may be a good stretch of the night or may not have been scored."""
    events, counted = scoring.events, scoring.counted
    if not len(events):
        return
    for end, column, from_s, to_s in (
        ("first", "lights_off", counted.onset_s[0], events.onset_s[0]),
        ("last", "lights_on", events.end_s.max(), counted.end_s[-1]),
    ):
        quiet_s = float(counted.seconds_within(np.array(from_s), np.array(to_s)))
        rest_s = max(scoring.counted_s - quiet_s, 1.0)
        if quiet_s >= LONG_S and len(events) * quiet_s / rest_s >= _EXPECTED_EVENTS:
            yield (
                f"has no scored apnea or hypopnea in its {end} {spoken(quiet_s)}"
                f"{' of sleep' if scoring.knows_sleep else ''}, which counts as free of them. If that time "
                f"was not scored, leave it out with {column} in the sheet."
            )
