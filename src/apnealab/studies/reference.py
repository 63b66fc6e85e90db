"""Labels and the AHI, from a clinic's scoring."""

import numpy as np

from apnealab.recording import RESPIRATORY_KINDS, Array, Events, Recording, Stage, Windows, runs

#: A window takes an event's class if this much of it is covered.
MIN_COVER_S = 5.0


def scored_span_s(recording: Recording) -> tuple[float, float]:
    """The part of the analysed span that the scorer saw. Beyond it, no event does not mean no apnea."""
    from_s, to_s = recording.span_s
    if (stages := recording.stages) is not None:
        # Files of one night can start seconds apart, and a table of stages can stop before the last event.
        events = recording.events or Events.none()
        from_s = max(from_s, np.min([stages.start_s, *events.onset_s]))
        to_s = min(to_s, np.max([stages.end_s, *events.end_s]))
    return max(from_s, recording.scored_from_s or 0.0), to_s


def apnea_labels(recording: Recording, windows: Windows) -> Array:
    """1 for a window with apnea or hypopnea, 0 for one without, and NaN for one that was not scored."""
    if (epochs := recording.epoch_labels) is not None:
        scored = runs(np.isfinite(epochs.values), epochs.rate_hz, epochs.start_s)
        apnea = _covered(runs(epochs.values == 1, epochs.rate_hz, epochs.start_s), windows)
        return np.where(_covered(scored, windows), apnea, np.nan)
    if recording.events is None:
        return np.full(len(windows), np.nan)
    apnea = _covered(recording.events.of_kind(*RESPIRATORY_KINDS), windows)
    from_s, to_s = scored_span_s(recording)
    scored = Events.of(from_s, max(to_s - from_s, 0), "other")
    return np.where(apnea | _covered(scored, windows), apnea, np.nan)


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
    needed_s = min(MIN_COVER_S, windows.length_s / 2)
    return events.seconds_within(windows.onset_s, windows.end_s) >= needed_s - 1e-6


def scored_ahi(recording: Recording) -> float:
    """Apneas and hypopneas per hour of sleep or, without stages, per hour of the scored span."""
    if recording.events is None:
        return np.nan
    events = recording.events.of_kind(*RESPIRATORY_KINDS)
    from_s, to_s = scored_span_s(recording)
    counted_s = to_s - from_s
    if (stages := recording.stages) is not None:
        from_s = stages.start_s if recording.lights_off_s is None else recording.lights_off_s
        to_s = stages.end_s if recording.lights_on_s is None else recording.lights_on_s
        counted_s = np.sum(stages.between(from_s, to_s).values > Stage.WAKE) / stages.rate_hz
        awake = (stages.at(events.onset_s) == Stage.WAKE) & (stages.at(events.end_s) == Stage.WAKE)
        events = events.where(~awake)
    count = len(events.starting_between(from_s, to_s))
    return float(3600 * count / counted_s) if counted_s > 0 else np.nan
