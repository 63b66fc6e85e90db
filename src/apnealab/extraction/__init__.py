"""From a recording to its events and features. The workflow and ``screen`` share this one path."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from apnealab.core.errors import InputError
from apnealab.core.recording import Array, Events, Recording, Signal, Windows
from apnealab.detectors import DETECTORS
from apnealab.detectors.aasm import HomeTest
from apnealab.detectors.sensors import prepared
from apnealab.detectors.spo2_resolution import Resolution
from apnealab.extraction.computing import Computation
from apnealab.extraction.detect import DetectorResults, run_detectors
from apnealab.extraction.plugin_detectors import run_plugin_detector
from apnealab.extraction.plugins import all_groups
from apnealab.features.context import with_context
from apnealab.features.group import Group, Night
from apnealab.features.moments import grid_over
from apnealab.features.spo2 import allow_for_resolution
from apnealab.settings.extraction import ExtractionSettings


@dataclass(frozen=True, eq=False)
class Extraction:
    """All that is found in one recording without its reference. Times are on the recording's clock."""

    grid: Windows
    #: ``onset_s`` and the ``<group>.<name>`` columns, with context. No rows if there is no signal.
    windows: pd.DataFrame
    night: dict[str, float]
    #: By detector. One that could not run is absent.
    events: Mapping[str, Events]
    #: By detector: a value a second, with NaN where it could have found no event.
    searched: Mapping[str, Signal]
    #: Slow signals for plots, such as ``sound_level_db``, ``position`` and ``heart_rate_bpm``.
    traces: Mapping[str, Signal]
    #: The valid share of the analysed span, for each sensor present.
    quality: Mapping[str, float]
    #: By group or detector: why it is missing, wholly or in part.
    notes: Mapping[str, str]
    #: What is wrong with the signals, although they were analysed.
    warnings: tuple[str, ...] = ()
    #: Measures of how the night was recorded, which are no features, such as ``audio_snr_db``.
    conditions: Mapping[str, float] = field(default_factory=dict)
    #: None without valid SpO2.
    spo2_resolution: Resolution | None = None
    #: How ``events["aasm"]`` was found.
    home_test: HomeTest | None = None
    #: ``onset_s`` and the ``<group>.<trace>`` columns, every few seconds. No rows unless they were asked for.
    moments: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def valid_s(self) -> dict[str, float]:
        """By detector: the time that it searched, which is the denominator of its rate."""
        return {name: signal.valid_s for name, signal in self.searched.items()}

    def of_detectors(self, names: Collection[str]) -> "Extraction":
        """With the events of these detectors alone."""
        events = {name: found for name, found in self.events.items() if name in names}
        return replace(self, events=events, searched={name: self.searched[name] for name in events})

    def events_table(self) -> pd.DataFrame:
        """A row for each event: ``detector``, ``onset_s``, ``duration_s``, ``kind``, and any details."""
        tables = [event_rows(name, events) for name, events in self.events.items() if len(events)]
        return pd.concat(tables or [event_rows("", Events.none())], ignore_index=True)


def event_rows(detector: str, events: Events) -> pd.DataFrame:
    columns = {"onset_s": events.onset_s, "duration_s": events.duration_s, "kind": events.kind}
    table = pd.DataFrame({"detector": detector, **columns, **events.details})
    return table.astype({"detector": "str", "kind": "str"})


def extract(
    recording: Recording,
    settings: ExtractionSettings | None = None,
    progress: Callable[[float], None] | None = None,
) -> Extraction:
    """Run every detector, and compute every feature group, that a recording's sensors allow.

    Args:
        recording: From `read`. Its scoring, if it has one, is not used.
        settings: The windows and the methods' constants, such as `load_settings().extraction()`.
        progress: Called with the share of the work that is done, from 0 to 1.

    Returns:
        The findings. `windows` has a row of features for each window, `night` has the whole night's, and
        `events` has each detector's events. `moments` has the traces that a model of events reads, every
        3 s. `notes` says why a group or detector is missing.
    """
    settings = settings or ExtractionSettings()
    return extract_groups(recording, settings, all_groups(settings.plugins), progress, with_moments=True)


def extract_groups(
    recording: Recording,
    settings: ExtractionSettings,
    groups: Mapping[str, Group],
    progress: Callable[[float], None] | None = None,
    with_moments: bool = False,
) -> Extraction:
    """These groups alone. The audio is decoded only if one of them listens to it."""
    from_s, to_s = recording.span_s
    if recording.duration_s > 0 and from_s >= to_s:
        raise InputError(
            f'Recording "{recording.name}" has nothing between lights_off ({from_s:g} s) and lights_on '
            f"or its end ({to_s:g} s). Check those two against the recording's clock."
        )
    sensed = prepared(recording)
    night = Night(**vars(sensed), settings=settings.methods)
    if not any(group.listens for group in groups.values()):
        night = replace(night, audio=None)
    grid = Windows.over(*night.span_s, settings.window_s, settings.hop_s)
    computations = {name: Computation(group, night, grid) for name, group in groups.items()}
    requests = [request for one in computations.values() for request in one.requests()] if night.audio else []
    wanted = {name for group in groups.values() for name in group.detectors}
    found = run_detectors(night, settings.methods, requests, progress, wanted)
    of_plugins = {name: part for group in groups.values() for name, part in group.plugin_detectors.items()}
    for part in of_plugins.values():
        run_plugin_detector(part, sensed, found)
    night = replace(night, detections=found.detections, traces=found.traces)

    columns: dict[str, Array] = {}
    values: dict[str, float] = {}
    notes = dict(found.notes)
    moments = grid_over(from_s, to_s if with_moments else from_s)
    traces: dict[str, Array] = {}
    for name, group in groups.items():
        if obstacle := _obstacle(group, night, found):
            notes[name] = obstacle
            continue
        per_window, per_night = computations[name].columns(night)
        caveat = _withhold_short_rates(group, per_night, found) or _caveat(group, night)
        if name == "spo2" and (resolution := found.spo2_resolution) and resolution.slow:
            per_window, per_night = allow_for_resolution(resolution, per_window, per_night)
            caveat = resolution.warning if resolution.too_slow else caveat
        columns |= {f"{name}.{column}": array for column, array in per_window.items()}
        values |= {f"{name}.{column}": value for column, value in per_night.items()}
        # Readings that are too far apart for a count of dips cannot time an event either.
        if len(moments) and not (name == "spo2" and "desaturations" not in found.detections):
            found_traces = computations[name].traces(night, moments).items()
            traces |= {
                f"{name}.{n}": trace.astype(np.float32)
                for n, trace in found_traces
                if np.isfinite(trace).any()
            }
        if caveat:
            notes[name] = caveat
    if progress:
        progress(1.0)

    onset_s = grid.onset_s if (found.valid_s or recording.audio) and to_s > from_s else np.empty(0)
    columns = {name: array[: len(onset_s)] for name, array in columns.items()}
    ran = {name: found.detections[name] for name in (*DETECTORS, *of_plugins) if name in found.detections}
    return Extraction(
        grid=Windows(onset_s, grid.length_s, grid.hop_s),
        windows=pd.DataFrame({"onset_s": onset_s, **with_context(columns, settings.context)}),
        night=values,
        events={name: detection.events for name, detection in ran.items()},
        searched={name: detection.searched for name, detection in ran.items()},
        traces=found.traces,
        quality={
            name: min(1.0, time_s / (to_s - from_s)) if time_s else 0.0
            for name, time_s in found.valid_s.items()
        },
        notes=notes,
        warnings=tuple(found.warnings),
        conditions=found.conditions,
        spo2_resolution=found.spo2_resolution,
        moments=pd.DataFrame({"onset_s": moments.onset_s, **traces}),
        home_test=test if isinstance(test := ran.get("aasm"), HomeTest) else None,
    )


def _obstacle(group: Group, night: Night, found: DetectorResults) -> str | None:
    """Why a group cannot be computed, or None if it can."""
    if missing := [name for name in group.detectors if name not in found.detections]:
        return found.notes[missing[0]]
    return found.lack_among(group.sensors, night)


def _withhold_short_rates(group: Group, values: dict[str, float], found: DetectorResults) -> str | None:
    rates = [name for name, column in group.night_columns.items() if column.unit.endswith("per h")]
    times_s = [max(found.valid_s.get(sensor, 0.0) for sensor in choices) for choices in group.sensors]
    if not (rates and times_s and min(times_s) < found.settings.min_valid_s):
        return None
    values |= dict.fromkeys(rates, np.nan)
    return found.too_little(min(times_s), "valid signal")


def _caveat(group: Group, night: Night) -> str | None:
    return " ".join(filter(None, (part.caveat(night) for part in group.parts if part.caveat))) or None
