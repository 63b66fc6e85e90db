"""Moving recordings in time, and joining the files that one cell of the sheet names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise

import numpy as np

from apnealab.core.errors import InputError
from apnealab.core.recording import BREATHING_SIGNALS, POSTURE, Array, Audio, Events, Recording, Signal
from apnealab.io.assembly.one_night import several_nights
from apnealab.io.readers.parsing.source import Contents, signal_end_s
from apnealab.io.readers.parsing.times.clock import DAY_S, Basis, Clock, spoken
from apnealab.io.readers.parsing.times.sampling import excess, missing_audio

#: Clocks in headers and names have whole seconds, so parts this close are taken to touch.
SEAM_S = 2.0


def shifted(recording: Recording, by_s: float) -> Recording:
    audio, off_s, on_s = recording.audio, recording.lights_off_s, recording.lights_on_s
    return replace(
        recording,
        duration_s=recording.duration_s + by_s,
        signals={name: signal.shifted(by_s) for name, signal in recording.signals.items()},
        audio=audio and replace(audio, start_s=audio.start_s + by_s),
        beats_s=None if recording.beats_s is None else recording.beats_s + by_s,
        events=None if recording.events is None else recording.events.shifted(by_s),
        recorded=recording.recorded and recording.recorded.shifted(by_s),
        stages=recording.stages and recording.stages.shifted(by_s),
        epoch_labels=recording.epoch_labels and recording.epoch_labels.shifted(by_s),
        lights_off_s=None if off_s is None else off_s + by_s,
        lights_on_s=None if on_s is None else on_s + by_s,
    )


def spans_s(recording: Recording) -> dict[str, tuple[float, float]]:
    """Where each signal begins and ends."""
    spans = {name: (signal.start_s, signal.end_s) for name, signal in recording.signals.items()}
    if recording.audio:
        spans["audio"] = (recording.audio.start_s, recording.audio.end_s)
    if recording.beats_s is not None and len(recording.beats_s):
        spans["beats"] = (float(recording.beats_s[0]), float(recording.beats_s[-1]))
    return spans


def recorded_by(parts: Iterable[Recording]) -> Events | None:
    """When any of these files was recording. None if none of them says, as scoring alone does not."""
    found = []
    for part in parts:
        if part.recorded is not None:
            found.append(part.recorded)
        elif spans := spans_s(part):
            from_s, to_s = np.array(list(spans.values())).T
            found.append(Events.of(from_s, to_s - from_s, "other"))
    return Events.joined(found) if found else None


def join_parts(parts: Sequence[Contents], limit_s: float) -> Contents:
    """Parts lie where their clocks say, with gaps as missing data, and otherwise end to end."""
    if len(parts) == 1:
        return parts[0]
    parts = _without_second_sensors(parts)
    starts_s, notes = _by_clock_s(parts, limit_s), []
    # A file of scoring among the parts does not move the signals' time 0.
    leading = [place for place, part in enumerate(parts) if spans_s(part.recording)] or range(len(parts))
    by_clock = starts_s is not None
    if starts_s is None:
        starts_s, clock = _end_to_end_s(parts), parts[leading[0]].clock
        if clock and not clock.hint and len(leading) > 1:
            notes.append(
                f'"{parts[leading[0]].recording.name}" and the parts after it were joined end to end.'
            )
    else:
        clock = parts[min(leading, key=starts_s.__getitem__)].clock
        change = next((part.clock.change for part in parts if part.clock and part.clock.change), None)
        clock = clock and replace(clock, change=change)
    zero_s = min(starts_s[place] for place in leading)
    placed = [shifted(part.recording, at_s - zero_s) for part, at_s in zip(parts, starts_s, strict=True)]
    notes += _conflicting_stages(placed)
    placed.sort(key=lambda part: min((span[0] for span in spans_s(part).values()), default=0))
    if (length_s := max(part.duration_s for part in placed)) > limit_s:
        raise InputError(
            f'"{placed[0].name}" to "{placed[-1].name}" span {spoken(length_s)}, and the limit is '
            f"{spoken(limit_s)} (max_recording_hours in params.yaml). Are they parts of one night?"
        )
    signals = [(part.name, list(spans_s(part).values())) for part in placed if spans_s(part)]
    extents_s = [(min(spans)[0], max(to_s for _, to_s in spans)) for _, spans in signals]
    # Files of different sensors lie side by side, and need no clock for that.
    in_turn = not by_clock and all(a[1] <= b[0] + SEAM_S for a, b in pairwise(extents_s))
    notes += several_nights([name for name, _ in signals], extents_s, not in_turn)
    merged = _merged(placed)
    merged = replace(
        merged, duration_s=signal_end_s(merged) or merged.duration_s, warnings=(*merged.warnings, *notes)
    )
    labels = tuple(dict.fromkeys(label for part in parts for label in part.labels))
    return replace(parts[leading[0]], recording=merged, clock=clock, labels=labels)


def _without_second_sensors(parts: Sequence[Contents]) -> list[Contents]:
    """Two devices that ran side by side may each have, say, an airflow. That does not make them parts."""
    kept: list[Contents] = []
    for part in parts:
        recording = part.recording
        for earlier in kept:
            held, other = set(spans_s(recording)), set(spans_s(earlier.recording))
            shared = held & other
            if not (
                part.clock and earlier.clock and shared and shared <= {*BREATHING_SIGNALS, POSTURE, "beats"}
            ):
                continue
            beside = shifted(recording, _between_s(earlier.clock, part.clock))
            if set(part.labels) != set(earlier.labels) and _first_overlap([earlier.recording, beside]):
                note = (
                    f'"{recording.name}" has {", ".join(sorted(shared))} too; '
                    f'"{earlier.recording.name}" is used.'
                )
                recording = replace(
                    recording,
                    signals={
                        name: signal for name, signal in recording.signals.items() if name not in shared
                    },
                    beats_s=None if "beats" in shared else recording.beats_s,
                    warnings=(*recording.warnings, note),
                )
        kept.append(replace(part, recording=recording))
    return kept


def _conflicting_stages(parts: Sequence[Recording]) -> Iterator[str]:
    staged = [(part.name, part.stages) for part in parts if part.stages]
    for (name, stages), (later_name, later) in pairwise(staged):
        others = later.at(stages.times_s + 0.5 / stages.rate_hz)
        if differing_s := np.sum(np.abs(others - stages.values) > 0) / stages.rate_hz:
            yield f'"{name}" and "{later_name}" differ in {spoken(differing_s)} of stages; the last is used.'


def _by_clock_s(parts: Sequence[Contents], limit_s: float) -> list[float] | None:
    clocks = [part.clock for part in parts if part.clock]
    if len(clocks) < len(parts):
        if any(not clock.hint for clock in clocks) and not any(spans_s(part.recording) for part in parts):
            _refuse_mixed_scoring(parts)
        return None
    starts_s = [0.0]
    for before, clock in pairwise(clocks):
        starts_s.append(starts_s[-1] + _between_s(before, clock))
    overlap = _first_overlap([shifted(p.recording, at_s) for p, at_s in zip(parts, starts_s, strict=True)])
    if any(clock.hint for clock in clocks):
        return None if overlap or np.ptp(starts_s) > limit_s else starts_s
    # Some systems give every part the start time of the whole study.
    if overlap and not np.ptp(starts_s) and parts[0].format.startswith(("EDF", "BDF")):
        return None
    if overlap:
        raise InputError(
            f"{overlap}, so they are not consecutive parts. Name only the files of one recording."
        )
    return starts_s


def _refuse_mixed_scoring(parts: Sequence[Contents]) -> None:
    for part in parts:
        if part.clock is None and (part.recording.events or part.recording.stages):
            raise InputError(f'"{part.recording.name}" has no clock times, unlike the files named with it.')


def _between_s(before: Clock, after: Clock) -> float:
    if Basis.TIME_OF_DAY in (before.basis, after.basis):
        return ((after.start - before.start).total_seconds() + DAY_S / 2) % DAY_S - DAY_S / 2
    readings = [
        b - a for a in (before.start, before.swapped) for b in (after.start, after.swapped) if a and b
    ]
    step = min(readings, key=abs)
    if before.change and before.start + step > before.change.at + timedelta(seconds=before.change.by_s):
        step -= timedelta(seconds=before.change.by_s)
    return step.total_seconds()


def _first_overlap(parts: Sequence[Recording]) -> str | None:
    spans = sorted((name, span, part.name) for part in parts for name, span in spans_s(part).items())
    for (name, first, file), (other_name, second, other_file) in pairwise(spans):
        slack_s = min(2 * SEAM_S, (first[1] - first[0]) / 2)
        if name == other_name and first[1] - second[0] > slack_s:
            return f'"{file}" and "{other_file}" overlap by {spoken(min(first[1], second[1]) - second[0])}'
    return None


def _end_to_end_s(parts: Sequence[Contents]) -> list[float]:
    """A part whose own times run on from the one before stays where it is, and so does scoring."""
    starts_s: list[float] = []
    ends_s: dict[str, float] = {}
    for part in parts:
        spans = spans_s(part.recording)
        before_s = max((ends_s[name] for name in spans if name in ends_s), default=0.0)
        stated_s = min((span[0] for span in spans.values()), default=0.0)
        starts_s.append(0.0 if stated_s > 0 and stated_s >= before_s - SEAM_S else before_s)
        ends_s |= dict.fromkeys(spans, starts_s[-1] + signal_end_s(part.recording))
    return starts_s


def _merged(parts: Sequence[Recording]) -> Recording:
    name = parts[0].name
    names = dict.fromkeys(signal for part in parts for signal in part.signals)
    beats = [part.beats_s for part in parts if part.beats_s is not None]
    events = [part.events for part in parts if part.events is not None]
    stages = [part.stages for part in parts if part.stages]
    labels = [part.epoch_labels for part in parts if part.epoch_labels]
    return Recording(
        name,
        max(part.duration_s for part in parts),
        signals={n: _joined_signal(name, [p.signals[n] for p in parts if n in p.signals]) for n in names},
        audio=_joined_audio([part for part in parts if part.audio]),
        beats_s=np.unique(np.concatenate(beats)) if beats else None,
        events=Events.joined(events) if events else None,
        recorded=recorded_by(parts),
        stages=_joined_signal(name, stages) if stages else None,
        epoch_labels=_joined_signal(name, labels) if labels else None,
        lights_off_s=min((p.lights_off_s for p in parts if p.lights_off_s is not None), default=None),
        lights_on_s=max((p.lights_on_s for p in parts if p.lights_on_s is not None), default=None),
        attributes={key: value for part in parts for key, value in part.attributes.items()},
        warnings=tuple(warning for part in parts for warning in part.warnings),
    )


def _joined_signal(name: str, parts: Sequence[Signal]) -> Signal:
    """At the fastest part's rate."""
    rate_hz, start_s = max(part.rate_hz for part in parts), min(part.start_s for part in parts)
    count = round((max(part.end_s for part in parts) - start_s) * rate_hz)
    if fault := excess(count, sum(len(part.values) for part in parts)):
        raise InputError(f'"{name}" with its other parts {fault}')
    values = np.full(count, np.nan, parts[0].values.dtype)
    for part in parts:
        first, last = (round((edge_s - start_s) * rate_hz) for edge_s in (part.start_s, part.end_s))
        resampled = part.at(part.start_s + (np.arange(last - first) + 0.5) / rate_hz)
        values[first:last] = np.where(np.isnan(resampled), values[first:last], resampled)
    return Signal(values, rate_hz, start_s)


def _joined_audio(parts: Sequence[Recording]) -> Audio | None:
    streams = [part.audio for part in parts if part.audio]
    if not streams:
        return None
    rate_hz = streams[0].rate_hz
    gaps_s, end_s = [], streams[0].start_s
    for part, stream in zip(parts, streams, strict=True):
        if stream.rate_hz != rate_hz:
            raise InputError(
                f'"{part.name}" has audio at {stream.rate_hz:g} Hz and "{parts[0].name}" at {rate_hz:g} Hz, '
                "so they are not parts of one recording."
            )
        gaps_s.append(stream.start_s - end_s if stream.start_s - end_s > SEAM_S else 0.0)
        end_s += gaps_s[-1] + stream.duration_s

    def blocks() -> Iterator[Array]:
        for gap_s, stream in zip(gaps_s, streams, strict=True):
            yield from missing_audio(round(gap_s * rate_hz))
            yield from stream.blocks()

    return Audio(blocks, rate_hz, end_s - streams[0].start_s, streams[0].start_s)


def from_time_zero(recording: Recording) -> Recording:
    """Without the samples and beats before time 0."""
    beats_s, end_s = recording.beats_s, recording.duration_s + DAY_S
    return replace(
        recording,
        signals={name: s if s.start_s >= 0 else s.between(0, end_s) for name, s in recording.signals.items()},
        audio=recording.audio and _audio_from_zero(recording.audio),
        beats_s=None if beats_s is None else beats_s[beats_s >= 0],
    )


def _audio_from_zero(audio: Audio) -> Audio:
    if audio.start_s >= 0:
        return audio

    def blocks() -> Iterator[Array]:
        skip = round(-audio.start_s * audio.rate_hz)
        for block in audio.blocks():
            if skip < len(block):
                yield block[skip:]
            skip = max(0, skip - len(block))

    return Audio(blocks, audio.rate_hz, audio.end_s)
