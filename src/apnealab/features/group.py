"""What a feature group is given, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from apnealab.recording import Array, Events, Recording, Signal, Windows
from apnealab.settings.methods import MethodSettings


@dataclass(frozen=True, eq=False)
class Night:
    """A recording, trimmed to its analysed span and stripped of its reference, with what was found in it."""

    recording: Recording
    settings: MethodSettings
    #: By detector. One that could not run is absent.
    events: Mapping[str, Events] = field(default_factory=dict)
    #: Slow signals derived on the way, such as the sound level.
    traces: Mapping[str, Signal] = field(default_factory=dict)


@dataclass(frozen=True)
class Column:
    """A feature's entry in the reference."""

    unit: str
    definition: str


@dataclass(frozen=True)
class Group:
    """Named columns from one kind of signal. Names here lack the ``<group>.`` prefix."""

    #: The group is computed if any one of these is live: audio, spo2, pulse, beats, motion, mattress or
    #: questionnaire.
    sensors: tuple[str, ...]
    window_columns: Mapping[str, Column] = field(default_factory=dict)
    night_columns: Mapping[str, Column] = field(default_factory=dict)
    per_window: Callable[[Night, Windows], Mapping[str, Array]] | None = None
    per_night: Callable[[Night], Mapping[str, float]] | None = None
