"""A list of stages says nothing of when it starts or how long its epochs are, but its length can."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from apnealab.core.recording import Recording
from apnealab.io.readers.parsing.source import Contents
from apnealab.io.readers.parsing.times.clock import spoken
from apnealab.io.studies.sheet import SIGNAL_COLUMNS, Row

#: Scorers leave out the last minutes of a recording.
_USUAL_MISFIT_S = 300.0
_FITS_S = 60.0
_EPOCHS_S = (30, 20, 60, 10, 15, 5, 4, 1)


def misfits(row: Row, files: Mapping[str, Contents], placed: Mapping[str, Recording]) -> Iterator[str]:
    """Warnings for stages that were put at the start of the signals, and do not end with them."""
    column = "stages" if "stages" in files else "events"
    sensors = [placed[name] for name in placed if name in SIGNAL_COLUMNS and placed[name].duration_s]
    if column not in files or column in row.offsets_s or not sensors:
        return
    file, stages = files[column], placed[column].stages
    if stages is None or file.clock or file.format.endswith(("XML", "RML")) or file.recording.stages is None:
        return
    # Beside a polygraph, other devices start and stop when they like.
    signals = placed.get("edf") or min(sensors, key=lambda each: abs(each.duration_s - stages.end_s))
    short_s = signals.duration_s - stages.end_s
    if abs(short_s) <= _USUAL_MISFIT_S or file.recording.stages.start_s > 0:
        return
    starts_s = _seconds([*(part.lights_off_s for part in placed.values()), row.lights_off])
    ends_s = _seconds([signals.duration_s, *(part.lights_on_s for part in placed.values()), row.lights_on])

    def fits(end_s: float) -> bool:
        return any(abs(end_s - at_s) <= _FITS_S for at_s in ends_s)

    if fits(stages.end_s):
        return
    epochs = len(stages.values) if stages.rate_hz < 1 else 0
    if off_s := next((at_s for at_s in starts_s if fits(at_s + stages.duration_s)), None):
        cause = (
            f"It fits from lights off: if it starts there, give {column}_offset_s {off_s:.0f} in the sheet."
        )
    elif epoch_s := next(
        (each for each in _EPOCHS_S if epochs and fits(stages.start_s + epochs * each)), None
    ):
        cause = f"It fits with epochs of {epoch_s} s: if it has those, set stage_epoch_s in params.yaml."
    elif short_s > 0:
        cause = f"If it starts later, as at lights off, give {column}_offset_s in the sheet."
    else:
        cause = f"It may be another night's, or start earlier ({column}_offset_s in the sheet)."
    yield (
        f'"{file.recording.name}" is {spoken(abs(short_s))} {"shorter" if short_s > 0 else "longer"} than '
        f'"{signals.name}", and is taken to start with it, so sleep and the AHI may be wrong. {cause}'
    )


def _seconds(moments: list[object]) -> list[float]:
    return [moment for moment in moments if isinstance(moment, int | float)]
