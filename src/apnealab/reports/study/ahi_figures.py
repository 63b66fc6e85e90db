"""Figures of the AHI: its estimates, the features that follow it, and the detectors' rates."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from apnealab.features import GROUPS
from apnealab.reports.page import COLOURS, number
from apnealab.reports.study.canvas import AHI_UNIT, GREY, Canvas
from apnealab.reports.study.class_figures import draw_confusion, title_of
from apnealab.results import Run
from apnealab.severity import SEVERITY_BOUNDS

_FEATURES_SHOWN = 8


def _against_reference(axes: Axes, reference: pd.Series, estimate: pd.Series) -> None:
    top = 1.05 * np.nanmax([*reference, *estimate, 1])
    axes.plot([0, top], [0, top], ":", color=GREY, linewidth=1)
    axes.plot(reference, estimate, "o", color=COLOURS["blue"], ms=4, alpha=0.8, clip_on=False)
    axes.set(xlim=(0, top), ylim=(0, top), aspect="equal")


def estimates(canvas: Canvas, name: str, run: Run) -> None:
    from_windows = run.about["level"] == "window"
    table = run.table("ahi_estimates.parquet" if from_windows else "predictions.parquet")
    truth, estimate, metrics = table["truth"], table["prediction"], run.metrics
    how = ", from the share of its windows that are likely apnea" * from_windows
    caption = f"Each held-out night's AHI under {title_of(run)}{how}. The grid marks 5, 15 and 30."
    with canvas.figure(name, caption, 11.5, 3.8) as figure:
        scatter, differences, classes = figure.subplots(1, 3, width_ratios=(1, 1.35, 1))
        _against_reference(scatter, truth, estimate)
        for bound in SEVERITY_BOUNDS:
            scatter.axhline(bound, color="#e6eaee", zorder=0)
            scatter.axvline(bound, color="#e6eaee", zorder=0)
        scatter.set(xlabel=f"Reference AHI ({AHI_UNIT})", ylabel=f"Estimated AHI ({AHI_UNIT})")
        scatter.set_title(f"r = {number(metrics['correlation'], 2)}, ICC = {number(metrics['icc'], 2)}")
        differences.plot(
            (truth + estimate) / 2, estimate - truth, "o", color=COLOURS["blue"], ms=4, alpha=0.8
        )
        for key, label in (("limit_high", "+1.96 SD"), ("bias", "Bias"), ("limit_low", "−1.96 SD")):
            if (level := metrics[key]) is not None:
                differences.axhline(
                    level, color=COLOURS["vermilion"], lw=1, ls="-" if key == "bias" else "--"
                )
                place = differences.get_yaxis_transform()
                differences.text(1.01, level, f"{label}\n{level:.1f}", transform=place, va="center", size=8)
        differences.set(xlabel=f"Mean of the two ({AHI_UNIT})", title="Bland-Altman")
        differences.set(ylabel=f"Estimate − reference ({AHI_UNIT})")
        draw_confusion(
            classes, run.table("severity_confusion.csv" if from_windows else "confusion.csv"), "nights"
        )
        classes.set_title("Severity")


def correlations(nights: pd.DataFrame) -> pd.DataFrame:
    """Each night feature's rank correlation with the AHI, strongest first."""
    scored = nights[nights["ahi"].notna()]
    rows = [
        (column, pairs.rank().corr().iloc[0, 1], len(pairs))
        for column in scored.columns[scored.columns.str.contains(".", regex=False)]
        if len(pairs := scored[[column, "ahi"]].dropna()) >= max(3, len(scored) / 2)
    ]
    table = pd.DataFrame(rows, columns=["feature", "spearman", "nights"]).dropna()
    return table.sort_values("spearman", key=abs, ascending=False, kind="stable")


def _unit(feature: str) -> str:
    group, _, name = feature.partition(".")
    column = GROUPS[group].night_columns.get(name) if group in GROUPS else None
    return column.unit if column else "as in the sheet"


def features(canvas: Canvas, nights: pd.DataFrame, ranked: pd.DataFrame) -> None:
    # The best of every group comes before any group's second best.
    turn = ranked.groupby(ranked["feature"].str.partition(".")[0]).cumcount()
    shown = ranked.loc[turn.sort_values(kind="stable").index[:_FEATURES_SHOWN]]
    caption = (
        "The night features that follow the AHI most closely, group by group. They were picked on all "
        "nights, so this describes the study and validates nothing."
    )
    rows = -(-len(shown) // 4)
    with canvas.figure("features-against-ahi", caption, 11.5, 2.7 * rows) as figure:
        for place, (feature, rho, _) in enumerate(shown.itertuples(index=False), start=1):
            axes = figure.add_subplot(rows, 4, place)
            axes.plot(nights["ahi"], nights[feature], "o", color=COLOURS["blue"], ms=3.5, alpha=0.8)
            axes.set(xlabel=f"Reference AHI ({AHI_UNIT})", ylabel=f"Value ({_unit(feature)})")
            axes.set_title(f"{feature}\nSpearman {rho:.2f}", size=8.5)


def detector_rates(canvas: Canvas, nights: pd.DataFrame) -> None:
    groups = list(nights.groupby("detector", sort=False))
    columns = min(len(groups), 5)
    rows = -(-len(groups) // columns)
    caption = "Each night's rate of detected events against that of scored apneas and hypopneas."
    with canvas.figure("detector-rates", caption, max(2.3 * columns, 4.2), 2.5 * rows + 0.2) as figure:
        for place, (name, own) in enumerate(groups, start=1):
            axes = figure.add_subplot(rows, columns, place)
            _against_reference(axes, own["reference_per_hour"], own["detected_per_hour"])
            axes.set(xlabel=f"Scored ({AHI_UNIT})", ylabel=f"Detected ({AHI_UNIT})", title=name)
