"""Uncompressed WAV, decoded by soundfile, including files whose header has the wrong length.

Audio libraries trust that length, which is 0 if the recorder died and wraps around at 4 GB. So it is checked
here, and a file in which it is wrong is decoded as raw samples from where they begin.
"""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from apnealab.core.recording import Array, Audio
from apnealab.io.readers.parsing.sensors.downmix import Downmix
from apnealab.io.readers.parsing.source import Source
from apnealab.io.readers.parsing.times.clock import spoken

_SAMPLE_BYTES = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_MAX_CHUNKS = 1000
_MAX_CHANNELS = 64


def open_wav(source: Source, block_samples: int) -> Audio | None:
    """None for a coding such as ADPCM, or a header that soundfile refuses: FFmpeg may read those."""
    import soundfile

    order = ">" if source.head.startswith(b"RIFX") else "<"
    with source.path.open("rb", buffering=0) as file:
        data = _data_chunk(file, order)
        try:
            # By its descriptor, since soundfile takes a name that ends in .raw at its word.
            file.seek(0)
            with soundfile.SoundFile(file.fileno(), closefd=False) as sound:
                layout = {
                    "samplerate": sound.samplerate,
                    "channels": sound.channels,
                    "subtype": sound.subtype,
                }
                stated_frames = sound.frames
        except soundfile.SoundFileError:
            data = None
    if data is None or layout["subtype"] not in _SAMPLE_BYTES or layout["channels"] > _MAX_CHANNELS:
        # FFmpeg would take its samples for little-endian ones, which gives loud noise.
        if order == ">":
            raise source.error("is a big-endian WAV that is damaged or compressed. Save it as plain WAV.")
        return None
    rate_hz, frame_bytes = layout["samplerate"], layout["channels"] * _SAMPLE_BYTES[layout["subtype"]]
    frames = _data_bytes(source, *data, order, frame_bytes * rate_hz) // frame_bytes
    raw = None if frames == stated_frames else layout | {"endian": "BIG" if order == ">" else "LITTLE"}

    def blocks() -> Iterator[Array]:
        with source.reading(), _opened(source, data[0], raw) as sound:
            downmix = Downmix(sound.channels)
            for first in range(0, frames, block_samples):
                wanted = min(block_samples, frames - first)
                if len(block := _samples(sound, wanted)) < wanted:
                    raise source.error("became shorter while it was being read.")
                yield downmix(block.T)

    return Audio(blocks, rate_hz, frames / rate_hz)


def _samples(sound: Any, frames: int) -> Array:
    if sound.subtype == "PCM_16":  # NumPy scales these faster than libsndfile does.
        return sound.read(frames, "int16", always_2d=True) * np.float32(1 / 32768)
    block = sound.read(frames, "float32", always_2d=True)
    return block if sound.subtype.startswith("PCM") else np.where(np.abs(block) < 1e9, block, np.nan)


@contextmanager
def _opened(source: Source, data_offset: int, raw: dict[str, Any] | None) -> Iterator[Any]:
    import soundfile

    try:
        with _Tail(source.path, data_offset if raw else 0) as file:
            arguments = {"file": file, "format": "RAW", **raw} if raw else {"file": file.fileno()}
            with soundfile.SoundFile(**arguments, closefd=False) as sound:
                yield sound
    except soundfile.SoundFileError as error:
        raise source.error(f"is a damaged WAV file: {error}") from error


class _Tail(io.FileIO):
    """A file from an offset on, as if it began there."""

    def __init__(self, path: Path, offset: int) -> None:
        super().__init__(path)
        self._offset = offset
        self.seek(0)

    def seek(self, position: int, whence: int = io.SEEK_SET) -> int:
        return super().seek(position + self._offset * (whence == io.SEEK_SET), whence) - self._offset

    def tell(self) -> int:
        return super().tell() - self._offset


def _data_chunk(file: BinaryIO, order: str) -> tuple[int, int] | None:
    """Where the samples begin, and how many bytes of them the header declares."""
    file.seek(12)
    long_size = None
    for _ in range(_MAX_CHUNKS):
        if len(header := file.read(8)) < 8:
            break
        name, size = struct.unpack(f"{order}4sI", header)
        if name == b"data":
            return file.tell(), size if long_size is None else long_size
        end = file.tell() + size + size % 2
        if name == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:], "little")
        file.seek(end)
    return None


def _data_bytes(source: Source, offset: int, declared: int, order: str, bytes_per_s: int) -> int:
    """The header's length if only metadata follows it, and otherwise everything in the file."""
    present = source.size - offset
    with source.path.open("rb") as file:
        for length in range(declared, present + 1, 1 << 32):
            if _only_metadata(file, offset + length, source.size, order):
                return length
    source.warn(
        f"holds {spoken(present / bytes_per_s)} of audio where its header says "
        f"{spoken(declared / bytes_per_s)}; all that is there was read."
    )
    return present


def _only_metadata(file: BinaryIO, offset: int, size: int, order: str) -> bool:
    if size - offset < 8:
        return True
    file.seek(offset)
    following = file.read(9).removeprefix(b"\0")
    if following.startswith((b"ID3", b"TAG")):
        return size - offset < 1 << 24
    named = re.match(rb"[A-Za-z_][\w ]{3}", following) is not None
    return named and int.from_bytes(following[4:8], "little" if order == "<" else "big") <= size - offset
