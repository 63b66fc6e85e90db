"""Which seconds of audio can be trusted. Silence from a dead microphone is not an apnea."""

from collections.abc import Iterable, Iterator

import numpy as np

from apnealab.recording import Array, Audio, Signal, runs
from apnealab.settings.methods import SoundQualitySettings

FULL_SCALE = 0.99
#: Less than one step of 24-bit audio. The quietest room moves the samples by more.
CONSTANT_SWING = 1e-7
#: A microphone that never swings by more than four steps of 16-bit audio recorded only dither.
DITHER_SWING = 4 / 32768


def valid_seconds(audio: Audio, settings: SoundQualitySettings | None = None) -> Signal:
    """1 for each valid second, and NaN for a gap, clipping or digital silence. Decodes the audio."""
    meter = SoundMeter(settings or SoundQualitySettings())
    for second in split_seconds(audio.blocks(), audio.rate_hz):
        meter.measure(second)
    return Signal(np.where(meter.valid() & meter.heard_anything(), 1.0, np.nan), 1.0, audio.start_s)


def split_seconds(blocks: Iterable[Array], rate_hz: float, skip: int = 0) -> Iterator[Array]:
    """The samples after the first ``skip``, a second at a time whatever the blocks' lengths."""
    held = np.empty(0, np.float32)
    seconds = 0
    for block in blocks:
        held = np.concatenate([held, block[skip:]], dtype=np.float32)
        skip = max(0, skip - len(block))
        while len(held) >= (size := round((seconds + 1) * rate_hz) - round(seconds * rate_hz)):
            yield held[:size]
            held, seconds = held[size:], seconds + 1
    if len(held):
        yield held


class SoundMeter:
    """Judges a stream by its seconds. A second's verdict is final once ``dead_s`` more are measured."""

    def __init__(self, settings: SoundQualitySettings) -> None:
        self.settings = settings
        #: Maximum less minimum of each second, and NaN for a gap or clipping.
        self.swings: list[float] = []

    def measure(self, second: Array) -> None:
        if not len(second):
            self.swings.append(np.nan)
            return
        low, high = float(second.min()), float(second.max())
        clipped = max(-low, high) >= FULL_SCALE and (
            np.mean(np.abs(second) >= FULL_SCALE) > self.settings.clipped_share
        )
        self.swings.append(np.nan if clipped else high - low)

    def valid(self, first: int = 0, last: int | None = None) -> Array:
        """Whether each of the seconds from ``first`` up to ``last`` is valid."""
        last = len(self.swings) if last is None else last
        start = max(0, first - self.settings.dead_s)
        swings = np.array(self.swings[start : last + self.settings.dead_s])
        valid = np.isfinite(swings)
        dead = runs(swings < CONSTANT_SWING, 1.0).lasting_at_least(self.settings.dead_s)
        for onset, end in zip(dead.onset_s.astype(int), dead.end_s.astype(int), strict=True):
            valid[onset:end] = False
        return valid[first - start : last - start]

    def heard_anything(self) -> bool:
        return any(swing > DITHER_SWING for swing in self.swings)
