"""The detector ``aasm`` in a technician's place, for a study of home tests that nobody has scored."""

from dataclasses import replace

import numpy as np

from apnealab.core.recording import Events, Recording, Signal, runs
from apnealab.io.studies.reference import reference_warnings, why_no_ahi
from apnealab.io.studies.sheet import Sheet


def without_stated_ahis(sheet: Sheet) -> Sheet:
    if all(row.ahi is None for row in sheet.rows):
        return sheet
    warning = f"{sheet.path.name}: the column ahi is not used, since the reference is aasm."
    rows = tuple(replace(row, ahi=None) for row in sheet.rows)
    return replace(sheet, rows=rows, warnings=(*sheet.warnings, warning))


def without_scoring(recording: Recording) -> Recording:
    """Stages stay, since the detector has none of its own and an AHI is per hour of sleep."""
    stale = reference_warnings(recording)
    warnings = [warning for warning in recording.warnings if warning not in stale]
    if recording.events is not None or recording.epoch_labels is not None:
        warnings.append(f'"{recording.name}" has scored events, which are not used: the reference is aasm.')
    return replace(recording, events=None, epoch_labels=None, scored_from_s=None, warnings=tuple(warnings))


def with_detected_events(recording: Recording, events: Events, searched: Signal) -> Recording:
    """Time that the detector could not search is unscored."""
    from_s, to_s = recording.span_s
    seen = runs(np.isfinite(searched.values), searched.rate_hz, searched.start_s)
    unseen = Events.of(from_s, to_s - from_s, "other").without(seen)
    unscored = Events.of(unseen.onset_s, unseen.duration_s, "other", subtype=np.array("unscored", object))
    scored = replace(
        recording,
        events=Events.joined([events, unscored]),
        events_placed=True,
        # Stated ends keep a long stretch without events from being taken for a scorer who stopped early.
        lights_off_s=from_s,
        lights_on_s=to_s,
        unasked_lights_s=(None, None),
    )
    return with_no_reference(recording, reason) if (reason := why_no_ahi(scored)) else scored


def with_no_reference(recording: Recording, reason: str) -> Recording:
    warning = f'"{recording.name}" gets no automatic reference, and so no AHI and no labels. {reason}'
    return replace(recording, warnings=(warning, *recording.warnings))
