"""WFDB signal records, of one segment or several, named by their header or by a signal file."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from apnealab.core.recording import Array, Signal
from apnealab.io.readers.parsing.containers.wfdb_header import (
    Header,
    StoredSignal,
    header_beside,
    is_header,
    read_header,
)
from apnealab.io.readers.parsing.sensors.waveforms import Waveform, numbered, read_waveforms, warn_if_nothing
from apnealab.io.readers.parsing.source import Contents, Source
from apnealab.io.readers.parsing.times.sampling import excess

#: By format: the samples and bytes of its smallest whole group.
_PACKING = {
    8: (1, 1), 16: (1, 2), 24: (1, 3), 32: (1, 4), 61: (1, 2), 80: (1, 1), 160: (1, 2), 212: (2, 3),
    310: (3, 4), 311: (3, 4),
}  # fmt: skip
_FLAC = (508, 516, 524)
MAX_STORED_SIGNALS = 10_000
_NOTHING = "~"
_BLOCK_SAMPLES = 1 << 21


@dataclass(frozen=True, eq=False)
class _Segment:
    header: Header
    first_frame: int
    frames: int

    @cached_property
    def places(self) -> dict[str, int]:
        """Of the signals that it stores, by label."""
        signals = self.header.signals
        labels = enumerate(numbered(signal.label for signal in signals))
        return {label: place for place, label in labels if signals[place].file != _NOTHING}


def read(source: Source) -> Contents | None:
    header = _header(source)
    if header is None:
        return None
    segments, frames = _segments(source, header)
    if not frames:
        raise source.error("holds no samples.")
    source.check_length(frames / header.rate_hz, "Its header may be damaged.")
    waveforms: dict[str, Waveform] = {}
    for segment in segments:
        for label, place in segment.places.items():
            if label not in waveforms:
                signal = segment.header.signals[place]
                load = partial(_load, header, segments, frames, label, signal.count)
                waveforms[label] = Waveform(label, signal.unit, header.rate_hz * signal.count, load)
    fields = read_waveforms(source, list(waveforms.values()))
    warn_if_nothing(source, fields)
    return source.contents("WFDB record", header.clock, frames / header.rate_hz, **fields)


def _header(source: Source) -> Header | None:
    if source.path.is_dir():
        return None
    if is_header(source):
        return read_header(source)
    header = header_beside(source) if source.path.suffix.lower() in (".dat", ".mat") else None
    return header if header and any(signal.file == source.path.name for signal in header.signals) else None


def _segments(source: Source, header: Header) -> tuple[list[_Segment], int]:
    if not header.segments:
        frames = _frames_present(source, header, header.frames)
        return [_Segment(header, 0, frames)], frames
    segments, first, opened, stored = [], 0, {}, 0
    for name, frames in header.segments:
        # A segment of no length only lists the record's signals.
        if frames and name != _NOTHING:
            if name not in opened:
                opened[name] = read_header(Source(header.beside(f"{name}.hea"), source.settings))
            part = opened[name]
            if part.segments or part.rate_hz != header.rate_hz:
                raise source.error(f'has a segment "{name}" with another rate, or with segments of its own.')
            if (stored := stored + max(1, len(part.signals))) > MAX_STORED_SIGNALS:
                raise source.error(
                    f"has more than {MAX_STORED_SIGNALS:,} signals in its segments, the limit."
                )
            segments.append(_Segment(part, first, _frames_present(source, part, frames)))
        first += frames
    return segments, first


def _frames_present(source: Source, header: Header, declared: int) -> int:
    """What the shortest of the signal files holds, if that is less than the header says."""
    files: dict[str, list[StoredSignal]] = {}
    for signal in header.signals:
        if signal.file != _NOTHING:
            files.setdefault(signal.file, []).append(signal)
    present = min((_frames_in(header, group) for group in files.values()), default=0)
    if present < declared:
        source.warn(f"holds {present} whole frames where its header says {declared}; those were read.")
    return min(present, declared or present)


def _frames_in(header: Header, group: list[StoredSignal]) -> int:
    first, path = group[0], header.beside(group[0].file)
    if not path.is_file():
        raise header.source.error(f'needs its signal file "{first.file}" beside it.')
    if first.format not in (*_PACKING, *_FLAC) or any(each.format != first.format for each in group):
        raise header.source.error(f'stores "{first.file}" in format {first.format}, or in several at once.')
    if first.format in _FLAC:
        import soundfile

        try:
            return max(0, soundfile.info(path).frames - first.offset_bytes) // first.count
        except soundfile.SoundFileError as error:
            raise header.source.error(f'has a signal file "{first.file}" that is not whole FLAC.') from error
    samples, size = _PACKING[first.format]
    stored = max(0, path.stat().st_size - first.offset_bytes) * samples // size
    return stored // sum(each.count for each in group)


def _load(header: Header, segments: list[_Segment], frames: int, label: str, count: int) -> Signal:
    holding = [(segment, segment.places[label]) for segment in segments if label in segment.places]
    if fault := excess(frames * count, sum(segment.frames for segment, _ in holding) * count):
        raise header.source.error(fault)
    values = np.full(frames * count, np.nan)
    for segment, place in holding:
        signal = segment.header.signals[place]
        if signal.count != count:
            raise header.source.error(f'changes the rate of "{label}" between its segments.')
        physical = _physical(segment, place)
        values[segment.first_frame * count :][: len(physical)] = physical
    return Signal(values, header.rate_hz * count)


def _physical(segment: _Segment, place: int) -> Array:
    """One signal, as the wfdb package decodes it.

    The package takes its header from a file and refuses some real ones, as it does a signal file that was cut
    short. So it is given a plain header for the frames that are there, beside a link to the signal file.
    """
    import wfdb

    header, signal = segment.header, segment.header.signals[place]
    group = [each for each in header.signals if each.file == signal.file]
    channel = sum(each.file == signal.file for each in header.signals[:place])
    frames, offset = min(segment.frames + signal.skew, _frames_in(header, group)), group[0].offset_bytes
    if signal.format not in _FLAC:
        # The package is slow with many signals, so those on either side of this one are declared as one each.
        sides = (group[:channel], group[channel + 1 :])
        before, after = (
            [replace(signal, count=sum(s.count for s in side))] if side else [] for side in sides
        )
        group, channel = [*before, signal, *after], len(before)
    lines = [f"r {len(group)} 1 {frames}"]
    lines += [f"r.dat {s.format}x{s.count}+{offset} 1(0) 16 0 {s.initial}" for s in group]
    # Some frames at a time, since the file interleaves all its signals. Format 8 has to be summed whole.
    step = max(1, frames if signal.format == 8 else _BLOCK_SAMPLES // sum(each.count for each in group))
    blocks = [np.empty(0)]
    with header.source.reading(), TemporaryDirectory() as folder:
        Path(folder, "r.hea").write_text("\n".join(lines) + "\n")
        Path(folder, "r.dat").symlink_to(header.beside(signal.file).absolute())
        for first in range(0, frames, step):
            try:
                record = wfdb.rdrecord(
                    f"{folder}/r", first, min(first + step, frames), [channel], smooth_frames=False
                )
            except (ValueError, OverflowError, RuntimeError) as error:
                raise header.source.error(
                    f'has a signal file "{signal.file}" that cannot be decoded: {error}'
                ) from error
            blocks.append(record.e_p_signal[0])
    stored = np.concatenate(blocks)[signal.skew * signal.count :][: segment.frames * signal.count]
    return (stored - signal.baseline) / signal.gain
