"""Sound files, as streams of mono blocks."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from apnealab.core.recording import Array, Audio
from apnealab.io.readers.parsing.sensors.waveforms import AUDIO_RATE_RANGE_HZ
from apnealab.io.readers.parsing.source import Contents, Source
from apnealab.io.readers.parsing.times.clock import Clock
from apnealab.io.readers.signals import compressed_audio, wav

BLOCK_SAMPLES = 1 << 17
#: How each container begins, and FFmpeg's name for it. FFmpeg is never left to guess, since some of its
#: formats are playlists that would have it open other files.
_CONTAINERS = {
    "WAV": (rb"(RIFF|RIFX|RF64|BW64)....WAVE", "wav"),
    "FLAC": (rb"fLaC", "flac"),
    "Ogg": (rb"OggS", "ogg"),
    "M4A": (rb"....ftyp", "mov"),
    "AMR": (rb"#!AMR", "amr"),
    "AIFF": (rb"FORM....AIF", "aiff"),
    "CAF": (rb"caff", "caf"),
    "WebM": (rb"\x1a\x45\xdf\xa3", "matroska"),
    "AAC": (rb"\xff[\xf0\xf1\xf8\xf9]", "aac"),
    "MP3": (rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]", "mp3"),
}
_RAW_SUFFIXES = (".pcm", ".raw")
_TIME_IN_NAME = re.compile(
    r"(?<!\d)(20\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_ T]?(\d\d)[-_.:h]?(\d\d)[-_.:m]?(\d\d)(?!\d)"
)


def read_container(source: Source) -> Contents | None:
    format = _container(source)
    if format is None:
        return read_headerless(source) if source.path.suffix.lower() in _RAW_SUFFIXES else None
    tags: dict[str, str] = {}
    audio = wav.open_wav(source, BLOCK_SAMPLES) if format == "WAV" else None
    if audio is None:
        audio, tags = compressed_audio.open_stream(source, _CONTAINERS[format][1], BLOCK_SAMPLES)
    return _contents(source, format, audio, tags)


def read_headerless(source: Source) -> Contents | None:
    """Any bytes are valid raw audio, so this needs the user's word, and a name or column to match."""
    rate_hz = source.settings.pcm_rate_hz
    if rate_hz is None or not (source.role == "audio" or source.path.suffix.lower() in _RAW_SUFFIXES):
        return None
    return _contents(source, "raw PCM", raw_audio(source, rate_hz), {})


def raw_audio(source: Source, rate_hz: float) -> Audio:
    """Mono, little-endian, 16-bit samples."""

    def blocks() -> Iterator[Array]:
        with source.reading(), source.path.open("rb") as file:
            while len(data := file.read(2 * BLOCK_SAMPLES)) > 1:
                yield np.frombuffer(data, "<i2", len(data) // 2).astype(np.float32) / 32768

    return Audio(blocks, rate_hz, source.size // 2 / rate_hz)


def _container(source: Source) -> str | None:
    head, tagged = source.head, source.head.startswith(b"ID3") and len(source.head) > 10
    if tagged:
        with source.path.open("rb") as file:
            file.seek(10 + sum(byte << 7 * place for place, byte in enumerate(head[9:5:-1])))
            head = file.read(16)
    for name, (signature, _) in _CONTAINERS.items():
        if re.match(signature, head, re.DOTALL):
            # Two bytes are a weak signature, which raw samples can have by chance.
            by_chance = name in ("AAC", "MP3") and source.path.suffix.lower() in _RAW_SUFFIXES
            return None if by_chance else name
    return "MP3" if tagged else None


def _contents(source: Source, format: str, audio: Audio, tags: dict[str, str]) -> Contents:
    low, high = AUDIO_RATE_RANGE_HZ
    if not low <= audio.rate_hz <= high:
        raise source.error(f"has a rate of {audio.rate_hz:g} Hz; audio must have {low} to {high}.")
    if audio.duration_s <= 0:
        raise source.error("holds no samples.")
    source.check_length(audio.duration_s)
    return source.contents(format, _hinted_start(source, tags, audio.duration_s), audio=audio)


def _hinted_start(source: Source, tags: dict[str, str], duration_s: float) -> Clock | None:
    """Recorders name a file after its local start. Android stamps it in UTC when it *closes* the file."""
    marks = source.settings.audio_stamp
    if marks == "ignore":
        return None
    with suppress(ValueError):
        if named := _TIME_IN_NAME.search(source.path.name):
            return Clock(datetime.strptime("".join(named.groups()), "%Y%m%d%H%M%S"), hint="name")
    with suppress(ValueError, OverflowError):
        # FFmpeg joins the values of a tag that a file holds twice.
        stamp = datetime.fromisoformat(tags.get("creation_time", "").split(";")[-1])
        stamp = stamp.astimezone(UTC).replace(tzinfo=None) if stamp.tzinfo else stamp
        at_end = marks == "end" or (marks == "auto" and any(tag.startswith("com.android") for tag in tags))
        start = stamp - timedelta(seconds=duration_s if at_end else 0)
        hint = f"creation time, taken as its {'end' if at_end else 'start'}"
        clock = Clock.from_utc(start, source.settings.timezone, hint)
        return replace(clock, may_be_end=marks == "auto" and not at_end)
    return None
