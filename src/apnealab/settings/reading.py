"""How files are read, where their content does not say. ``params.yaml`` explains each key."""

import re
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, FiniteFloat, field_validator

from apnealab.settings.base import Section
from apnealab.settings.scoring import ScoringSettings

#: Sensors and parts of a recording that are not a channel of samples.
_TAKEN = re.compile(
    "time|audio|beats(_s)?|motion|mattress.*|questionnaire|events|stages|epoch_labels|lights_(off|on)_s"
)


class Channels(Section):
    """The name of an EDF channel or a table's column, where it is not one of the usual names."""

    time: str | None = None
    spo2: str | None = None
    pulse: str | None = None
    audio: str | None = None
    ecg: str | None = None
    accel_x: str | None = None
    accel_y: str | None = None
    accel_z: str | None = None


class ReadingSettings(ScoringSettings):
    """These keys stand at the top level of ``params.yaml``."""

    channels: Channels = Channels()
    signals: dict[str, str] = {}
    position_codes: dict[FiniteFloat, Literal["supine", "prone", "left", "right", "upright", "side"]] = {}
    lights_from_scoring: bool = False
    date_order: Literal["auto", "day_first", "month_first"] = "auto"
    timezone: str | None = None
    audio_stamp: Literal["auto", "start", "end", "ignore"] = "auto"
    text_encoding: str = "cp1252"
    pcm_rate_hz: int | None = Field(default=None, ge=1000, le=384_000)
    mattress_rate_hz: float = Field(default=10.0, ge=0.1, le=1000)
    stop_bang_yes: Literal[1, 2] = 2
    max_recording_hours: float = Field(default=48.0, gt=0, le=24 * 14)

    @field_validator("signals")
    @classmethod
    def _usable_names(cls, signals: dict[str, str]) -> dict[str, str]:
        for name, label in signals.items():
            if not re.fullmatch("[A-Za-z][A-Za-z0-9_]*", name):
                raise ValueError(f'a name is a letter, then letters, digits and "_", not "{name}".')
            if _TAKEN.fullmatch(name):
                other = f", or set channels.{name}" if name in Channels.model_fields else ""
                raise ValueError(f'"{name}" already has a meaning. Choose another name{other}.')
            if not label.strip():
                raise ValueError(f'"{name}" needs the label of a channel or the heading of a column.')
        return signals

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
