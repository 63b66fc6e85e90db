"""One stream at several rates, each resampled once for all who want it."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from apnealab.core.recording import Array, Signal, runs

#: A rate is made from the nearest of these above it, which costs less than from the source. They are fixed,
#: so that what one listener hears does not depend on who else listens.
_VIA_HZ = (16000, 8000)


def resampled(sound: Signal, rate_hz: float) -> Signal:
    """The sound at another rate, with its gaps where they were."""
    import soxr

    if sound.rate_hz == rate_hz:
        return sound
    missing = np.isnan(sound.values)
    if not missing.any():
        return Signal(soxr.resample(sound.values, sound.rate_hz, rate_hz), rate_hz, sound.start_s)
    values = soxr.resample(np.where(missing, 0, sound.values), sound.rate_hz, rate_hz)
    gaps = runs(missing, sound.rate_hz)
    for onset_s, end_s in zip(gaps.onset_s, gaps.end_s, strict=True):
        values[round(onset_s * rate_hz) : round(end_s * rate_hz)] = np.nan
    return Signal(values, rate_hz, sound.start_s)


class Resampler:
    """Resamples a stream to these rates."""

    def __init__(self, source_hz: float, rates_hz: Iterable[float]) -> None:
        import soxr

        wanted = set(rates_hz) - {source_hz}
        via_hz = [hz for hz in _VIA_HZ if min(wanted, default=source_hz) < hz < source_hz]
        self._source_hz, self._steps = source_hz, []
        for rate_hz in sorted({*wanted, *via_hz}, reverse=True):
            from_hz = min((hz for hz in via_hz if hz > rate_hz), default=source_hz)
            self._steps.append((from_hz, rate_hz, soxr.ResampleStream(from_hz, rate_hz, 1)))

    def feed(self, samples: Array, last: bool = False) -> dict[float, Array]:
        """The samples that these add at each rate, the source's included."""
        made = {self._source_hz: samples}
        for from_hz, rate_hz, stream in self._steps:
            made[rate_hz] = stream.resample_chunk(made[from_hz], last=last)
        return made


class StreamBuffer:
    """The recent past of a stream. Times count from the stream's start."""

    def __init__(self, rate_hz: float) -> None:
        self.rate_hz = rate_hz
        #: Each piece with the index of its first sample.
        self._pieces: deque[tuple[int, Array]] = deque()
        self._length = 0

    def append(self, samples: Array) -> None:
        self._pieces.append((self._length, samples))
        self._length += len(samples)

    def _index(self, time_s: float) -> int:
        return round(min(max(time_s * self.rate_hz, 0), self._length))

    def forget_before(self, time_s: float) -> None:
        index = self._index(time_s)
        while self._pieces and self._pieces[0][0] + len(self._pieces[0][1]) <= index:
            self._pieces.popleft()

    def copy(self, from_s: float, to_s: float) -> Signal:
        first, last = self._index(from_s), self._index(to_s)
        parts = [piece[max(first - at, 0) : last - at] for at, piece in self._pieces if at < last]
        return Signal(np.concatenate([np.empty(0, np.float32), *parts]), self.rate_hz, first / self.rate_hz)
