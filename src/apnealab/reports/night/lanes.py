"""The rows of the night's time axis, in the form that ``chart.js`` draws."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from apnealab.core.recording import POSITIONS, RESPIRATORY_KINDS, Array, Events, Signal, Stage, runs
from apnealab.detectors import DETECTORS, described
from apnealab.extraction.plotted import WAVE_LIMIT, Plotted
from apnealab.reports.night.disagreements import EXTRA, MISSED, OTHER_KIND, disagreements, measures
from apnealab.reports.page import COLOURS
from apnealab.screening.screened_night import ScreenedNight, sensor_label

Lane = dict[str, Any]

GREY, SLATE = "#b4bec8", "#46535f"
#: Stands for the kind where a detector does not tell the two apart.
EITHER = "apnea or hypopnea"
KIND_COLOURS = {
    "apnea": COLOURS["vermilion"],
    "hypopnea": COLOURS["orange"],
    EITHER: SLATE,
    "snore": COLOURS["sky"],
    "desaturation": COLOURS["blue"],
    "arousal": COLOURS["purple"],
    "other": GREY,
}
_STAGES = {
    Stage.WAKE: ("wake", GREY),
    Stage.REM: ("REM", COLOURS["purple"]),
    Stage.N1: ("N1", COLOURS["sky"]),
    Stage.N2: ("N2", COLOURS["blue"]),
    Stage.N3: ("N3", SLATE),
}
_MATTRESS_STAGES = {code: _STAGES[code] for code in (Stage.WAKE, Stage.REM)}
_MATTRESS_STAGES[Stage.N2] = ("NREM", COLOURS["blue"])
_POSITION_COLOURS = {"supine": "green", "left": "sky", "right": "blue", "prone": "purple", "side": "sky"}
_DISAGREEMENT_COLOURS = {MISSED: COLOURS["black"], EXTRA: COLOURS["sky"], OTHER_KIND: COLOURS["purple"]}
#: The detector whose events are drawn directly under the scorer's.
_COUNTED = "aasm"
_SPARE_COLOURS = [COLOURS[name] for name in ("green", "blue", "purple", "orange", "yellow", "black")]


def lanes(findings: ScreenedNight) -> list[Lane]:
    """From top to bottom: signals, states, and then events. Only what the night has gets a lane.

    A lane marked ``close_up`` shows in the event viewer alone.
    """
    recording, found = findings.recording, findings.extraction
    plotted = Plotted.of(recording, found.traces, found.quality)
    rows = [*signal_lanes(plotted), *_estimate_lanes(findings)]
    if (epochs := recording.epoch_labels) is not None:
        rows.append(_states("scored", "Scored class", epochs, class_states(("normal", "apnea"))))
        if recording.events is None:
            stretches = runs(epochs.values == 1, epochs.rate_hz, epochs.start_s, "apnea")
            lane = _events("Scored events", "Runs of apnea epochs", "Scored epochs", stretches)
            rows.append(lane | {"close_up": True})
    differing = None
    if recording.events is not None and recording.events_placed and _COUNTED in found.events:
        differing = disagreements(recording, found.events[_COUNTED], found.searched[_COUNTED])
    if (events := findings.estimate.events) is not None and (searched := findings.estimate.searched):
        placed = recording.events is not None and recording.events_placed
        rows += model_lanes(
            "The model", events, disagreements(recording, events, searched) if placed else None
        )
    return [*rows, *event_lanes(recording.events, found.events, differing)]


def signal_lanes(plotted: Plotted) -> list[Lane]:
    """The signals, and then the sleeper's position and sleep stage."""
    live = {name: signal for name, signal in plotted.signals.items() if signal.valid_s}
    lines = list(_lines(live))
    # A night with few sensors gives each more room.
    lines = [one | {"height": max(76, 160 - 22 * len(lines))} for one in lines]
    return [*_channel_lines(live), *lines, *_state_lanes(plotted.signals)]


def _channel_lines(signals: Mapping[str, Signal]) -> Iterator[Lane]:
    """A polygraph's channels and the user's own. Their units are the device's, so most are shown relative."""
    for key, signal in signals.items():
        kind, _, name = key.partition(".")
        if kind == "wave":
            lane = line(name, sensor_label(name), "relative", COLOURS["green"], signal, (-19, 19))
            del lane["values"]
            yield lane | {"height": 84, "ticks": [0], "packed": _packed(signal.values), "limit": WAVE_LIMIT}
        elif kind == "channel":
            label = "Position sensor" if name == "position" else sensor_label(name)
            yield scaled_line(f"own {name}", label, "the device's unit", SLATE, signal) | {"height": 48}


def scaled_line(
    key: str, label: str, unit: str, colour: str, signal: Signal, limits: tuple[float, float] | None = None
) -> Lane:
    """A power of ten brings very small or large values to where one decimal shows them."""
    power = int(np.floor(np.log10(np.nanmax(np.abs(limits or signal.values)) or 10))) - 1
    power = 0 if -1 <= power <= 1 else power
    scale = 10.0**power
    scaled = replace(signal, values=signal.values / scale)
    unit = f"{unit} × 1e{power}" if power else unit
    return line(key, label, unit, colour, scaled, limits and (limits[0] / scale, limits[1] / scale))


def _packed(values: Array) -> str:
    """A byte a sample keeps a night of breaths small. A square root gives shallow ones the finest steps."""
    steps = np.round(127 * np.sign(values) * np.sqrt(np.abs(values) / WAVE_LIMIT))
    return base64.b64encode(np.nan_to_num(steps + 128, nan=0).astype(np.uint8).tobytes()).decode()


def _lines(signals: Mapping[str, Signal]) -> Iterator[Lane]:
    if level := signals.get("sound_level_db"):
        yield line("sound", "Sound level", "dB FS", SLATE, level)
    if chest := signals.get("chest"):
        reach = 2.5 * np.nanquantile(np.abs(chest.values), 0.8)
        lane = line("chest", "Chest movement", "mm/s²", COLOURS["green"], chest, (-reach, reach))
        yield lane | {"close_up": True}
    if spo2 := signals.get("spo2_percent"):
        yield line("spo2", "SpO₂", "%", COLOURS["blue"], spo2, (min(np.nanmin(spo2.values), 88), 100))
    for name, label in (("heart_rate_bpm", "Heart rate"), ("pulse_bpm", "Pulse")):
        if rate := signals.get(name):
            yield line("pulse", label, "bpm", COLOURS["purple"], rate)


def line(
    key: str, label: str, unit: str, colour: str, signal: Signal, limits: tuple[float, float] | None = None
) -> Lane:
    known = signal.values[np.isfinite(signal.values)]
    low, high = map(float, limits or np.quantile(known, [0.0005, 0.9995]))
    low, high = np.floor(low) - 1, np.ceil(high) + 1
    step = next((step for step in (2, 5, 10, 20, 50, 100, 200, 500) if high - low <= 4.5 * step), 2000)
    return {
        "type": "line",
        "key": key,
        "label": label,
        "unit": unit,
        "colour": colour,
        "range": [low, high],
        "ticks": step * np.arange(np.ceil(low / step), np.floor(high / step) + 1),
        "start_s": signal.start_s,
        "rate_hz": signal.rate_hz,
        "values": signal.values.astype(float).round(0 if key == "chest" else 1),
    }


def _state_lanes(signals: Mapping[str, Signal]) -> Iterator[Lane]:
    if "position" in signals:
        seen = {POSITIONS[int(code)] for code in np.unique(signals["position"].values) if code >= 0}
        unused = ({"left", "right"} if "side" in seen else {"side"}) - seen
        states = {
            code: (name, COLOURS[_POSITION_COLOURS[name]] if name in _POSITION_COLOURS else GREY)
            for code, name in enumerate(POSITIONS)
            if name not in unused
        }
        yield _states("position", "Position", signals["position"], states)
    if "stages" in signals:
        yield _states("stage", "Sleep stage", signals["stages"], _STAGES) | {"unit": "scored"}
    if "mattress_stage" in signals:
        lane = _states("mattress", "Sleep stage", signals["mattress_stage"], _MATTRESS_STAGES)
        yield lane | {"unit": "from the mattress"}


def _estimate_lanes(findings: ScreenedNight) -> Iterator[Lane]:
    estimate = findings.estimate
    if estimate.model and np.isfinite(estimate.class_numbers).any():
        grid = findings.extraction.grid
        # Overlapping windows each stand for the hop around their centre.
        step_s = grid.hop_s if len(grid) > 1 else grid.length_s
        classes = Signal(estimate.class_numbers, 1 / step_s, grid.onset_s[0] + (grid.length_s - step_s) / 2)
        yield _states("predicted", "Predicted class", classes, class_states(estimate.class_names))
        if estimate.windows is not None and "probability" in estimate.windows:
            percent = replace(classes, values=100 * estimate.windows["probability"].to_numpy(dtype=float))
            label = estimate.model.probability_word.capitalize()
            unit = f"{'%' if estimate.model.calibrated else '0 to 100,'} {estimate.class_names[1]}"
            lane = line("probability", label, unit, COLOURS["vermilion"], percent, (0, 100))
            yield lane | {"height": 48, "ticks": [0, 50, 100]}


def class_states(names: Sequence[str]) -> dict[int, tuple[str, str]]:
    colours = KIND_COLOURS | {"normal": GREY}
    return {
        code: (name, colours.get(name, _SPARE_COLOURS[code % len(_SPARE_COLOURS)]))
        for code, name in enumerate(names)
    }


def _states(key: str, label: str, signal: Signal, states: Mapping[Any, tuple[str, str]]) -> Lane:
    spans = [
        [round(onset_s, 1), round(duration_s, 1), place]
        for place, code in enumerate(states)
        for stretches in [runs(signal.values == code, signal.rate_hz, signal.start_s)]
        for onset_s, duration_s in zip(stretches.onset_s, stretches.duration_s, strict=True)
    ]
    return {
        "type": "states",
        "key": key,
        "label": label,
        "unit": "",
        "height": max(30, 11 * len(states)),
        "states": [{"name": name, "colour": colour} for name, colour in states.values()],
        "spans": spans,
    }


def model_lanes(heading: str, events: Events, differing: Events | None) -> Iterator[Lane]:
    """What a model of events found, and where that differs from the scoring."""
    yield _events(heading, "Its events", "The model's events", events)
    if differing:
        yield _events(heading, "Its errors", "The model's errors", differing, _DISAGREEMENT_COLOURS) | {
            "keyed": True
        }


def event_lanes(
    scored: Events | None, detected: Mapping[str, Events], differing: Events | None = None
) -> Iterator[Lane]:
    beside = scored is not None and _COUNTED in detected
    if scored is not None:
        heading, label = (
            ("Apneas and hypopneas", "Scored") if beside else ("Scored events", "Apneas and hypopneas")
        )
        yield _events(heading, label, "Scored", scored.of_kind(*RESPIRATORY_KINDS))
        if beside:
            yield _events(heading, _COUNTED, _COUNTED, detected[_COUNTED])
        if differing:
            lane = _events(heading, "Disagreements", "Disagreements", differing, _DISAGREEMENT_COLOURS)
            yield lane | {"keyed": True}
        for kind in ("snore", "desaturation", "arousal", "other"):
            if len(others := scored.of_kind(kind)):
                yield _events("Scored events", kind.capitalize(), f"Scored: {kind}", others)
    for name in dict.fromkeys([*DETECTORS, *detected]):
        if (events := detected.get(name)) is None or (beside and name == _COUNTED):
            continue
        if described(name).comparable and not described(name).tells_kinds:
            events = replace(events, kind=np.full(len(events), EITHER, dtype=object))
        yield _events("Detected events", name, name, events)


def _events(
    heading: str, label: str, source: str, events: Events, colours: Mapping[str, str] = KIND_COLOURS
) -> Lane:
    kinds = list(colours)
    words: Array = events.details.get("note", events.details.get("subtype", np.full(len(events), "")))
    notes = [
        " · ".join([word, *facts] if word and isinstance(word, str) else facts)
        for word, facts in zip(words, measures(events), strict=True)
    ]
    return {
        "type": "events",
        "heading": heading,
        "label": label,
        "source": source,
        "height": 14,
        "states": [{"name": kind, "colour": colour} for kind, colour in colours.items()],
        "spans": [
            [round(onset_s, 1), round(duration_s, 1), kinds.index(kind), note]
            for onset_s, duration_s, kind, note in zip(
                events.onset_s, events.duration_s, events.kind, notes, strict=True
            )
        ],
    }
