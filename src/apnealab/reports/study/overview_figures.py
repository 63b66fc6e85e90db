"""Figures that set many runs or recordings side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from apnealab.reports.page import COLOURS
from apnealab.reports.study.canvas import GREY, METRIC_LABELS, name_columns, points, styles
from apnealab.reports.study.class_figures import title_of
from apnealab.store.results import UNTRAINED, Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AUDIT_LABELS = {
    "shuffled": "Windows shuffled",
    "recording": "Split by recording",
    "subject": "Split by subject",
}
#: Lines between more cells than this would hide them.
_MAX_RULED = 100


def leaderboard(figure: Figure, board: pd.DataFrame, caption: str) -> str:
    """A row for each feature set, best first, with a marker for each model. The detectors follow."""
    metric, most = board["ranked_by"].iloc[0], int(board["recordings"].max())
    rules, board = board[board["feature_set"] == UNTRAINED], board[board["feature_set"] != UNTRAINED]
    models = styles(board["model"][board["model"] != "baseline"])
    recordings = board.groupby("feature_set", sort=False)["recordings"].max()
    sets, count = list(recordings.index), len(recordings) + len(rules)
    figure.set_size_inches(11, 1.2 + count * (0.16 + 0.11 * len(models)))
    axes = figure.subplots()
    for number, (model, (colour, marker)) in enumerate(models.items()):
        rows = board[board["model"] == model]
        at = rows["feature_set"].map(sets.index).to_numpy() + 0.8 * ((number + 0.5) / len(models) - 0.5)
        axes.hlines(at, rows[f"{metric}_ci_low"], rows[f"{metric}_ci_high"], color=colour, linewidth=1.4)
        axes.plot(rows[metric].to_numpy(), at, marker, color=colour, markersize=5, label=model)
    if len(baselines := board[board["model"] == "baseline"]):
        at = baselines["feature_set"].map(sets.index).to_numpy()
        axes.vlines(baselines[metric], at - 0.5, at + 0.5, color=GREY, linestyle="--", label="baseline")
    if len(rules):
        at, colour = np.arange(len(sets), count), COLOURS["black"]
        axes.hlines(at, rules[f"{metric}_ci_low"], rules[f"{metric}_ci_high"], color=colour, linewidth=1.4)
        axes.plot(
            rules[metric].to_numpy(), at, "o", color=colour, mfc="white", ms=5, label="detector, untrained"
        )
    for row in range(0, count, 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#f4f6f8", zorder=0)
    sizes = [*recordings.items(), *zip("detector " + rules["model"], rules["recordings"], strict=True)]
    axes.set_yticks(
        range(count), [f"{name} ({n} recordings)" if n < most else str(name) for name, n in sizes]
    )
    axes.set(xlabel=f"{METRIC_LABELS[metric]}, with 95% confidence interval", ylim=(count - 0.5, -0.5))
    axes.grid(axis="x")
    figure.legend(loc="outside right center")
    return caption


def importance(figure: Figure, run: Run) -> str:
    table = run.table("importance.csv")
    metric = table["metric"].iloc[0]
    figure.set_size_inches(7, 1.1 + 0.24 * len(table))
    axes = figure.subplots()
    axes.barh(table["group"], table["importance"], color=COLOURS["blue"], height=0.65)
    axes.set(xlabel=f"{METRIC_LABELS[metric]}: {'rise' if metric == 'mae' else 'fall'} when shuffled")
    axes.invert_yaxis()
    axes.grid(axis="x")
    return (
        f"What {title_of(run)} loses on held-out subjects when one group's values are shuffled. "
        "Groups that can stand in for each other both look small."
    )


def learning_curves(figure: Figure, curves: pd.DataFrame) -> str:
    groups = list(curves[curves["metric"] != "auc"].groupby("experiment", sort=False))
    rows, columns = -(-len(groups) // 4), min(len(groups), 4)
    figure.set_size_inches(max(2.9 * columns, 4.5), 2.9 * rows)
    for place, (experiment, curve) in enumerate(groups, start=1):
        axes, first = figure.add_subplot(rows, columns, place), curve.iloc[0]
        points(axes, curve["subjects"], curve["score"], alpha=0.3)
        axes.plot(curve.groupby("subjects")["score"].mean(), color=COLOURS["blue"])
        axes.set(xlabel="Subjects in the training set", ylabel=METRIC_LABELS[first["metric"]], xlim=(0, None))
        axes.locator_params(axis="x", integer=True, nbins=5)
        axes.set_title(f"{experiment}\n{first['model']} on {first['feature_set']}", size=9)
        axes.grid(axis="y")
    return (
        "Each experiment's best run, refitted on fewer subjects and scored on held-out ones. A dot is one "
        "draw of subjects, and the line their mean. Read the shape and not the level: the run and its "
        "parameters were picked on all subjects, and nothing is calibrated or smoothed here."
    )


def audit(figure: Figure, checks: pd.DataFrame) -> str:
    groups = list(checks.groupby(["experiment", "feature_set", "model"], sort=False))
    figure.set_size_inches(9, 0.8 + 1.05 * len(groups))
    panels = figure.subplots(len(groups), 1, sharex=True, squeeze=False)[:, 0]
    for axes, ((experiment, feature_set, model), rows) in zip(panels, groups, strict=True):
        names = [next(text for key, text in _AUDIT_LABELS.items() if key in check) for check in rows["check"]]
        for at, row in enumerate(rows.itertuples()):
            colour = COLOURS["vermilion" if row.leaks else "blue"]
            axes.hlines(at, 100 * row.accuracy_ci_low, 100 * row.accuracy_ci_high, color=colour)
            axes.plot(100 * row.accuracy, at, "X" if row.leaks else "o", color=colour)
        labels = [
            f"{name} (LEAKS)" if leaks else name for name, leaks in zip(names, rows["leaks"], strict=True)
        ]
        axes.set_yticks(range(len(rows)), labels)
        axes.set_ylim(len(rows) - 0.4, -0.6)
        axes.set_title(f"{experiment}: {model} on {feature_set}", size=9, loc="left")
        axes.grid(axis="x")
    panels[-1].set_xlabel("Accuracy (%), with 95% confidence interval")
    return (
        "One model under three splits. A score marked LEAKS has the same person in the "
        "training set and the test set, and is not valid."
    )


def quality(figure: Figure, shares: pd.DataFrame) -> str:
    """``shares`` has a row for each recording and a column for each sensor."""
    from matplotlib.colors import LinearSegmentedColormap

    figure.set_size_inches(11.5, 1.7 + 0.25 * shares.shape[1])
    axes = figure.subplots()
    axes.patch.set(hatch="////", edgecolor="#c3ccd5")
    shades = LinearSegmentedColormap.from_list("valid", ["#4d2200", COLOURS["vermilion"], "#cfe6f4"])
    across, down = (np.arange(count + 1) - 0.5 for count in shares.shape)
    mesh = axes.pcolormesh(across, down, 100 * shares.T.to_numpy(float), cmap=shades, vmin=0, vmax=100)
    mesh.set(**{"rasterized": True} if len(shares) > _MAX_RULED else {"edgecolor": "white", "linewidth": 0.5})
    name_columns(axes, list(shares.index), "Recording")
    axes.set_yticks(range(shares.shape[1]), shares.columns)
    axes.set(xlim=(across[0], across[-1]), ylim=(down[-1], down[0]))
    figure.colorbar(mesh, label="Valid (%)", pad=0.01, aspect=8)
    return "The share of each signal that is valid. A hatched cell means that the sensor is absent."
