"""A capture of a Nonin oximeter's four-byte packets, one a second."""

from __future__ import annotations

import numpy as np

from apnealab.core.recording import Array, Signal
from apnealab.io.readers.parsing.sensors.channels import oximeter_signals
from apnealab.io.readers.parsing.source import Contents, Source

_FRAME_START = 0x80
_OUT_OF_TRACK, _ARTEFACT, _SENSOR_ALARM = 0x20, 0x04, 0x08
_NO_SPO2 = 127
#: The format has no signature, and a few bytes of a checksum can fit it by chance.
_FEWEST_UNASKED = 3


def read(source: Source) -> Contents | None:
    packets, whole = _packets(source.head)
    spo2 = packets[whole, 2]
    possible = ((spo2 >= 50) & (spo2 <= 100)) | (spo2 == _NO_SPO2)
    fewest = 2 if source.role == "oximetry" else _FEWEST_UNASKED
    if len(spo2) < fewest or 4 * len(spo2) < 0.7 * len(source.head) or possible.mean() < 0.7:
        return None
    source.check_length(source.size / 4)
    packets, whole = _packets(source.path.read_bytes())
    if not whole.all():
        source.warn(f"has {(~whole).sum()} broken packets; each counts as a missing second.")
    status, pulse_low, spo2, alarms = packets.T
    usable = whole & (status & (_OUT_OF_TRACK | _ARTEFACT) == 0) & (alarms & _SENSOR_ALARM == 0)
    readings = {"spo2": spo2, "pulse": (status & 0b11) << 7 | pulse_low}
    raw = {name: Signal(np.where(usable, values, np.nan), 1.0) for name, values in readings.items()}
    return source.contents("Nonin packets", signals=oximeter_signals(source, raw))


def _packets(data: bytes) -> tuple[Array, Array]:
    """A row for each second, and whether its packet is whole."""
    stream = np.frombuffer(data + bytes(3), np.uint8).astype(int)
    starts = np.flatnonzero(stream & _FRAME_START)
    lengths = np.diff(starts, append=len(data))
    # A packet that lost its first byte shows as a tail on the one before, and its second must still pass.
    seconds = np.maximum(1, (lengths + 1) // 4)
    whole = np.zeros(seconds.sum(), bool)
    whole[np.cumsum(seconds) - seconds] = (lengths == 4) | (lengths == 7)
    return stream[np.repeat(starts, seconds)[:, None] + np.arange(4)], whole
