"""The loudness of each second, as methods 3 and 4 define it."""

import math
from dataclasses import replace

import numpy as np

from apnealab.core.recording import Array, Signal
from apnealab.detectors.detection import in_blocks
from apnealab.settings.methods import LevelSettings, MethodSettings
from apnealab.signals.audio_pass import Request
from apnealab.signals.bands import power_within
from apnealab.signals.filters import band_passed

COUNTS_AT_FULL_SCALE = 32768
#: Far below the rounding noise of 24-bit audio. It keeps logarithms finite.
FLOOR_LEVEL = 1e-18
_PIECE_S = 120


def periodogram_level(seconds: Array, fft_points: int) -> Array:
    """Bonnesen's level of each row: the mean of its squared periodogram, in counts² per radian per sample."""
    from scipy.fft import rfft

    taper = np.hamming(seconds.shape[1])
    density = np.abs(rfft(seconds * (COUNTS_AT_FULL_SCALE * taper), fft_points)) ** 2 / (
        np.pi * taper @ taper
    )
    density[:, 0] /= 2
    if fft_points % 2 == 0:
        density[:, -1] /= 2
    return np.mean(density**2, axis=1)


def band_energy(seconds: Array, band_hz: tuple[float, float]) -> Array:
    """The sum of squares that each row, a second long, has in a band."""
    from scipy.fft import rfft

    spectrum = rfft(seconds)[:, math.ceil(band_hz[0]) : math.floor(band_hz[1]) + 1]
    return 2 * np.sum(np.abs(spectrum) ** 2, axis=1, dtype=float) / seconds.shape[1]


def at_least_the_room(level: Signal, room: Array, settings: LevelSettings) -> Signal:
    """Bonnesen's level, at least that of the ``room``'s bands, since a gate's zeros have no logarithm."""
    share = (settings.band_hz[1] - settings.band_hz[0]) / (settings.rate_hz / 2)
    density = float(power_within(room, settings.band_hz)) * COUNTS_AT_FULL_SCALE**2 / (np.pi * share)
    # The periodogram of noise is exponential, so its mean square is twice its squared mean.
    return replace(level, values=np.maximum(level.values, 2 * share * density**2))


class LevelMeter:
    """Hears a night in pieces, and fills in three signals of one value a second."""

    def __init__(self, span_s: tuple[float, float], settings: MethodSettings) -> None:
        self._settings = settings
        seconds = math.floor(span_s[1] - span_s[0] + 1e-6)
        #: Bonnesen's level, the power of the same band in dB of full scale, and Al-Mardini's energy.
        self.level, self.level_db, self.effort = (
            Signal(np.full(seconds, np.nan), 1.0, span_s[0]) for _ in range(3)
        )

    def requests(self) -> list[Request]:
        # A second more on each side lets the filter settle.
        starts_s, rate_hz = self.level.times_s[::_PIECE_S], self._settings.level.rate_hz
        return [
            Request(at - 1, at + _PIECE_S + 1, rate_hz, self._hear, in_background=True) for at in starts_s
        ]

    def fill_gate(self, room: Array) -> None:
        """Raises the level in dB to that of the ``room``'s bands, which a noise gate has removed."""
        power = max(float(power_within(room, self._settings.level.band_hz)), FLOOR_LEVEL)
        np.maximum(self.level_db.values, 10 * math.log10(power), out=self.level_db.values)

    def _hear(self, sound: Signal) -> None:
        settings = self._settings.level
        offset = round(sound.start_s - self.level.start_s)
        first = offset + 1 if offset else 0

        def seconds(signal: Signal) -> Array:
            rows = in_blocks(signal.values, settings.rate_hz)[first - offset :]
            return rows[: min(_PIECE_S, len(self.level.values) - first)]

        if not len(raw := seconds(sound)):
            return
        passed = seconds(band_passed(sound, settings.band_hz, settings.filter_order))
        piece = slice(first, first + len(raw))
        self.level.values[piece] = np.maximum(periodogram_level(passed, settings.fft_points), FLOOR_LEVEL)
        self.level_db.values[piece] = 10 * np.log10(np.maximum(np.mean(passed**2, axis=1), FLOOR_LEVEL))
        self.effort.values[piece] = band_energy(raw, self._settings.effort_drops.band_hz)
