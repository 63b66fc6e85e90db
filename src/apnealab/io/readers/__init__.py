"""Files in, recordings out. A format is recognised by its content.

To add one, write a module whose ``read(source)`` returns ``Contents``, or None for a file of another
format, and list it in ``READERS``.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from apnealab.core.recording import Recording
from apnealab.io.readers import unsupported
from apnealab.io.readers.parsing.sensors.waveforms import unmet_names
from apnealab.io.readers.parsing.source import Contents, Source
from apnealab.io.readers.scoring import PATTERNED, SIGNED
from apnealab.io.readers.signals import (
    audio,
    beat_list,
    beat_table,
    edf,
    hugcdn,
    mattress,
    nonin,
    phone_folder,
    signal_table,
    wearables,
    wfdb_annotations,
    wfdb_signals,
)
from apnealab.settings.reading import ReadingSettings
from apnealab.signals.arrhythmia import rhythm_warnings

#: Formats with a signature come first, and those that can only be told by their pattern come last.
READERS: tuple[Callable[[Source], Contents | None], ...] = (
    unsupported.refuse,
    phone_folder.read,
    edf.read,
    wfdb_signals.read,
    hugcdn.read,
    audio.read_container,
    nonin.read,
    wearables.read_polar,
    *SIGNED,
    wearables.read_empatica,
    signal_table.read,
    signal_table.read_pulse,
    *PATTERNED,
    beat_table.read,
    beat_list.read,
    mattress.read,
    signal_table.read_by_layout,
    wfdb_annotations.read,
    audio.read_headerless,
)


def read(path: Path | str, settings: ReadingSettings | None = None) -> Recording:
    """What one file holds. Audio is opened, and decoded only when it is streamed."""
    return read_alone(Path(path), settings or ReadingSettings()).recording


def read_alone(path: Path, settings: ReadingSettings) -> Contents:
    """A file with no others beside it to supply the channels that the settings name."""
    contents = read_contents(path, settings)
    recording = contents.recording
    unmet = unmet_names(settings, recording.signals, contents.labels) if contents.labels else []
    warnings = (*recording.warnings, *(f'"{recording.name}" {what}' for what in unmet))
    if recording.signals or recording.audio or recording.beats_s is not None:
        marks_s = (recording.lights_off_s, recording.lights_on_s)
        recording = (
            recording if settings.lights_from_scoring else replace(recording, unasked_lights_s=marks_s)
        )
    return replace(contents, recording=replace(recording, warnings=warnings))


def read_contents(path: Path, settings: ReadingSettings, role: str | None = None) -> Contents:
    """A file's recording, format and clock. ``role`` is the sheet's column that names the file."""
    # WFDB names a record without the suffix of its header.
    if not os.path.lexists(path) and os.path.isfile(f"{path}.hea"):  # noqa: PTH113 (Path's can raise)
        path = Path(f"{path}.hea")
    source = Source(path, settings, role)
    with source.reading():
        if path.is_file() and not source.head:
            raise source.error("is empty.")
        # Bare times and intervals have the pattern of a list of labels.
        for reader in sorted(READERS, key=lambda each: role == "beats" and each in PATTERNED):
            if contents := reader(source):
                found = contents.recording
                warnings = (*found.warnings, *rhythm_warnings(found.name, found.beats_s))
                return replace(contents, recording=replace(found, warnings=warnings))
        raise unsupported.unrecognised(source)
