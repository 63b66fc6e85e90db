"""One pass over a night's audio for all who need it, holding only the minutes still asked for."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from apnealab.core.recording import Array, Audio, Signal
from apnealab.settings.methods import SoundQualitySettings
from apnealab.signals.resampling import StreamBuffer, resampled
from apnealab.signals.sound_quality import PIECE_S, SoundMeter, SoundQuality, split_pieces

#: The second thread may fall this many excerpts behind, which bounds the memory that they hold.
_BACKLOG = 20


@dataclass(frozen=True)
class Request:
    """A wish to hear a span at a rate. ``hear`` gets its own copy, with NaN where it is invalid."""

    from_s: float
    to_s: float
    rate_hz: float
    hear: Callable[[Signal], None]
    #: It may be served on a second thread, in order with the others that may.
    in_background: bool = False


def play(
    audio: Audio,
    span_s: tuple[float, float],
    requests: Iterable[Request],
    settings: SoundQualitySettings,
    progress: Callable[[float], None] | None = None,
) -> SoundQuality:
    """Decode the span once, and serve the requests in the order of their ends.

    A request outside the audio is never served.
    """
    from_s, to_s = max(span_s[0], audio.start_s), span_s[1]
    queue = deque(sorted(requests, key=lambda request: request.to_s))
    # A rate above the source's is made for each request, since holding it would only take more memory.
    rates_hz = {request.rate_hz: min(request.rate_hz, audio.rate_hz) for request in queue}
    buffers = {rate_hz: StreamBuffer(rate_hz) for rate_hz in rates_hz.values()}
    needed_s = {
        rate: _still_needed([one for one in queue if rates_hz[one.rate_hz] == rate]) for rate in buffers
    }
    meter = SoundMeter(audio.rate_hz, settings, buffers)

    def serve(made: dict[float, Array], until_s: float) -> None:
        for rate_hz, buffer in buffers.items():
            buffer.append(made[rate_hz])
        while queue and queue[0].to_s - from_s <= until_s:
            request = queue.popleft()
            buffer = buffers[rates_hz[request.rate_hz]]
            needed_s[buffer.rate_hz].popleft()
            sound = _masked(buffer.copy(request.from_s - from_s, request.to_s - from_s), meter).shifted(
                from_s
            )
            if len(sound.values):
                (hand_over if request.in_background else _deliver)(request, sound)
        for rate_hz, buffer in buffers.items():
            buffer.forget_before(needed_s[rate_hz][0] - from_s)

    left = round((to_s - from_s) * audio.rate_hz)
    skip = round((from_s - audio.start_s) * audio.rate_hz)
    with _second_thread() as hand_over:
        for count, piece in enumerate(split_pieces(audio.blocks(), audio.rate_hz, skip), start=1):
            if left <= 0:
                break
            made = meter.measure(piece[:left])
            left -= len(piece)
            serve(made, meter.judged_s - 1)
            if progress and count * PIECE_S % 60 == 0:
                progress(min(1.0, count * PIECE_S / max(to_s - from_s, 1)))
        serve(meter.close(), math.inf)
    return meter.quality(from_s)


def _still_needed(requests: list[Request]) -> deque[float]:
    """The earliest time that is still wanted as each request comes up, and after the last."""
    return deque(np.minimum.accumulate([math.inf, *(request.from_s for request in requests[::-1])])[::-1])


def _masked(sound: Signal, meter: SoundMeter) -> Signal:
    first_second, first = int(sound.start_s), round(sound.start_s * sound.rate_hz)
    for second in first_second + np.flatnonzero(~meter.valid(first_second, math.ceil(sound.end_s))):
        begin, end = (round(edge * sound.rate_hz) - first for edge in (second, second + 1))
        sound.values[max(begin, 0) : max(end, 0)] = np.nan
    return sound


def _deliver(request: Request, sound: Signal) -> None:
    request.hear(resampled(sound, request.rate_hz))


def _has_a_spare_core() -> bool:
    """The workflow's jobs fill the cores themselves, and say so with ``OMP_NUM_THREADS``."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return cores > 1 and os.environ.get("OMP_NUM_THREADS", "").strip() != "1"


@contextmanager
def _second_thread() -> Iterator[Callable[[Request, Signal], None]]:
    """Gives a function that delivers in order. The thread's error is raised by a later call, or on exit."""
    if not _has_a_spare_core():
        yield _deliver
        return
    worker = ThreadPoolExecutor(1)
    pending: deque[Future[None]] = deque()

    def hand_over(request: Request, sound: Signal) -> None:
        while pending and (len(pending) >= _BACKLOG or pending[0].done()):
            pending.popleft().result()
        pending.append(worker.submit(_deliver, request, sound))

    try:
        yield hand_over
        for future in pending:
            future.result()
    finally:
        worker.shutdown(cancel_futures=True)
