"""Figures of predicted classes. Each is given a blank figure, and returns its caption."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from apnealab.core.storage import read_parquet
from apnealab.metrics.classification import auc
from apnealab.reports.marks import marks_of
from apnealab.reports.page import MISSING, number
from apnealab.reports.study.canvas import AHI_UNIT, GREY, drawing, name_columns, points, shortened, styles
from apnealab.store.results import Run
from apnealab.store.run_metrics import is_calibrated

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def title_of(run: Run) -> str:
    return f"{run.about['model']} on {run.about['feature_set']}"


def draw_confusion(axes: Axes, table: pd.DataFrame, unit: str) -> None:
    """Counts, shaded by their share of the true class."""
    names, counts = list(map(shortened, table["truth"])), table.iloc[:, 1:].to_numpy()
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    if unit == "events":
        names[0], shares[0] = "no event", 0
    edges = np.arange(len(names) + 1) - 0.5
    axes.pcolormesh(edges, edges, shares, cmap="Blues", vmin=0, vmax=1)
    for (row, column), count in np.ndenumerate(counts):
        share = shares[row, column]
        text = f"{count:,}\n{share:.0%}" if len(names) <= 3 else f"{count:,}"
        if unit == "events" and row == 0:
            # The time between events cannot be counted, so this row has no total.
            text = f"{count:,}" if column else MISSING
        colour = "white" if share > 0.55 else "black"
        axes.text(column, row, text, ha="center", va="center", color=colour, in_layout=False)
    tilted = sum(map(len, names)) > 18
    axes.set_xticks(range(len(names)), names, rotation=30 * tilted, ha="right" if tilted else "center")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel=f"Predicted ({unit})", ylabel="Reference", aspect="equal", ylim=(edges[-1], edges[0]))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def confusion_picture(run: Run, path: Path) -> Path:
    """Every run gets one, so its margins are fixed and it is drawn only once."""
    about, table = run.about, run.table("confusion.csv")
    longest = max(len(shortened(name)) for name in table["truth"])
    left, below = 0.45 + 0.085 * longest, 0.6 + 0.045 * longest
    width, height = left + 3.7, below + 4.1
    with drawing(width, height, marks_of(about)) as figure:
        axes = figure.add_axes((left / width, below / height, 3.2 / width, 3.2 / height))
        draw_confusion(axes, table, f"{about['level']}s")
        axes.set_title(f"{about['experiment']}: {title_of(run)}\n{fill(about['validation'], 48)}", size=9)
        figure.savefig(path, dpi=120, pil_kwargs={"compress_level": 3})
    return path


def confusions(figure: Figure, runs: Sequence[Run]) -> str:
    figure.set_size_inches(max(3 * len(runs), 4.5), 3.1)
    for place, run in enumerate(runs, start=1):
        axes = figure.add_subplot(1, len(runs), place)
        draw_confusion(axes, run.table("confusion.csv"), f"{run.about['level']}s")
        axes.set_title(fill(title_of(run), 30), size=9)
    return "The best models, each on its best feature set. Shading is the share of the reference class."


def curves(figure: Figure, runs: Sequence[Run]) -> str:
    style, calibrated = styles(run.about["model"] for run in runs), all(map(is_calibrated, runs))
    tables = (read_parquet(run.folder / "predictions.parquet", ("truth", "probability")) for run in runs)
    lines = [(title_of(run), *style[run.about["model"]]) for run in runs]
    _draw_curves(figure, zip(tables, lines, strict=True), calibrated)
    return _curves_caption("the held-out predictions", calibrated)


def curves_by_site(figure: Figure, run: Run, sites: pd.Series) -> str:
    table = read_parquet(run.folder / "predictions.parquet", ("recording", "truth", "probability"))
    groups = dict(iter(table.groupby(table["recording"].map(sites))))
    lines = ((groups[site], (shortened(site), *style)) for site, style in styles(map(str, groups)).items())
    _draw_curves(figure, lines, is_calibrated(run))
    return _curves_caption(f"{title_of(run)} at each site that it was not trained on", is_calibrated(run))


def _draw_curves(
    figure: Figure, lines: Iterable[tuple[pd.DataFrame, tuple[str, str, str]]], calibrated: bool
) -> None:
    """Each line has its predictions, and its name, colour and marker."""
    figure.set_size_inches(11, 3.9)
    roc, calibration = figure.subplots(1, 2)
    for table, (name, colour, marker) in lines:
        area = auc(table["truth"].to_numpy(), table["probability"].to_numpy())
        draw_roc(roc, table, color=colour, marker=marker, label=f"{name} (AUC {number(area, 3)})")
        draw_calibration(calibration, table, calibrated, color=colour, marker=marker)
    roc.set_title("ROC")
    calibration.set_title("Calibration" if calibrated else "Scores against outcomes")
    figure.legend(loc="outside right center")


def _unit_square(axes: Axes, xlabel: str, ylabel: str) -> None:
    if not axes.lines:
        axes.plot([0, 1], [0, 1], ":", color=GREY, linewidth=1)
        axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal", xlabel=xlabel, ylabel=ylabel)


def draw_roc(axes: Axes, table: pd.DataFrame, **style: Any) -> None:
    from sklearn.metrics import roc_curve

    _unit_square(axes, "1 − specificity", "Sensitivity")
    truth, score = table["truth"].to_numpy(), table["probability"].to_numpy()
    # A site with one class has no ROC curve.
    rates = roc_curve(truth, score)[:2] if len(np.unique(truth)) == 2 else np.empty((2, 0))
    axes.plot(*rates, markevery=0.25 if len(rates[0]) else 1, ms=4, **style)


def draw_calibration(axes: Axes, table: pd.DataFrame, calibrated: bool, **style: Any) -> None:
    from sklearn.calibration import calibration_curve

    _unit_square(
        axes, "Predicted probability" if calibrated else "Score (not calibrated)", "Observed share positive"
    )
    truth, score = table["truth"].to_numpy(), table["probability"].to_numpy()
    bins = int(np.clip(len(table) // 8, 2, 10))
    observed, predicted = calibration_curve(truth, score.clip(0, 1), n_bins=bins, strategy="quantile")
    axes.plot(predicted, observed, ms=4, **style)


def _curves_caption(subject: str, calibrated: bool) -> str:
    caveat = "" if calibrated else " The scores are not calibrated, so 0.8 does not mean 8 in 10."
    return (
        f"Left: the ROC curves of {subject}. Right: how often rows with about the same score were positive."
        f"{caveat}"
    )


def subjects_by_window(figure: Figure, run: Run) -> str:
    table, classes = run.table("subjects.csv").set_index("subject"), run.about["classes"]
    rows = read_parquet(run.folder / "predictions.parquet", ("subject", "truth"))
    if len(classes) == 2:
        table["share"], meaning = rows.groupby("subject")["truth"].mean(), f'Windows scored "{classes[1]}"'
    else:
        table["share"] = rows.value_counts().groupby("subject").max() / table["rows"]
        meaning = "Windows in the subject's commonest class"
    table = table.sort_values(["accuracy", "share"])
    figure.set_size_inches(11.5, 3.4)
    axes, places = figure.subplots(), np.arange(len(table) + 1)
    axes.stairs(100 * table["share"], places - 0.5, fill=True, color="#d5dce2", label=meaning)
    points(axes, places[:-1], 100 * table["accuracy"], label="Predicted right")
    name_columns(axes, list(table.index), "Subject")
    axes.set(ylabel="Share of the subject's windows (%)", ylim=(0, 103))
    axes.grid(axis="y")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return f"Each held-out subject under {title_of(run)}, worst first."


def subjects_by_event(figure: Figure, run: Run) -> str:
    table = run.table("subjects.csv").sort_values("f1", ignore_index=True)
    figure.set_size_inches(11.5, 3.4)
    axes, edges = figure.subplots(), np.arange(len(table) + 1) - 0.5
    axes.stairs(table["chance_f1"].fillna(0), edges, fill=True, color="#d5dce2", label="Chance")
    points(axes, table.index, table["f1"], label="The model")
    name_columns(axes, list(table["subject"]), "Subject")
    axes.set(ylabel="F1", ylim=(0, 1.03))
    axes.grid(axis="y")
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return (
        f"Each held-out subject under {title_of(run)}, worst first. Chance is higher where events are many."
    )


def subjects_by_night(figure: Figure, run: Run, ahi: pd.DataFrame) -> str:
    table = run.table("predictions.parquet").merge(ahi).sort_values("ahi", ignore_index=True)
    right = table["truth"] == table["prediction"]
    figure.set_size_inches(11.5, 3)
    axes = figure.subplots()
    points(axes, table.index[right], table["ahi"][right], label="Classed right")
    points(axes, table.index[~right], table["ahi"][~right], "X", "vermilion", ms=7, label="Classed wrong")
    name_columns(axes, list(table["recording"]), "Recording")
    axes.set(ylabel=f"Reference AHI ({AHI_UNIT})")
    axes.grid(axis="y")
    axes.legend(loc="upper left")
    return f"Each held-out night under {title_of(run)}, by its AHI."
