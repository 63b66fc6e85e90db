"""``quality.csv`` and ``quality.html``: every night of a sheet on one timeline, the worst first."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apnealab.core.recording import Events, ratio
from apnealab.core.storage import write_csv, write_text
from apnealab.io.assembly.coverage import Coverage
from apnealab.reports.page import render
from apnealab.reports.quality.timeline import KEY, Timeline
from apnealab.screening.screened_night import sensor_label

#: From worst to best.
STATUSES = ("problem", "poor", "warning", "ok")
POOR_SHARE = 0.5
#: Among nights with more usable time than this, a warning matters more than the difference.
_GOOD_SHARE = 0.9
_MAIN_SENSORS = ("audio", "spo2", "beats", "motion", "mattress")
_FACTS = ("sleep_s", "apneas", "hypopneas", "ahi", "spo2_resolution_s", "irregular_rhythm_fraction")


def write_quality(
    nights: Sequence[Coverage],
    folder: Path,
    title: str,
    warnings: Sequence[str],
    simulated: bool,
    draw: Callable[[Sequence[Coverage]], Mapping[str, str]],
) -> None:
    """``warnings`` are about the sheet as a whole.

    ``draw`` is given the nights, the worst first, and returns the links of those that it made a page for.
    """
    live = Counter(name for night in nights for name, valid in night.valid.items() if len(valid))
    recorded = [night for night in nights if night.duration_s]
    usual = [name for name, count in live.items() if 2 * count > len(recorded)]
    usual = _main(usual)
    scored = 2 * sum(night.scored is not None for night in recorded) > len(recorded)
    usual_s = float(np.median([night.analysed_s for night in recorded])) if recorded else 0.0
    sensors = list(dict.fromkeys(name for night in nights for name in night.valid))
    remarked = map(_noting_no_scoring, nights) if scored else nights
    rows = [(night, _row(night, sensors, usual, usual_s)) for night in remarked]
    rows.sort(key=lambda pair: _rank(pair[1]))
    table = pd.DataFrame([row for _, row in rows]).astype({"apneas": "Int64", "hypopneas": "Int64"})
    write_csv(folder / "quality.csv", table.round(4))
    page = render(
        "quality/quality.html",
        title=title,
        simulated=simulated,
        rows=rows,
        links=draw([night for night, _ in rows]),
        warnings=warnings,
        statuses=STATUSES,
        counts=Counter(row["status"] for _, row in rows),
        usual=[sensor_label(name) for name in usual],
        usual_s=usual_s,
        poor_share=POOR_SHARE,
        timeline=Timeline.of(nights, usual, scored),
        key=KEY,
    )
    write_text(folder / "quality.html", page)


def _noting_no_scoring(night: Coverage) -> Coverage:
    if night.scored is not None or night.problems or not night.duration_s:
        return night
    unscored = "Most nights here are scored, and this one is not, so its windows have no labels."
    return replace(night, warnings=(*night.warnings, unscored))


def _main(sensors: Sequence[str]) -> list[str]:
    """A night is still usable without an oximeter's pulse or a polygraph's further channels."""
    return [name for name in sensors if name in _MAIN_SENSORS] or list(sensors)


def _rank(row: dict[str, Any]) -> tuple[bool, float, bool, float]:
    share = np.nan_to_num(row["usable_fraction"], nan=1.0)
    return not row["problems"], min(share, _GOOD_SHARE), not row["warnings"], share


def _row(night: Coverage, sensors: Sequence[str], usual: Sequence[str], usual_s: float) -> dict[str, Any]:
    """A night is measured against the study's usual night, so that a short one or a lost sensor shows."""
    useful = {name: spans for name, spans in night.valid.items() if name not in night.useless}
    needed = [useful.get(name, Events.none()) for name in usual or _main(list(night.valid))]
    if night.countable is not None:
        needed.append(night.countable)
    edges_s = np.append(np.arange(*night.span_s), night.span_s[1])
    seconds = [spans.seconds_within(edges_s[:-1], edges_s[1:]) for spans in needed]
    usable_s = float(np.min(seconds, axis=0).sum()) if seconds else 0.0
    usable = ratio(usable_s, max(night.analysed_s, usual_s))

    def seconds_of(spans: Events | None) -> float:
        return np.nan if spans is None else float(spans.seconds_within(*map(np.array, night.span_s)))

    faults = (night.problems, usable < POOR_SHARE, night.warnings, True)
    return {
        "recording": night.row.recording,
        "subject": night.row.subject,
        "status": next(status for status, fault in zip(STATUSES, faults, strict=True) if fault),
        "start": night.facts.get("start"),
        "duration_s": night.duration_s,
        "analysed_s": night.analysed_s,
        "usable_s": usable_s,
        "usable_fraction": usable,
        **{
            f"valid_fraction.{name}": ratio(seconds_of(night.valid.get(name)), night.analysed_s)
            for name in sensors
        },
        "valid_s": max(map(seconds_of, night.valid.values()), default=0.0),
        "countable_s": seconds_of(night.countable),
        "scored_s": seconds_of(night.scored),
        **{name: np.nan if (value := night.facts.get(name)) is None else value for name in _FACTS},
        **{name: value for name, value in night.facts.items() if name.startswith("estimated.")},
        "problems": " | ".join(night.problems),
        "warnings": " | ".join(night.warnings),
    }
