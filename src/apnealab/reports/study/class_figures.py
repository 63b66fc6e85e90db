"""Figures of predicted classes."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from apnealab.metrics.classification import calibration_curve, roc_curve
from apnealab.reports.page import COLOURS, number
from apnealab.reports.study.canvas import (
    AHI_UNIT,
    GREY,
    MODEL_STYLES,
    Canvas,
    drawing,
    name_columns,
    shortened,
)
from apnealab.results import Run


def title_of(run: Run) -> str:
    return f"{run.about['model']} on {run.about['feature_set']}"


def draw_confusion(axes: Axes, table: pd.DataFrame, unit: str) -> None:
    """Counts, shaded by their share of the true class."""
    names, counts = list(map(shortened, table["truth"])), table.iloc[:, 1:].to_numpy()
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    edges = np.arange(len(names) + 1) - 0.5
    axes.pcolormesh(edges, edges, shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        share = shares[row, column]
        text = f"{count:,}\n{share:.0%}" if len(names) <= 3 else f"{count:,}"
        axes.text(column, row, text, ha="center", va="center", color="white" if share > 0.55 else "black")
    tilted = sum(map(len, names)) > 18
    axes.set_xticks(range(len(names)), names, rotation=30 * tilted, ha="right" if tilted else "center")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel=f"Predicted ({unit})", ylabel="Reference", aspect="equal", ylim=(edges[-1], edges[0]))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def confusion_picture(run: Run, path: Path) -> Path:
    about = run.about
    with drawing(4.8, 4.4, about["simulated"]) as figure:
        axes = figure.subplots()
        draw_confusion(axes, run.table("confusion.csv"), f"{about['level']}s")
        axes.set_title(f"{about['experiment']}: {title_of(run)}\n{fill(about['validation'], 48)}", size=9)
        figure.savefig(path, dpi=120, bbox_inches="tight")
    return path


def confusions(canvas: Canvas, name: str, runs: Sequence[Run]) -> None:
    caption = "Each model with its best feature set. Shading is the share of the reference class."
    with canvas.figure(name, caption, max(3 * len(runs), 4.5), 3.2) as figure:
        for axes, run in zip(figure.subplots(1, len(runs), squeeze=False)[0], runs, strict=True):
            draw_confusion(axes, run.table("confusion.csv"), f"{run.about['level']}s")
            axes.set_title(fill(title_of(run), 30), size=9)


def curves(canvas: Canvas, name: str, runs: Sequence[Run]) -> None:
    caption = (
        "ROC and calibration of the held-out predictions. Each point on the right is a bin with an equal "
        "share of the rows."
    )
    with canvas.figure(name, caption, 11, 4.3) as figure:
        roc, calibration = figure.subplots(1, 2)
        for run in runs:
            table = run.table("predictions.parquet")
            truth, probability = table["truth"].to_numpy(), table["probability"].to_numpy()
            colour, marker = MODEL_STYLES[run.about["model"]]
            label = f"{title_of(run)} (AUC {number(run.metrics['auc'], 3)})"
            roc.plot(
                *roc_curve(truth, probability), color=colour, marker=marker, markevery=0.25, ms=4, label=label
            )
            bins = int(np.clip(len(table) // 8, 2, 10))
            calibration.plot(*calibration_curve(truth, probability, bins), color=colour, marker=marker, ms=4)
        for axes in (roc, calibration):
            axes.plot([0, 1], [0, 1], ":", color=GREY, linewidth=1)
            axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
        roc.set(xlabel="1 − specificity", ylabel="Sensitivity", title="ROC")
        calibration.set(xlabel="Predicted probability", ylabel="Observed share positive", title="Calibration")
        figure.legend(loc="outside right center")


def subjects_by_window(canvas: Canvas, name: str, run: Run) -> None:
    table = run.table("subjects.csv").set_index("subject")
    truth = run.table("predictions.parquet").groupby("subject")["truth"]
    binary = len(run.about["classes"]) == 2
    table["share"] = truth.mean() if binary else truth.agg(lambda own: own.value_counts(normalize=True).max())
    table = table.sort_values(["accuracy", "share"])
    meaning = (
        f'Windows scored "{run.about["classes"][1]}"'
        if binary
        else "Windows in the subject's commonest class"
    )
    with canvas.figure(
        name, f"Each held-out subject under {title_of(run)}, worst first.", 11.5, 3.4
    ) as figure:
        axes = figure.subplots()
        axes.bar(range(len(table)), 100 * table["share"], color="#d5dce2", label=meaning)
        axes.plot(
            100 * table["accuracy"].to_numpy(), "o", color=COLOURS["blue"], ms=4, label="Predicted right"
        )
        name_columns(axes, list(table.index), "Subject")
        axes.set(ylabel="Share of the subject's windows (%)", ylim=(0, 103))
        axes.grid(axis="y")
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)


def subjects_by_night(canvas: Canvas, name: str, run: Run, nights: pd.DataFrame) -> None:
    table = run.table("predictions.parquet").merge(nights[["recording", "ahi"]])
    table = table.sort_values("ahi", ignore_index=True)
    right = table["truth"] == table["prediction"]
    with canvas.figure(name, f"Each held-out night under {title_of(run)}, by its AHI.", 11.5, 3) as figure:
        axes = figure.subplots()
        axes.plot(table["ahi"][right], "o", color=COLOURS["blue"], ms=5, label="Classed right")
        axes.plot(table["ahi"][~right], "X", color=COLOURS["vermilion"], ms=7, label="Classed wrong")
        name_columns(axes, list(table["recording"]), "Recording")
        axes.set(ylabel=f"Reference AHI ({AHI_UNIT})")
        axes.grid(axis="y")
        axes.legend(loc="upper left")
