"""The paper's figures, each as wide as a journal's column. Names are left to the captions."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from apnealab.reports.page import COLOURS
from apnealab.reports.paper.answer import Answer, name_of
from apnealab.reports.study import ahi_figures, class_figures
from apnealab.reports.study.canvas import Canvas
from apnealab.reports.study.wording import counted
from apnealab.store.results import Run
from apnealab.store.run_metrics import is_calibrated

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMN_IN = 85 / 25.4


def draw(canvas: Canvas, answer: Answer) -> None:
    run, flow = answer.run, answer.flow
    canvas.draw("flow", _flow, flow["in_sheet"], answer.losses, flow["recordings"], flow["subjects"])
    if len(run.about["classes"]) == 2:
        canvas.draw("roc", _roc, run)
        canvas.draw("calibration", _calibration, run)
    if not run.about["classes"]:
        canvas.draw("estimates", _estimates, run)
    if "mae" in run.metrics:
        canvas.draw("bland-altman", _bland_altman, run)


def _panel(figure: Figure, height_in: float = 3.1) -> Axes:
    figure.set_size_inches(_COLUMN_IN, height_in + 0.14 * len(figure.get_suptitle().splitlines()))
    # Embedding a second font for the mark would double the time that a figure takes.
    for mark in figure.texts:
        mark.set_fontweight("normal")
    return figure.subplots()


def _flow(figure: Figure, given: int, losses: dict[str, int], recordings: int, subjects: int) -> str:
    axes = _panel(figure, 2.1)
    axes.set_axis_off()
    box: Any = {"va": "center", "bbox": {"boxstyle": "square,pad=0.5", "fc": "white", "lw": 0.8}}
    arrow = {"arrowstyle": "<|-", "color": "black", "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
    axes.text(0.22, 0.88, f"{counted(given, 'recording')}\nin the study", ha="center", **box)
    scored = f"{counted(recordings, 'recording')}\nof {counted(subjects, 'subject')}\nevaluated"
    axes.annotate(scored, (0.22, 0.79), (0.22, 0.16), ha="center", arrowprops=arrow, **box)
    lost = "\n".join(f"{count:,} {words}".replace(" or ", "\nor ") for words, count in losses.items())
    axes.annotate(
        lost or "None left out", (0.22, 0.55), (0.4, 0.55), arrowprops=arrow | {"relpos": (0, 0.5)}, **box
    )
    return "The flow of recordings through the study."


def _roc(figure: Figure, run: Run) -> str:
    axes, table = _panel(figure), run.table("predictions.parquet")
    class_figures.draw_roc(axes, table, color=COLOURS["blue"])
    axes.plot(1 - (run.metrics["specificity"] or 0), run.metrics["sensitivity"] or 0, "ko", ms=5)
    return (
        f"The ROC curve of {name_of(run.about)}, from {len(table):,} held-out {run.about['level']}s. "
        "The dot is its yes/no answer, and the dotted line is chance."
    )


def _calibration(figure: Figure, run: Run) -> str:
    calibrated, table = is_calibrated(run), run.table("predictions.parquet")
    class_figures.draw_calibration(_panel(figure), table, calibrated, color=COLOURS["blue"], marker="o")
    caveat = "" if calibrated else " The scores were not calibrated."
    return (
        f"Calibration of {name_of(run.about)}: how often held-out {run.about['level']}s were positive, in "
        f"groups by quantile of the score. The dotted line is perfect calibration.{caveat}"
    )


def _estimates(figure: Figure, run: Run) -> str:
    ahi_figures.draw_estimates(_panel(figure), run)
    return (
        f"The held-out estimates of {name_of(run.about)} against the reference. The dotted line is equality."
    )


def _bland_altman(figure: Figure, run: Run) -> str:
    ahi_figures.draw_bland_altman(_panel(figure, 2.7), run)
    return (
        f"Bland-Altman plot of the held-out estimates of {name_of(run.about)}. The solid line is the bias, "
        "and the dashed lines are the 95% limits of agreement."
    )
