"""How a feature group is written. The built-in groups and a user's plugins use these same decorators."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from apnealab.core.recording import Recording, Signal
from apnealab.detectors import DETECTORS, described
from apnealab.detectors.detection import Detection
from apnealab.features.moments import lagged_names
from apnealab.settings.extraction import CONTEXT_MARK
from apnealab.settings.methods import MethodSettings

Function = TypeVar("Function", bound=Callable[..., Any])
#: Each entry is needed. An entry that lists several sensors needs any one of them.
Sensors = Sequence[str | Sequence[str]]
#: These stand beside the detectors' names in the tables of events and of reasons.
_NOT_DETECTORS = ("reference", "scored", "counted", "estimate")


@dataclass(frozen=True, eq=False)
class Night(Recording):
    """A recording, trimmed to its analysed span and stripped of its reference, with what was found in it."""

    settings: MethodSettings = field(default_factory=MethodSettings)
    #: By detector. One that could not run is absent.
    detections: Mapping[str, Detection] = field(default_factory=dict)
    #: Slow signals derived on the way, such as the sound level.
    traces: Mapping[str, Signal] = field(default_factory=dict)


@dataclass(frozen=True)
class Column:
    """A feature's entry in the reference."""

    unit: str
    definition: str
    #: For a trace of moments: how long before and after each moment a model sees it.
    lags_s: tuple[int, ...] = (0,)


@dataclass(frozen=True, eq=False)
class Part:
    """One decorated function."""

    group: str
    kind: Literal["window", "night", "sound", "moment", "detector"]
    function: Callable[..., Any]
    sensors: tuple[tuple[str, ...], ...]
    columns: Mapping[str, Column]
    detectors: tuple[str, ...] = ()
    caveat: Callable[[Night], str | None] | None = None
    rate_hz: float | Callable[[MethodSettings], float] = 0.0
    gaps: bool = False


#: Every function decorated so far, by module and name, so that running a definition again replaces it.
DECLARED: dict[tuple[str, str, str, str], Part] = {}


def window_features(
    name: str,
    *,
    sensors: Sensors = (),
    columns: Mapping[str, Column] | None = None,
    detectors: Sequence[str] = (),
) -> Callable[[Function], Function]:
    """Marks ``function(recording, windows)``, which returns columns with a number for each window."""
    return _declare(name, "window", sensors, columns, detectors)


def night_features(
    name: str,
    *,
    sensors: Sensors = (),
    columns: Mapping[str, Column] | None = None,
    detectors: Sequence[str] = (),
    caveat: Callable[[Night], str | None] | None = None,
) -> Callable[[Function], Function]:
    """Marks ``function(recording)``, which returns a number for each column.

    ``caveat`` says why some columns are missing although the sensors are live, or returns None.
    """
    return _declare(name, "night", sensors, columns, detectors, caveat=caveat)


def audio_features(
    name: str,
    *,
    rate_hz: float | Callable[[MethodSettings], float],
    gaps: bool = False,
    columns: Mapping[str, Column] | None = None,
) -> Callable[[Function], Function]:
    """Marks ``function(recording, sound)``, which describes one window's audio with numbers or vectors.

    The night gets each column's median and interquartile range. A window with invalid audio in it is
    missing, unless ``gaps`` is set: the function then gets a window that is mostly valid, with NaN in it.
    """
    if not callable(rate_hz) and not (isinstance(rate_hz, int | float) and 100 <= rate_hz <= 384_000):
        raise ValueError(f"rate_hz must be a number from 100 to 384000, not {rate_hz!r}")
    return _declare(name, "sound", ["audio"], columns, rate_hz=rate_hz, gaps=gaps)


def moment_features(
    name: str, *, sensors: Sensors, columns: Mapping[str, Column]
) -> Callable[[Function], Function]:
    """Marks ``function(recording, moments)``, which returns traces with a number for each moment."""
    return _declare(name, "moment", sensors, columns)


def detector(name: str, *, sensors: Sensors = ()) -> Callable[[Function], Function]:
    """Marks ``function(recording)``, which returns a table with ``onset_s``, ``duration_s`` and ``kind``.

    Each row is an ``apnea`` or a ``hypopnea``, in seconds from the recording's start.
    """
    if name in (*DETECTORS, *_NOT_DETECTORS):
        raise ValueError(f'apnealab itself uses the name "{name}". Rename the detector')
    return _declare(name, "detector", sensors, None)


def _declare(
    name: str,
    kind: Any,
    sensors: Sensors,
    columns: Mapping[str, Column] | None,
    detectors: Sequence[str] = (),
    **more: Any,
) -> Callable[[Function], Function]:
    what = "detector" if kind == "detector" else "group"
    if not isinstance(name, str):
        example = "detector" if kind == "detector" else "window_features"
        raise TypeError(f'the decorator takes the {what}\'s name, as in @apnealab.{example}("mine")')
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or CONTEXT_MARK in name:
        raise ValueError(f'a {what}\'s name is a letter, then letters, digits and single "_", not "{name}"')
    listed = [sensors] if isinstance(sensors, str) else sensors
    needs = tuple((entry,) if isinstance(entry, str) else tuple(entry) for entry in listed)
    used = (detectors,) if isinstance(detectors, str) else tuple(detectors)

    def mark(function: Function) -> Function:
        key = (function.__module__, function.__qualname__, name, kind)
        DECLARED[key] = Part(name, kind, function, needs, columns or {}, used, **more)
        return function

    return mark


@dataclass(frozen=True, eq=False)
class Group:
    """The functions that share a name. Its columns' names here lack the ``<group>.`` prefix.

    A user's detector is one of them, so that it is loaded, hashed and stored as their features are.
    """

    parts: tuple[Part, ...]
    #: A hash of a user's code. A built-in group has none.
    fingerprint: str | None = None
    #: The versions of the libraries that a user's code imports.
    libraries: Mapping[str, str] = field(default_factory=dict)
    #: The users' detectors that it has or names.
    plugin_detectors: Mapping[str, Part] = field(default_factory=dict)

    def of_kind(self, kind: str) -> list[Part]:
        return [part for part in self.parts if part.kind == kind]

    @property
    def detectors(self) -> tuple[str, ...]:
        named = [name for part in self.parts for name in part.detectors]
        return tuple(dict.fromkeys([*named, *self.plugin_detectors]))

    @property
    def sensors(self) -> list[tuple[str, ...]]:
        """The group needs one live sensor from each of these tuples."""
        parts = (*self.parts, *self.plugin_detectors.values())
        declared = [choices for part in parts for choices in part.sensors]
        of_detectors = [(sensor,) for name in self.detectors for sensor in described(name).sensors]
        return list(dict.fromkeys([*declared, *of_detectors]))

    @property
    def listens(self) -> bool:
        """Whether the audio has to be decoded for it."""
        return any("audio" in choices for choices in self.sensors)

    @property
    def window_columns(self) -> dict[str, Column]:
        """Those that are described. A plugin need not describe any."""
        return _columns([*self.of_kind("sound"), *self.of_kind("window")])

    @property
    def moment_columns(self) -> dict[str, Column]:
        return _columns(self.of_kind("moment"))

    @property
    def night_columns(self) -> dict[str, Column]:
        summaries = {
            f"{prefix}_{name}": Column(column.unit, f"{statistic} of `{name}` over the night's windows")
            for name, column in _columns(self.of_kind("sound")).items()
            for prefix, statistic in (("median", "Median"), ("iqr", "Interquartile range"))
        }
        return summaries | _columns(self.of_kind("night"))


def lagged_columns(groups: Mapping[str, Group], traces: Collection[str]) -> list[str]:
    """The features that these traces give, which are named ``<group>.<trace>``."""
    return [
        lagged
        for name, group in groups.items()
        for trace, column in group.moment_columns.items()
        if f"{name}.{trace}" in traces
        for lagged in lagged_names(f"{name}.{trace}", column.lags_s)
    ]


def _columns(parts: Iterable[Part]) -> dict[str, Column]:
    return {name: column for part in parts for name, column in part.columns.items()}
