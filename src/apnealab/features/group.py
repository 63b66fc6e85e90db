"""What a feature group is given, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from apnealab.detectors.detection import Detection
from apnealab.recording import Array, Recording, Signal, Windows
from apnealab.settings.methods import MethodSettings


@dataclass(frozen=True, eq=False)
class Night:
    """A recording, trimmed to its analysed span and stripped of its reference, with what was found in it."""

    recording: Recording
    settings: MethodSettings
    #: By detector. One that could not run is absent.
    detections: Mapping[str, Detection] = field(default_factory=dict)
    #: Slow signals derived on the way, such as the sound level.
    traces: Mapping[str, Signal] = field(default_factory=dict)
    #: What each group's ``per_sound`` made of the windows: by group, then by column.
    heard: Mapping[str, Mapping[str, Array]] = field(default_factory=dict)


@dataclass(frozen=True)
class Column:
    """A feature's entry in the reference."""

    unit: str
    definition: str


@dataclass(frozen=True)
class PerSound:
    """Window columns from the audio itself, which is never at hand for a whole night."""

    rate_hz: Callable[[MethodSettings], float]
    #: Gets one window at that rate, mostly valid, with NaN where it is not.
    describe: Callable[[Signal, MethodSettings], Mapping[str, float]]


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
    per_sound: PerSound | None = None
    #: The group also needs all of these to have run, and with them their sensors.
    detectors: tuple[str, ...] = ()
    #: Why some columns are missing although the sensor is live; None if nothing needs saying.
    caveat: Callable[[Night], str | None] | None = None
