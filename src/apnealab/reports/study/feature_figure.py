"""The features that a run relies on most, and the direction of their effect."""

from __future__ import annotations

from textwrap import fill, shorten
from typing import TYPE_CHECKING, Any

import pandas as pd

from apnealab.features import GROUPS
from apnealab.reports.page import COLOURS
from apnealab.reports.study.canvas import GREY
from apnealab.settings.extraction import CONTEXT_MARK
from apnealab.store.results import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 10
_LINE = 64
#: Where a group's name does not say what its features are measured on.
_SIGNALS = {
    "spo2": "SpO2",
    "heart": "Beat-to-beat interval",
    "breath": "Breath sound",
    "mfcc": "Sound spectrum",
}
_LOSSES = {"auc": "Fall in AUC", "mae": "Rise in mean absolute error", "change": "Mean change in probability"}
_COLOURS = {"raises": COLOURS["vermilion"], "lowers": COLOURS["blue"], "mixed": GREY}


def top_features(figure: Figure, run: Run) -> str:
    table, about = run.table("feature_importance.csv"), run.about
    of_rows = about["level"] != "night" or bool(about.get("from_windows") or about.get("inputs"))
    rows = table[(table["importance"] > 0) & (table["direction"] != "none")][:_MOST_SHOWN]
    figure.set_size_inches(8.5, 1.1 + 0.45 * max(len(rows), 2))
    axes, records = figure.subplots(), rows.to_dict("records")
    axes.barh(range(len(rows)), rows["importance"], color=list(rows["direction"].map(_COLOURS)), height=0.65)
    axes.set_yticks(range(len(rows)), [_name(row, of_rows) for row in records], fontsize=8)
    effects = axes.secondary_yaxis("right")
    effects.set_yticks(range(len(rows)), [_effect(row, row["metric"] != "mae") for row in records])
    effects.tick_params(length=0)
    effects.spines["right"].set_visible(False)
    loss = _LOSSES[table["metric"].iloc[0]]
    axes.set(xlabel=f"{loss} when shuffled", xlim=(0, None), ylim=(max(len(rows), 1) - 0.4, -0.6))
    axes.grid(axis="x")
    if rows.empty:
        axes.text(0.5, 0.5, "Shuffling no feature made it worse", ha="center", transform=axes.transAxes)
    judged = " They are judged by its answers within the night, from which the AHI is estimated."
    return (
        f"The features that {about['model']} on {about['feature_set']} relies on most, by permutation "
        "importance on held-out subjects. Correlated features are shuffled together, and “+ 2” means two "
        "more of them. The direction describes the model, and is not evidence of a cause."
    ) + (judged if of_rows and about["level"] == "night" else "")


def _name(row: dict[Any, Any], of_rows: bool) -> str:
    """Its definition, with the column's name below."""
    others = 0 if pd.isna(row["shuffled_with"]) else len(row["shuffled_with"].split("; "))
    column = f"{row['feature']} + {others}" if others else row["feature"]
    name, _, feature = row["feature"].partition(CONTEXT_MARK)[0].partition(".")
    parts = GROUPS[name].parts if name in GROUPS else ()
    described = [part for part in parts if feature in part.columns]
    if not described:
        return str(column)
    part = next((one for one in described if (one.kind != "night") == of_rows), described[0])
    words = part.columns[feature].definition.split(". ")[0].split(", which")[0].replace("`", "")
    signal = _SIGNALS.get(name, name.replace("_", " ").capitalize())
    return fill(
        f"{shorten(f'{signal}: {words}', _LINE * 2 - len(column) - 12, placeholder='…')} [{column}]", _LINE
    )


def _effect(row: dict[Any, Any], of_classes: bool) -> str:
    if row["direction"] == "mixed":
        return "no single direction"
    raises = row["direction"] == "raises"
    if of_classes:
        return f"higher → {'more' if raises else 'less'} likely {row['output']}"
    return f"higher → {'higher' if raises else 'lower'} estimate"
