"""How files are read, where their content does not say."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from apnealab.settings.base import Section

Meaning = Literal[
    "apnea", "hypopnea", "snore", "desaturation", "arousal", "other",
    "wake", "rem", "n1", "n2", "n3", "unscored",
]  # fmt: skip


class Channels(Section):
    """The name of an EDF channel or a table's column, where it is not one of the usual names."""

    time: str | None = None
    """The time column of a table of signals."""
    spo2: str | None = None
    """Oxygen saturation."""
    pulse: str | None = None
    """Pulse rate."""
    audio: str | None = None
    """The microphone, in an EDF file."""
    accel_x: str | None = None
    """Acceleration from left to right."""
    accel_y: str | None = None
    """Acceleration from feet to head."""
    accel_z: str | None = None
    """Acceleration from back to chest."""


class ReadingSettings(Section):
    """These keys stand at the top level of ``params.yaml``."""

    channels: Channels = Channels()
    """The name of an EDF channel or a table's column, where it is not one of the usual names."""
    event_names: dict[str, Meaning] = {}
    """What a scoring file's own names mean, such as {"Flow event": hypopnea, "S4": n3}."""
    date_order: Literal["auto", "day_first", "month_first"] = "auto"
    """How to read a date such as 3/4/2024, when nothing in its file decides."""
    timezone: str | None = None
    """Where the nights were recorded, such as Europe/Copenhagen, for files stamped in UTC."""
    audio_stamp: Literal["auto", "start", "end", "ignore"] = "auto"
    """What an audio file's creation time marks; auto takes the end for Android and else the start."""
    text_encoding: str = "cp1252"
    """The code page of text files that are neither UTF-8 nor UTF-16."""
    pcm_rate_hz: int | None = Field(default=None, ge=1000, le=384_000)
    """The rate of raw audio with no header, which must be mono, little-endian and 16-bit."""
    mattress_rate_hz: float = Field(default=10.0, ge=0.1, le=1000)
    """Lines a second in a mattress log, which has no timestamps."""
    stop_bang_yes: Literal[1, 2] = 2
    """The answer that scores a point in the questionnaire of a Mobile Apnea Screening folder."""
    max_recording_hours: float = Field(default=48.0, gt=0, le=24 * 14)
    """A longer recording is refused, since a wrong timestamp or header is the likelier cause."""

    @field_validator("event_names", mode="before")
    @classmethod
    def _codes_are_names(cls, given: object) -> object:
        """YAML reads a stage code such as ``0`` as a number."""
        return {str(name): meaning for name, meaning in given.items()} if isinstance(given, dict) else given

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            raise ValueError(f'"{name}" is not a time zone. Write one such as Europe/Copenhagen.') from None

    @field_validator("text_encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            "a".encode(name)
        except LookupError:
            raise ValueError(f'"{name}" is not a text encoding. Write one such as cp1250.') from None
        return name
