"""``events.edf``: the counted events as EDF+ annotations, for a technician to correct."""

import hashlib
import io
from collections.abc import Collection
from datetime import time
from pathlib import Path

import numpy as np

from apnealab.core.recording import Events, Recording, Signal, runs
from apnealab.core.storage import atomic
from apnealab.io.readers.signals.edf import OUR_EQUIPMENT

NAME = "events.edf"
#: The header holds a hash of the file as it was written, so that any later edit shows.
_SEAL, _DIGITS = "sha256_", 16
_HEADER_BYTES = 256
#: All that an EDF header can state.
_YEARS = range(1985, 2085)
_LARGEST_BYTES = 1 << 24


def events_edf(recording: Recording, events: Events, searched: Signal) -> bytes:
    """Onsets count from the recording's time 0, which is the header's start."""
    import edfio

    from_s, to_s = recording.span_s
    skipped = Events.of(from_s, to_s - from_s, "other").without(
        runs(np.isfinite(searched.values), searched.rate_hz, searched.start_s)
    )
    subtypes = events.details.get("subtype", np.full(len(events), ""))
    names = [
        f"{subtype} {kind}".strip().capitalize() for subtype, kind in zip(subtypes, events.kind, strict=True)
    ]
    rows = [
        *zip(events.onset_s, events.duration_s, names, strict=True),
        *zip(skipped.onset_s, skipped.duration_s, ["Unscored"] * len(skipped), strict=True),
    ]
    notes = [
        # Without these, a quiet end of the night could pass for one that was not scored.
        edfio.EdfAnnotation(round(float(from_s), 3), None, "Analysis start"),
        edfio.EdfAnnotation(round(float(to_s), 3), None, "Analysis stop"),
        *(
            edfio.EdfAnnotation(round(float(at_s), 3), round(float(for_s), 3), name)
            for at_s, for_s, name in rows
        ),
    ]
    start = recording.start if recording.time_of_day is not None else None
    header = edfio.Recording(
        startdate=start.date() if start and start.year in _YEARS else None,
        equipment_code=OUR_EQUIPMENT,
        additional=[_SEAL + "0" * _DIGITS],
    )
    file = io.BytesIO()
    edfio.Edf([], recording=header, starttime=recording.time_of_day or time(), annotations=notes).write(file)
    return _sealed(file.getvalue())


def is_replaceable(path: Path, inputs: Collection[Path]) -> bool:
    """True if there is no such file, or if it is just as we wrote it and this run does not read it."""
    if not path.exists():
        return True
    if (
        not path.is_file()
        or path.stat().st_size > _LARGEST_BYTES
        or any(path.resolve() == one.resolve() for one in inputs)
    ):
        return False
    data = path.read_bytes()
    return _SEAL.encode() in data[:_HEADER_BYTES] and data == _sealed(data)


def replace_file(path: Path, data: bytes | None) -> None:
    if data is None:
        path.unlink(missing_ok=True)
        return
    with atomic(path) as scratch:
        scratch.write_bytes(data)


def _sealed(data: bytes) -> bytes:
    at = data.index(_SEAL.encode()) + len(_SEAL)
    before, after = data[:at], data[at + _DIGITS :]
    return before + hashlib.sha256(before + after).hexdigest()[:_DIGITS].encode() + after
