"""One held-out night: its signals, the reference, and the out-of-fold predictions."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from apnealab.core.recording import RESPIRATORY_KINDS, Events, Signal
from apnealab.detectors.detection import touching
from apnealab.extraction.plotted import Plotted
from apnealab.reports.held_out.nights import (
    FALSE_ALARM,
    MISS,
    WRONG_CLASS,
    HeldOut,
    class_numbers,
    error_kinds,
    name_of,
    negative_class,
    page_of,
)
from apnealab.reports.night.disagreements import differences
from apnealab.reports.night.lanes import (
    GREY,
    SLATE,
    Lane,
    class_states,
    event_lanes,
    line,
    model_lanes,
    scaled_line,
    signal_lanes,
)
from apnealab.reports.page import COLOURS, number, render
from apnealab.store.results import Run

_ERROR_COLOURS = {MISS: COLOURS["black"], FALSE_ALARM: COLOURS["green"], WRONG_CLASS: COLOURS["purple"]}
#: Consecutive wrong windows are one step of the viewer, up to a length that a close-up can still show.
_LONGEST_STEP_S = 300


def render_page(study: HeldOut, recording: str) -> str:
    about = study.results.about
    entry = next(item for item in about["recordings"] if item["recording"] == recording)
    window_s, hop_s = (about["extraction"][name] for name in ("window_s", "hop_s"))
    duration_s = entry["duration_s"] or 0.0
    plotted = Plotted(duration_s, (0, duration_s), math.nan, {})
    if study.has_signals(recording):
        plotted = Plotted.load(study.signal_files[recording])
    lanes, runs = signal_lanes(plotted), []
    for run in study.at_level("window"):
        if len(rows := study.rows(run, recording)):
            # Overlapping windows each stand for the hop around their centre.
            step_s = min(hop_s, window_s) if len(rows) > 1 else window_s
            rows = rows.assign(onset_s=rows["onset_s"] + (window_s - step_s) / 2).sort_values("onset_s")
            lanes += (
                _class_lanes(run, rows, step_s, hop_s) if run.about["classes"] else _lines(run, rows, hop_s)
            )
            duration_s = max(duration_s, rows["onset_s"].max() + step_s)
            runs.append(run)
    events = _events(study.events[study.events["recording"] == recording])
    scored = events.pop("reference", None)
    if study.event_run and len(study.rows(study.event_run, recording)):
        lanes += _found_lanes(study, study.event_run, recording, scored or Events.none())
    lanes += event_lanes(scored, events)
    drawn = [(lane, lane["states"][span[2]]) for lane in lanes if "source" in lane for span in lane["spans"]]
    # Epochs can be scored beyond the end of the signals, and are then part of the night.
    to_s = duration_s if plotted.span_s[1] >= plotted.duration_s else plotted.span_s[1]
    row = study.table[study.table["recording"] == recording] if len(study.table) else study.table
    return render(
        "held_out/night.html",
        title=recording,
        simulated=about["simulated"],
        study=study,
        entry=entry,
        report="../" * page_of(recording).count("/") + "index.html",
        row=next(iter(row.to_dict("records")), {}),
        runs=runs,
        answers=list(_answers(study, recording)),
        name_of=name_of,
        kinds={state["name"]: state["colour"] for _, state in drawn},
        has_events=any(not lane.get("backdrop") for lane, _ in drawn),
        night={
            "duration_s": max(duration_s, 1),
            "span_s": (plotted.span_s[0], to_s),
            "clock_s": plotted.clock_s,
            "margin_s": window_s,
            "lanes": lanes,
        },
    )


def _found_lanes(study: HeldOut, run: Run, recording: str, scored: Events) -> Iterator[Lane]:
    table = run.table("events.parquet")
    table = table[table["recording"] == recording]
    found = Events.of(table["onset_s"], table["duration_s"], table["kind"], probability=table["probability"])
    counted, differing = study.counted_time(recording), None
    if counted is not None:
        differing = differences(touching(scored.of_kind(*RESPIRATORY_KINDS), counted), counted, found)
    return model_lanes(f"Held out: {name_of(run)}", found, differing)


def _class_lanes(run: Run, rows: pd.DataFrame, step_s: float, hop_s: float) -> Iterator[Lane]:
    about, heading = run.about, f"Held out: {name_of(run)}"
    if "probability" in rows:
        word, unit = ("Probability", "%") if about["calibrated"] else ("Score", "0 to 100,")
        percent = _per_window(rows["onset_s"], 100 * rows["probability"], hop_s)
        lane = line(
            "probability", word, f"{unit} {about['classes'][1]}", COLOURS["vermilion"], percent, (0, 100)
        )
        yield lane | {"heading": heading, "height": 56, "ticks": [0, 50, 100]}
    shared = {"type": "events", "heading": heading, "source": f"Errors: {about['experiment']}", "height": 16}
    states = [{"name": name, "colour": colour} for name, colour in class_states(about["classes"]).values()]
    if len(states) == 2:
        for code, state in enumerate(states):
            state["colour"] = GREY if code == negative_class(run) else COLOURS["vermilion"]
    for side, label in (("truth", "Reference"), ("prediction", "Prediction")):
        spans = [span for span, _ in _stretches(rows, class_numbers(run, rows[side]), step_s, math.inf)]
        yield shared | {"label": label, "states": states, "spans": spans, "backdrop": True}
    kinds = error_kinds(run, rows)
    wrong, codes = rows[kinds != ""], kinds[kinds != ""].map(list(_ERROR_COLOURS).index).astype(int)
    yield shared | {
        "label": "Errors",
        "states": [{"name": name, "colour": colour} for name, colour in _ERROR_COLOURS.items()],
        "spans": [
            [*span, _remark(run, stretch)]
            for span, stretch in _stretches(wrong, codes, step_s, _LONGEST_STEP_S)
        ],
    }


def _stretches(
    rows: pd.DataFrame, codes: pd.Series, step_s: float, longest_s: float
) -> Iterator[tuple[list[Any], pd.DataFrame]]:
    """Each stretch of consecutive windows with one code: its onset, length and code, and its rows."""
    begins = (codes.diff() != 0) | (rows["onset_s"].diff() > step_s + 1e-6)
    piece = rows.groupby(begins.cumsum()).cumcount() * step_s // max(longest_s, step_s)
    for _, stretch in rows.groupby([begins.cumsum(), piece]):
        first_s, last_s = stretch["onset_s"].iloc[[0, -1]]
        yield [round(first_s, 2), round(last_s + step_s - first_s, 2), int(codes[stretch.index[0]])], stretch


def _remark(run: Run, rows: pd.DataFrame) -> str:
    count = f"{len(rows)} window{'' if len(rows) == 1 else 's'}"
    if "probability" not in rows:
        pairs = dict.fromkeys(
            f"{truth} called {answer}" for truth, answer in rows[["truth", "prediction"]].values
        )
        return f"{count}: {', '.join(pairs)}"
    span = " to ".join(dict.fromkeys(f"{value:.2f}" for value in rows["probability"].agg(["min", "max"])))
    return f"{count}, {'probability' if run.about['calibrated'] else 'score'} {span}"


def _lines(run: Run, rows: pd.DataFrame, hop_s: float) -> Iterator[Lane]:
    both = rows[["truth", "prediction"]].to_numpy(dtype=float)
    for side, label, colour in (
        ("truth", "Reference", SLATE),
        ("prediction", "Prediction", COLOURS["vermilion"]),
    ):
        signal = _per_window(rows["onset_s"], rows[side], hop_s)
        lane = scaled_line(side, label, run.about["experiment"], colour, signal, (both.min(), both.max()))
        yield lane | {"heading": f"Held out: {name_of(run)}", "height": 56}


def _per_window(onset_s: pd.Series, values: pd.Series, hop_s: float) -> Signal:
    """A window that was not scored has no prediction, and is a gap."""
    places = np.round((onset_s - onset_s.min()) / hop_s).to_numpy(dtype=int)
    filled = np.full(places.max() + 1, np.nan)
    filled[places] = values
    return Signal(filled, 1 / hop_s, float(onset_s.min()))


def _events(table: pd.DataFrame) -> dict[str, Events]:
    notes = table["subtype"].fillna("").astype(object)
    if "counted" in table:
        notes = notes.mask(table["counted"] == 0, (notes + ", not counted").str.removeprefix(", "))
    return {
        str(name): Events.of(
            detected["onset_s"], detected["duration_s"], detected["kind"], subtype=notes[detected.index]
        )
        for name, detected in table.groupby("detector")
    }


def _answers(study: HeldOut, recording: str) -> Iterator[dict[str, Any]]:
    """What the best model of each night-level experiment said of this night."""
    for run in study.at_level("night"):
        classes = run.about["classes"]
        for row in study.rows(run, recording).to_dict("records"):
            truth, answer = (
                classes[int(value)] if len(classes) == 2 else value if classes else number(value)
                for value in (row["truth"], row["prediction"])
            )
            yield {
                "run": name_of(run),
                "truth": truth,
                "answer": answer,
                "wrong": classes and truth != answer,
            }
