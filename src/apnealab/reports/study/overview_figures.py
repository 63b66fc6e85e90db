"""Figures that set many runs or recordings side by side."""

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap

from apnealab.reports.page import COLOURS
from apnealab.reports.study.canvas import GREY, METRIC_LABELS, MODEL_STYLES, Canvas, name_columns, whiskers
from apnealab.reports.study.class_figures import title_of
from apnealab.results import Run

_AUDIT_LABELS = {
    "shuffled": "Windows shuffled",
    "recording": "Split by recording",
    "subject": "Split by subject",
}


def leaderboard(canvas: Canvas, name: str, board: pd.DataFrame, caption: str) -> None:
    """A row for each feature set, best first, with a marker for each model."""
    metric = board["ranked_by"].iloc[0]
    models = [model for model in MODEL_STYLES if model != "baseline" and model in set(board["model"])]
    sets = list(board["feature_set"].unique())
    with canvas.figure(name, caption, 11, 1.2 + len(sets) * (0.16 + 0.11 * len(models))) as figure:
        axes = figure.subplots()
        for number, model in enumerate(models):
            rows = board[board["model"] == model]
            at = rows["feature_set"].map(sets.index) + 0.8 * ((number + 0.5) / len(models) - 0.5)
            whiskers(axes, rows, metric, at.to_numpy(), model, label=model)
        for level in board[board["model"] == "baseline"][metric].head(1):
            axes.axvline(level, color=GREY, linestyle="--", linewidth=1, label="baseline")
        for row in range(0, len(sets), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="#f4f6f8", zorder=0)
        axes.set_yticks(range(len(sets)), sets)
        axes.set(xlabel=f"{METRIC_LABELS[metric]}, with 95% interval", ylim=(len(sets) - 0.5, -0.5))
        axes.grid(axis="x")
        figure.legend(loc="outside right center")


def importance(canvas: Canvas, name: str, run: Run) -> None:
    table = run.table("importance.csv")
    metric = table["metric"].iloc[0]
    caption = (
        f"What {title_of(run)} loses on held-out subjects when one group's values are shuffled. "
        "Groups that can stand in for each other both look small."
    )
    with canvas.figure(name, caption, 7, 1.1 + 0.24 * len(table)) as figure:
        axes = figure.subplots()
        axes.barh(table["group"], table["importance"], color=COLOURS["blue"], height=0.65)
        axes.set(xlabel=f"{METRIC_LABELS[metric]}: {'rise' if metric == 'mae' else 'fall'} when shuffled")
        axes.invert_yaxis()
        axes.grid(axis="x")


def audit(canvas: Canvas, checks: pd.DataFrame) -> None:
    groups = list(checks.groupby(["experiment", "feature_set", "model"], sort=False))
    caption = (
        "One model under three splits. A score marked LEAKS has one person on both sides, and is not valid."
    )
    with canvas.figure("leakage-audit", caption, 9, 0.8 + 1.05 * len(groups)) as figure:
        panels = figure.subplots(len(groups), 1, sharex=True, squeeze=False)[:, 0]
        for axes, ((experiment, feature_set, model), rows) in zip(panels, groups, strict=True):
            names = [
                next(text for key, text in _AUDIT_LABELS.items() if key in check) for check in rows["check"]
            ]
            for at, row in enumerate(rows.itertuples()):
                colour = COLOURS["vermilion" if row.leaks else "blue"]
                axes.hlines(at, 100 * row.accuracy_ci_low, 100 * row.accuracy_ci_high, color=colour)
                axes.plot(100 * row.accuracy, at, "X" if row.leaks else "o", color=colour)
            labels = [name + " (LEAKS)" * leaks for name, leaks in zip(names, rows["leaks"], strict=True)]
            axes.set_yticks(range(len(rows)), labels)
            axes.set_ylim(len(rows) - 0.4, -0.6)
            axes.set_title(f"{experiment}: {model} on {feature_set}", size=9, loc="left")
            axes.grid(axis="x")
        panels[-1].set_xlabel("Accuracy (%), with 95% interval")


def quality(canvas: Canvas, shares: pd.DataFrame) -> None:
    """``shares`` has a row for each recording and a column for each sensor."""
    caption = "The share of each signal that is valid. A hatched cell means that the sensor is absent."
    with canvas.figure("signal-quality", caption, 11.5, 1.7 + 0.25 * shares.shape[1]) as figure:
        axes = figure.subplots()
        axes.patch.set(hatch="////", edgecolor="#c3ccd5")
        shades = LinearSegmentedColormap.from_list("valid", ["#4d2200", COLOURS["vermilion"], "#cfe6f4"])
        across, down = (np.arange(count + 1) - 0.5 for count in shares.shape)
        mesh = axes.pcolormesh(
            across,
            down,
            100 * shares.T.to_numpy(float),
            cmap=shades,
            vmin=0,
            vmax=100,
            edgecolors="white",
            linewidth=0.5,
        )
        name_columns(axes, list(shares.index), "Recording")
        axes.set_yticks(range(shares.shape[1]), shares.columns)
        axes.set(xlim=(across[0], across[-1]), ylim=(down[-1], down[0]))
        figure.colorbar(mesh, label="Valid (%)", pad=0.01, aspect=8)
