"""Compressed audio, decoded by FFmpeg through PyAV."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from apnealab.core.recording import Array, Audio
from apnealab.io.readers.parsing.sensors.downmix import Downmix
from apnealab.io.readers.parsing.source import Source
from apnealab.io.readers.parsing.times.clock import spoken
from apnealab.io.readers.parsing.times.sampling import missing_audio

#: These state no length, and FFmpeg's guess from the bit rate can be out by a fifth.
_UNINDEXED = ("aac", "mp3", "amr")
_SHORTFALL_S = 2.0
#: A phone times its file by one clock and takes its samples by another.
_CLOCK_DRIFT = 1e-3
#: A smaller step in the timestamps is their rounding, or that drift. Larger ones add up to a hole.
_STEP_S, _HOLE_S = 0.015, 0.25


def open_stream(source: Source, container: str, block_samples: int) -> tuple[Audio, dict[str, str]]:
    """The first audio stream, and the file's tags."""
    with _opened(source, container) as stream:
        rate_hz, tags = stream.codec_context.rate, {**stream.metadata, **stream.container.metadata}
        ticks = stream.duration
        if container in _UNINDEXED or not ticks:
            ticks = _spanned_ticks(stream)
        duration_s = float(ticks * stream.time_base)

    def blocks() -> Iterator[Array]:
        import av

        samples = 0
        with _opened(source, container) as stream:
            resampler, downmix = None, None
            for frame, hole_s in _with_holes(_frames(source, stream), float(stream.time_base)):
                if frame is None:
                    ready, resampler = resampler.resample(None) if resampler else [], None
                else:
                    resampler = resampler or av.AudioResampler("fltp", rate=rate_hz, frame_size=block_samples)
                    ready = resampler.resample(frame)
                for block in ready:
                    channels = block.to_ndarray()
                    downmix = downmix or Downmix(len(channels))
                    samples += block.samples
                    yield downmix(channels)
                if hole_s:
                    source.check_length(samples / rate_hz + hole_s, "A timestamp in it may be wrong.")
                    samples += round(hole_s * rate_hz)
                    yield from missing_audio(round(hole_s * rate_hz))
        if samples / rate_hz < duration_s - max(_SHORTFALL_S, _CLOCK_DRIFT * duration_s):
            raise source.error(
                f"is cut short or damaged: it gave {spoken(samples / rate_hz)} of its {spoken(duration_s)}."
            )

    return Audio(blocks, rate_hz, duration_s), tags


def _spanned_ticks(stream: Any) -> int:
    """From the first packet to the end of the last, or their sum if the timestamps start again."""
    total, first, end = 0, None, 0
    for packet in stream.container.demux(stream):
        total += packet.duration or 0
        if (at := packet.pts) is not None:
            first, end = at if first is None else first, at + (packet.duration or 0)
    return max(total, end - (first or 0))


def _with_holes(frames: Iterator[Any], tick_s: float) -> Iterator[tuple[Any, float]]:
    """Each frame with 0, and None with the length of each hole, as where a call interrupted a recorder."""
    due_s, lag_s, owed_s = None, 0.0, 0.0
    for frame in frames:
        if frame is not None and (at := frame.pts) is not None:
            step_s = 0.0 if due_s is None else at * tick_s - due_s
            # Timestamps that start again, as in two streams joined, say nothing about the time between.
            lag_s = lag_s + step_s if step_s > -_SHORTFALL_S else 0.0
            owed_s = min(owed_s + step_s * (step_s > _STEP_S), max(lag_s, 0.0))
            if owed_s >= _HOLE_S:
                yield None, owed_s
                lag_s, owed_s = lag_s - owed_s, 0.0
            due_s = at * tick_s + frame.samples / frame.sample_rate
        elif frame is not None and due_s is not None:
            due_s += frame.samples / frame.sample_rate
        yield frame, 0.0


@contextmanager
def _opened(source: Source, container: str) -> Iterator[Any]:
    import av

    # Before version 19, PyAV must be told not to refuse a tag that is not UTF-8.
    lenient: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
    with source.reading():
        try:
            # An absolute path cannot be mistaken for one of FFmpeg's protocols.
            with av.open(str(source.path.absolute()), format=container, **lenient) as file:
                if not file.streams.audio or file.streams.audio[0].codec_context is None:
                    raise source.error("holds no audio that can be decoded.")
                yield file.streams.audio[0]
        except av.FFmpegError as error:
            raise source.error(
                f"cannot be decoded ({error.strerror}). It is damaged, or the recorder did not finish it."
            ) from error


def _frames(source: Source, stream: Any) -> Iterator[Any]:
    """Every frame and then None, which flushes a resampler. Only the last packet may be broken."""
    import av

    broken, forms = None, set()
    for packet in stream.container.demux(stream):
        if broken and packet.size:
            raise broken
        try:
            for frame in packet.decode():
                forms.add((frame.sample_rate, frame.layout.name, frame.format.name))
                if len(forms) > 1:
                    raise source.error(
                        "changes its rate or channels midway. It is damaged, or two files joined."
                    )
                yield frame
        except av.InvalidDataError as error:
            broken = error
    yield None
