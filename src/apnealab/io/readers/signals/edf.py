"""EDF, EDF+ and BDF: the channels that apnealab uses, each at its own rate, and the annotations."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from apnealab.core.recording import Array, Audio, Events, Signal, stretches
from apnealab.io.readers.parsing.containers.edf_file import Annotation, Channel, EdfFile, is_edf, open_edf
from apnealab.io.readers.parsing.scored.bookkeeping import without_bookkeeping
from apnealab.io.readers.parsing.scored.names import interpret
from apnealab.io.readers.parsing.sensors.channels import note_unused_choice
from apnealab.io.readers.parsing.sensors.waveforms import (
    AUDIO_RATE_RANGE_HZ,
    Waveform,
    candidates,
    numbered,
    read_waveforms,
    warn_if_nothing,
)
from apnealab.io.readers.parsing.source import Contents, Source, simplified
from apnealab.io.readers.parsing.times.clock import spoken
from apnealab.io.readers.parsing.times.sampling import excess, missing_audio

#: In the header of the ``events.edf`` that ``screen`` writes.
OUR_EQUIPMENT = "apnealab"
#: An ApneaLink Air does not give its name, but it has these labels, and numbers its sensors in this way.
_APNEALINK_LABELS = {"Resp nasal", "Resp thorax", "SaO2", "Battery", "Acc x-axis", "Acc y-axis", "Acc z-axis"}
_APNEALINK_SENSORS = {("Position", "$A7"), ("Acc y-axis", "$AA")}
_STAGES_BEYOND_S = 120


def read(source: Source) -> Contents | None:
    if not is_edf(source):
        return None
    file = open_edf(source)
    onsets_s, annotations = file.annotations()
    fields = _scoring(file, annotations)
    duration_s = None
    sampled = [channel for channel in file.channels if not channel.holds_annotations]
    if file.record_s and sampled:
        duration_s = _checked_length_s(file, onsets_s)
        skipped = _skipped(source, fields.get("events"))
        if file.discontinuous or skipped:
            fields["recorded"] = stretches(onsets_s, file.record_s, 1.5 * file.record_s).without(skipped)
        channels = {
            _waveform(file, label, channel, onsets_s, skipped): channel
            for label, channel in zip(numbered(each.label for each in sampled), sampled, strict=True)
        }
        fields |= read_waveforms(source, list(channels), _is_apnealink(sampled)) | {
            "audio": _audio(file, channels, onsets_s)
        }
        if source.role not in ("events", "stages"):
            warn_if_nothing(source, fields)
        if fields["signals"] or fields["audio"] or fields.get("beats_s") is not None:
            _warn_of_outside(source, fields, float(onsets_s[0]), duration_s)
    format = ("EDF" if file.sample_bytes == 2 else "BDF") + ("+" if len(sampled) < len(file.channels) else "")
    # Our events count from the whole recording's time 0, and not from the polygraph's, if they have no clock.
    unclocked = _is_ours(file) and file.clock is not None and file.clock.is_blank
    return source.contents(format, None if unclocked else file.clock, duration_s, **fields)


def _is_ours(file: EdfFile) -> bool:
    return OUR_EQUIPMENT in file.equipment.split()


def _is_apnealink(channels: list[Channel]) -> bool:
    numbered_so = any((each.label, each.transducer) in _APNEALINK_SENSORS for each in channels)
    return numbered_so or {each.label for each in channels} >= _APNEALINK_LABELS


def _scoring(file: EdfFile, notes: list[Annotation]) -> dict[str, Any]:
    annotations = without_bookkeeping(file.source, notes)
    if notes and not annotations and file.source.role == "events":
        raise file.source.error(
            f'has no scoring: its annotations, such as "{notes[0].text[:40]}", are the device\'s own notes.'
        )
    if not annotations and (file.record_s and file.source.role != "events"):
        return {}
    # ResMed's devices, known by these keys, log an event once it is over.
    at_end = "SRN=" in file.equipment and "MID=" in file.equipment
    onset_s, duration_s = (np.array([note[field] for note in annotations], float) for field in (0, 1))
    return interpret(
        file.source,
        onset_s,
        duration_s,
        [note.text for note in annotations],
        stamped_at_end=at_end,
        scores_breathing=_is_ours(file),
    )


def _warn_of_outside(source: Source, fields: dict[str, Any], from_s: float, to_s: float) -> None:
    events, stages = fields.get("events") or Events.none(), fields.get("stages")
    scored = events.where((events.kind != "other") | (events.details.get("unknown", "") != ""))
    outside = []
    if count := np.sum((scored.onset_s >= to_s) | (scored.end_s < from_s)):
        outside.append(f"{count} of its {len(scored)} annotated events")
    if stages and (beyond_s := stages.valid_s - stages.between(from_s, to_s).valid_s) > _STAGES_BEYOND_S:
        outside.append(f"{spoken(beyond_s)} of sleep stages")
    if outside:
        source.warn(
            f"has {' and '.join(outside)} outside its own signals, which last {spoken(to_s - from_s)}. "
            "The file may have been cut, or its annotations may count from another start."
        )


def _checked_length_s(file: EdfFile, onsets_s: Array) -> float:
    gaps_s = np.diff(onsets_s) - file.record_s
    if (gaps_s < -file.record_s / 2).any():
        raise file.source.error(
            f"has a record, number {gaps_s.argmin() + 2}, that starts before the one above it."
        )
    file.source.check_length(
        onsets_s[-1] + file.record_s - min(0, onsets_s[0]), "A record's time may be wrong."
    )
    if gaps_s.sum() >= 1:
        file.source.warn(f"is discontinuous; its gaps, {spoken(gaps_s.sum())} in all, count as missing.")
    return float(onsets_s[-1] + file.record_s)


def _skipped(source: Source, events: Events | None) -> Events:
    """EDF has no way to store a missing sample, so MNE pads with made-up ones and marks them."""
    skipped = events.where(events.details["subtype"] == "unrecorded") if events else Events.none()
    if (skipped_s := skipped.duration_s.sum()) >= 1:
        source.warn(
            f"marks {spoken(skipped_s)} as not recorded, as with BAD_ACQ_SKIP; that counts as missing."
        )
    return skipped


def _waveform(file: EdfFile, label: str, channel: Channel, onsets_s: Array, skipped: Events) -> Waveform:
    fault = None if channel.is_calibrated else "no valid range in its header"
    load = partial(_signal, file, channel, onsets_s, skipped)
    return Waveform(label, channel.unit, channel.count / file.record_s, load, fault, channel.transducer)


def _first_samples(file: EdfFile, channel: Channel, onsets_s: Array) -> Array:
    """Where each record's samples go. None overlaps the record before, whatever the rounding of its time."""
    unbroken = channel.count * np.arange(file.records)
    stated = np.round((onsets_s - onsets_s[0]) * channel.count / file.record_s).astype(int)
    return unbroken + np.maximum.accumulate(stated - unbroken)


def _signal(file: EdfFile, channel: Channel, onsets_s: Array, skipped: Events) -> Signal:
    rate_hz = channel.count / file.record_s
    if fault := excess((np.ptp(onsets_s) + file.record_s) * rate_hz, file.records * channel.count):
        raise file.source.error(fault)
    firsts = _first_samples(file, channel, onsets_s)
    stored = channel.physical(np.concatenate(list(file.digital(channel))))
    values = stored.ravel()
    if firsts[-1] + channel.count > len(values):
        values = np.full(firsts[-1] + channel.count, np.nan)
        values[firsts[:, None] + np.arange(channel.count)] = stored
    edges = (np.column_stack([skipped.onset_s, skipped.end_s]) - onsets_s[0]) * rate_hz
    for first, last in np.round(edges).clip(0, len(values)).astype(int):
        values[first:last] = np.nan
    return Signal(values, rate_hz, float(onsets_s[0]))


def _audio(file: EdfFile, channels: dict[Waveform, Channel], onsets_s: Array) -> Audio | None:
    """A slower channel of the same name is a sound level or a snore sensor, and not audio."""
    named = [channels[waveform] for waveform in candidates(file.source, list(channels), "audio")]
    fast = [c for c in named if AUDIO_RATE_RANGE_HZ[0] <= c.count / file.record_s <= AUDIO_RATE_RANGE_HZ[1]]
    if not fast:
        if named and not simplified(named[0].label).startswith("snor"):
            rate_hz = named[0].count / file.record_s
            file.source.warn(f'has "{named[0].label}" at {rate_hz:g} Hz, which is not a rate of audio.')
        return None
    channel = fast[0]
    note_unused_choice(file.source, "audio", channel.label)
    low, high = sorted(channel.digital_range)
    centre = math.ceil((low + high) / 2)
    scaled = replace(
        channel, digital_range=(centre, centre + max(high - centre, centre - low)), physical_range=(0, 1)
    )
    firsts = _first_samples(file, channel, onsets_s)
    gaps = np.diff(firsts, prepend=-channel.count) - channel.count

    def blocks() -> Iterator[Array]:
        done = 0
        for records in file.digital(channel):
            cuts = np.union1d(0, np.flatnonzero(gaps[done : done + len(records)]))
            for cut, unbroken in zip(cuts, np.split(records, cuts[1:]), strict=True):
                yield from missing_audio(int(gaps[done + cut]))
                yield scaled.physical(unbroken.ravel()).astype(np.float32)
            done += len(records)

    rate_hz = channel.count / file.record_s
    return Audio(blocks, rate_hz, float(firsts[-1] + channel.count) / rate_hz, float(onsets_s[0]))
