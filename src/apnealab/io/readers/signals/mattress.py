"""The sensor mattress's log: 40 readings a line, from two boards of 20."""

from __future__ import annotations

import re
from array import array

import numpy as np

from apnealab.core.recording import Signal
from apnealab.io.readers.parsing.source import Contents, Source

#: The sensors of one board, in the order of their readings.
_BOARD = {"pressure": 3, "sound": 2, "sweat": 4, "pulse": 3, "temperature": 4, "motion": 4}
_BOARDS, _PER_BOARD = 2, sum(_BOARD.values())
_HIGHEST_READING = 1023
_LINE = re.compile(rf"\s*(?:[0-9]{{1,4}}\s+){{{_BOARDS * _PER_BOARD - 1}}}[0-9]{{1,4}}\s*")


def read(source: Source) -> Contents | None:
    opening = [line for line in source.first_lines if line.strip()]
    if not opening or sum(bool(_LINE.fullmatch(line)) for line in opening) < len(opening) / 2:
        return None
    rate_hz = source.settings.mattress_rate_hz
    stored, broken = array("h"), 0
    for number, line in enumerate(filter(str.strip, source.lines())):
        source.check_length(number / rate_hz, "Check mattress_rate_hz in params.yaml.")
        whole = _LINE.fullmatch(line)
        stored.extend(map(int, line.split()) if whole else [0] * _BOARDS * _PER_BOARD)
        broken += not whole
    if broken:
        source.warn(f"has {broken} lines without {_BOARDS * _PER_BOARD} readings; they count as lost.")
    readings = np.frombuffer(stored, np.int16).reshape(-1, _BOARDS, _PER_BOARD)
    lost = ~readings.any(axis=2, keepdims=True) | (readings > _HIGHEST_READING)
    values = np.where(lost, np.float32(np.nan), readings)
    signals, first = {}, 0
    for sensor, count in _BOARD.items():
        for index, column in enumerate(values[:, :, first : first + count].reshape(len(values), -1).T):
            signals[f"mattress_{sensor}_{index}"] = Signal(column, rate_hz)
        first += count
    return source.contents("mattress log", signals=signals)
