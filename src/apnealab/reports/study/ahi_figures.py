"""Figures of numbers: estimates, the features that follow the AHI, and the detectors' rates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from apnealab.core.severity import SEVERITY_BOUNDS
from apnealab.reports.page import COLOURS, number
from apnealab.reports.study.canvas import AHI_UNIT, GREY, points
from apnealab.reports.study.class_figures import draw_confusion, title_of
from apnealab.reports.study.wording import shown
from apnealab.store.results import Run
from apnealab.store.run_metrics import estimates_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEATURES_SHOWN = 8


def _against_reference(axes: Axes, reference: pd.Series, estimate: pd.Series, reaching: list[int]) -> None:
    values = np.concatenate([reference, estimate, reaching])
    low, high = np.nanmin(values), np.nanmax(values)
    ends = (low, high + (0.05 * (high - low) or 1))
    axes.plot(ends, ends, ":", color=GREY, linewidth=1)
    points(axes, reference, estimate, clip_on=False, in_layout=False)
    axes.set(xlim=ends, ylim=ends, aspect="equal")


def draw_estimates(axes: Axes, run: Run) -> None:
    table, of_ahi = estimates_of(run), run.about.get("of_ahi", True)
    _against_reference(axes, table["truth"], table["prediction"], [0, 1] if of_ahi else [])
    axes.set(xlabel="Reference", ylabel="Estimate")
    if of_ahi:
        axes.set(xlabel=f"Reference AHI ({AHI_UNIT})", ylabel=f"Estimate ({AHI_UNIT})")
        for bound in SEVERITY_BOUNDS:
            axes.axhline(bound, color="#e6eaee", zorder=0)
            axes.axvline(bound, color="#e6eaee", zorder=0)


def draw_bland_altman(axes: Axes, run: Run) -> None:
    table, unit = estimates_of(run), f" ({AHI_UNIT})" if run.about.get("of_ahi", True) else ""
    points(axes, (table["truth"] + table["prediction"]) / 2, table["prediction"] - table["truth"])
    for key, label in (("limit_high", "+1.96 SD"), ("bias", "Bias"), ("limit_low", "−1.96 SD")):
        if (level := run.metrics[key]) is not None:
            axes.axhline(level, color=COLOURS["vermilion"], lw=1, ls="-" if key == "bias" else "--")
            place = axes.get_yaxis_transform()
            axes.text(1.01, level, f"{label}\n{shown(level, key)}", transform=place, va="center", size=8)
    axes.set(xlabel=f"Mean of the two{unit}", ylabel=f"Estimate − reference{unit}")


def estimates(figure: Figure, run: Run) -> str:
    metrics, of_ahi, from_windows = run.metrics, run.about.get("of_ahi", True), bool(run.about["classes"])
    figure.set_size_inches(11.5 if of_ahi else 8.5, 3.6)
    scatter, differences, *rest = figure.subplots(1, 2 + of_ahi, width_ratios=(1, 1.35, 1)[: 2 + of_ahi])
    draw_estimates(scatter, run)
    scatter.set_title(f"r = {number(metrics['correlation'], 2)}, ICC = {number(metrics['icc'], 2)}")
    draw_bland_altman(differences, run)
    differences.set_title("Bland-Altman")
    if not of_ahi:
        return f"Each held-out {run.about['level']}'s estimate under {title_of(run)}."
    draw_confusion(
        rest[0], run.table("severity_confusion.csv" if from_windows else "confusion.csv"), "nights"
    )
    rest[0].set_title("Severity")
    routes = {
        "window": ", from the share of its windows that are likely apnea",
        "event": ", by counting its events",
    }
    how = routes.get(run.about["level"], "") if from_windows else ""
    return f"Each held-out night's AHI under {title_of(run)}{how}. The grid marks 5, 15 and 30."


def correlations(nights: pd.DataFrame) -> pd.DataFrame:
    """Each night feature's rank correlation with the AHI, strongest first."""
    scored = nights[nights["ahi"].notna()]
    values = scored.loc[:, scored.columns.str.contains(".", regex=False)]
    values = values.loc[:, values.count() >= max(3, len(scored) / 2)]
    ahi = pd.DataFrame(np.where(values.notna(), scored[["ahi"]], np.nan), values.index, values.columns)
    x, y = (ranks - ranks.mean() for ranks in (values.rank(), ahi.rank()))
    rho = (x * y).sum() / ((x * x).sum() * (y * y).sum()) ** 0.5
    table = pd.DataFrame({"feature": values.columns, "spearman": rho, "nights": values.count()}).dropna()
    return table.sort_values("spearman", key=abs, ascending=False, kind="stable", ignore_index=True)


def closest(ranked: pd.DataFrame) -> pd.DataFrame:
    """The best of every group comes before any group's second best."""
    turn = ranked.groupby(ranked["feature"].str.partition(".")[0]).cumcount()
    return ranked.loc[turn.sort_values(kind="stable").index[:_FEATURES_SHOWN]]


def _unit(feature: str) -> str:
    from apnealab.features import GROUPS

    group, _, name = feature.partition(".")
    column = GROUPS[group].night_columns.get(name) if group in GROUPS else None
    return f" ({column.unit})" if column and column.unit else ""


def features(figure: Figure, nights: pd.DataFrame, chosen: pd.DataFrame) -> str:
    rows = -(-len(chosen) // 4)
    figure.set_size_inches(11.5, 2.7 * rows)
    for place, (feature, rho, _) in enumerate(chosen.itertuples(index=False), start=1):
        axes = figure.add_subplot(rows, 4, place)
        points(axes, nights["ahi"], nights[feature])
        axes.locator_params(nbins=4)
        axes.set(xlabel=f"Reference AHI ({AHI_UNIT})", ylabel=f"Value{_unit(feature)}")
        axes.set_title(f"{feature}\nSpearman {rho:.2f}", size=8.5)
    return (
        "The night features that follow the AHI most closely, group by group. They were picked on all "
        "nights, without cross-validation, so the correlations are optimistic."
    )


def detector_rates(figure: Figure, nights: pd.DataFrame) -> str:
    groups = list(nights.groupby("detector", sort=False))
    columns = min(len(groups), 5)
    rows = -(-len(groups) // columns)
    figure.set_size_inches(max(2.3 * columns, 4.2), 2.5 * rows + 0.2)
    for place, (name, detector_rows) in enumerate(groups, start=1):
        axes = figure.add_subplot(rows, columns, place)
        _against_reference(
            axes, detector_rows["reference_per_hour"], detector_rows["detected_per_hour"], [0, 1]
        )
        axes.locator_params(nbins=4)
        axes.set_title(str(name))
    figure.supxlabel(f"Scored ({AHI_UNIT})", size=9)
    figure.supylabel(f"Detected ({AHI_UNIT})", size=9)
    return "Each night's rate of detected events against that of scored apneas and hypopneas."
