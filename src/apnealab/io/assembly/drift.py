"""Taking a device's drift out of what it recorded."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from apnealab.core.recording import Array, Audio, Recording, Signal


def stretched(recording: Recording, factor: float) -> Recording:
    """With every time multiplied by ``factor``. Signals and audio keep their rates."""
    if factor == 1:
        return recording
    events, off_s, on_s = recording.events, recording.lights_off_s, recording.lights_on_s
    spans = recording.recorded
    return replace(
        recording,
        duration_s=recording.duration_s * factor,
        signals={name: _signal(signal, factor) for name, signal in recording.signals.items()},
        audio=recording.audio and _audio(recording.audio, factor),
        beats_s=None if recording.beats_s is None else recording.beats_s * factor,
        events=events and replace(events, onset_s=events.onset_s * factor),
        recorded=spans
        and replace(spans, onset_s=spans.onset_s * factor, duration_s=spans.duration_s * factor),
        stages=recording.stages and _epochs(recording.stages, factor),
        epoch_labels=recording.epoch_labels and _epochs(recording.epoch_labels, factor),
        lights_off_s=off_s and off_s * factor,
        lights_on_s=on_s and on_s * factor,
    )


def _epochs(signal: Signal, factor: float) -> Signal:
    return Signal(signal.values, signal.rate_hz / factor, signal.start_s * factor)


def _signal(signal: Signal, factor: float) -> Signal:
    """A sample is repeated or skipped now and then, so that readings and codes keep their values."""
    places = ((np.arange(round(len(signal.values) * factor)) + 0.5) / factor).astype(int)
    values = signal.values[np.minimum(places, len(signal.values) - 1)]
    return Signal(values, signal.rate_hz, signal.start_s * factor)


def _audio(audio: Audio, factor: float) -> Audio:
    """The same, which costs far less than resampling and leaves the edges of a gap sharp."""
    every = 1 / abs(factor - 1)

    def blocks() -> Iterator[Array]:
        done = 0
        for block in audio.blocks():
            slips = np.arange(int(done / every) - 1, (done + len(block)) / every + 1)
            places = np.floor((slips + 0.5) * every).astype(int) - done
            places = places[(places >= 0) & (places < len(block))]
            yield np.insert(block, places, block[places]) if factor > 1 else np.delete(block, places)
            done += len(block)

    return Audio(blocks, audio.rate_hz, audio.duration_s * factor, audio.start_s * factor)
