"""From a file's labelled channels to a recording's signals and beats, whatever the format."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from apnealab.core.errors import InputError, listed
from apnealab.core.recording import BREATHING_SIGNALS, MOTION_AXES, Array, Signal
from apnealab.io.readers.parsing.sensors.channels import (
    MOST_CANDIDATES,
    choose_reading,
    in_metres_per_s2,
    is_live,
    labelled,
    note_dead,
    note_unused_choice,
    oximeter_signals,
    places_of,
    within,
)
from apnealab.io.readers.parsing.sensors.doubts import warn_of_implausible, warn_of_unread
from apnealab.io.readers.parsing.sensors.position_codes import named_position
from apnealab.io.readers.parsing.source import Source
from apnealab.settings.reading import ReadingSettings

AUDIO_RATE_RANGE_HZ = (1000, 384_000)
_SCORING_ROLES = ("events", "stages")
#: Another lead is tried if the first gives beats for less of its time than this.
_GOOD_LEAD_SHARE = 0.9
_MOST_LEADS = 3


@dataclass(frozen=True, eq=False)
class Waveform:
    """A channel, which is read only if it is wanted."""

    label: str
    unit: str
    rate_hz: float
    load: Callable[[], Signal]
    #: What the file lacks for the channel to be read.
    fault: str | None = None
    transducer: str = ""


def numbered(labels: Iterable[str]) -> list[str]:
    """A label that is there again gets its number, as in ``Flow #2``, so that a setting can name it."""
    seen: Counter[str] = Counter()
    distinct = []
    for label in labels:
        seen[label] += 1
        distinct.append(label if seen[label] == 1 else f"{label} #{seen[label]}")
    return distinct


def read_waveforms(
    source: Source, waveforms: Sequence[Waveform], is_apnealink: bool = False
) -> dict[str, Any]:
    """The ``signals`` and ``beats_s`` of a ``Recording``."""
    oximeter = {
        name: choose_reading(source, name, {each.label: each.load() for each in named[:MOST_CANDIDATES]})
        for name in ("spo2", "pulse")
        if (named := candidates(source, waveforms, name))
    }
    signals = oximeter_signals(source, oximeter)
    axes = {name: found[0] for name in MOTION_AXES if (found := candidates(source, waveforms, name))}
    if len(axes) == len(MOTION_AXES):
        motion = {name: waveform.load() for name, waveform in axes.items()}
        source.taken |= {name: waveform.label for name, waveform in axes.items()}
        signals |= in_metres_per_s2(source, motion, axes["accel_x"].unit.lower())
    fields = with_polygraph_channels(source, waveforms, signals, is_apnealink)
    warn_of_unread(source, fields, is_table=False)
    return fields


def with_polygraph_channels(
    source: Source, waveforms: Sequence[Waveform], signals: dict[str, Signal], is_apnealink: bool = False
) -> dict[str, Any]:
    """Adds the breathing channels, those that the user names, and the beats of an ECG."""
    source.labels = [waveform.label for waveform in waveforms]
    if source.role in _SCORING_ROLES:
        return {"signals": signals}
    signals = dict(signals)
    for name in dict.fromkeys([*BREATHING_SIGNALS, *own_names(source.settings)]):
        if found := _first_live(source, waveforms, name):
            source.taken[name], signals[name] = found
    warn_of_implausible(source, signals)
    signals |= named_position(source, signals, is_apnealink)
    return {"signals": signals, "beats_s": _beats_s(source, candidates(source, waveforms, "ecg"))}


def own_names(settings: ReadingSettings) -> list[str]:
    """The names under ``signals``, other than those that only choose a channel for the oximeter or motion."""
    return [name for name in settings.signals if name not in ("spo2", "pulse", *MOTION_AXES)]


def candidates(source: Source, waveforms: Sequence[Waveform], name: str) -> list[Waveform]:
    labels, notes = [each.label for each in waveforms], [f"{w.transducer} {w.unit}" for w in waveforms]
    named = [waveforms[place] for place in places_of(source, name, labels, notes)]
    for waveform in named:
        if waveform.fault:
            source.warn(f'has {waveform.fault} for "{waveform.label}", which was left out.')
    return [waveform for waveform in named if not waveform.fault]


def unmet_names(settings: ReadingSettings, held: Collection[str], labels: Sequence[str]) -> list[str]:
    """The ends of sentences, one for each entry of ``signals`` that gave no signal."""
    found = f"Found: {listed([*dict.fromkeys(labels)], 280)}." if labels else "It has no named channels."
    return [
        f'has no channel "{label}" (signals.{name} in params.yaml). {found}'
        for name, label in settings.signals.items()
        if name not in held and not labelled(label, labels)
    ]


def _first_live(source: Source, waveforms: Sequence[Waveform], name: str) -> tuple[str, Signal] | None:
    """Its label, and its signal in single precision and in the file's own unit."""
    named = candidates(source, waveforms, name)
    if name in source.settings.signals:
        # A usual label does not stand in for the one that was asked for: it may be another sensor.
        asked = labelled(source.settings.signals[name], [waveform.label for waveform in named])
        return (named[asked[0]].label, _compact(named[asked[0]].load())) if asked else None
    # A channel that the user has given to one sensor is not also another.
    given = [label for other, label in source.settings.signals.items() if other in BREATHING_SIGNALS]
    named = [each for each in named if each.label not in given]
    first = None
    for waveform in (
        each for each in named[:MOST_CANDIDATES] if name != "snore" or each.rate_hz < AUDIO_RATE_RANGE_HZ[0]
    ):
        if (signal := _unasked(source, waveform)) is None:
            continue
        if is_live(signal):
            if first:
                note_dead(source, first[0], waveform.label)
            return waveform.label, signal
        first = first or (waveform.label, signal)
    if first and name not in ("snore", "position"):
        source.warn(f'has "{first[0]}" that never changes; the sensor may be dead.')
    return first


def _unasked(source: Source, waveform: Waveform) -> Signal | None:
    """A fault in a channel that nobody asked for is no reason to refuse the others."""
    try:
        return _compact(waveform.load())
    except InputError as error:
        source.warn(f'has a channel "{waveform.label}" that was left out: {source.cause(error)}')
        return None


def _compact(signal: Signal) -> Signal:
    return replace(signal, values=within(signal, 1e30).values.astype(np.float32))


def _beats_s(source: Source, leads: Sequence[Waveform]) -> Array | None:
    from apnealab.signals.qrs import MIN_RATE_HZ, beating_s, find_beats

    best: tuple[float, Waveform, Array] | None = None
    for lead in leads[:_MOST_LEADS]:
        if lead.rate_hz < MIN_RATE_HZ:
            source.warn(f'has "{lead.label}" at {lead.rate_hz:g} Hz; finding beats needs {MIN_RATE_HZ} Hz.')
        elif (ecg := _unasked(source, lead)) is not None:
            beats_s = find_beats(ecg)
            share = beating_s(beats_s) / max(ecg.valid_s, 1.0)
            if best is None or share > best[0] + 0.05:
                best = (share, lead, beats_s)
            if share >= _GOOD_LEAD_SHARE:
                break
    if best is None:
        return None
    share, lead, beats_s = best
    note_unused_choice(source, "ecg", lead.label)
    if share < _GOOD_LEAD_SHARE:
        amount = f"clear heartbeats in only {share:.0%} of" if len(beats_s) else "no clear heartbeats in"
        source.warn(f'has {amount} its ECG "{lead.label}". Flat and noisy stretches count as missing.')
    return beats_s if len(beats_s) else None


def warn_if_nothing(source: Source, fields: dict[str, Any]) -> None:
    if not any(fields.get(name) is not None for name in ("audio", "beats_s")) and not fields["signals"]:
        source.warn(
            "has no SpO2, pulse, audio or motion channel, and no ECG or breathing that can be used. "
            f"Found: {listed(source.labels or [''], 160)}. Name one in params.yaml under channels.spo2 "
            "and the like, or under signals."
        )
