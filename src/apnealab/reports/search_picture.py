"""A run's hyperparameter search, drawn."""

from pathlib import Path
from typing import Any

import pandas as pd

from apnealab.reports.marks import marks_of
from apnealab.reports.page import COLOURS
from apnealab.reports.study.canvas import GREY, drawing
from apnealab.store.results import Run

_NOT_PARAMETERS = ("trial", "score", "chosen", "held_out_block")
_MAX_ROWS = 30


def has_choices(run: Run) -> bool:
    search = run.table("search.csv")
    return len(search) > 0 and (search["held_out_block"] == "final").sum() > 1


def search_picture(run: Run, path: Path) -> None:
    """A row for each candidate. Every run gets one, so the margins are fixed and it is drawn only once."""
    about, search = run.about, run.table("search.csv")
    final, folds = (search[(search["held_out_block"] == "final") == side] for side in (True, False))
    varied = [name for name in final.columns.drop(list(_NOT_PARAMETERS)) if final[name].nunique(False) > 1]
    of_classes = bool(about["classes"])
    shown = final.sort_values("score", ascending=not of_classes, kind="stable")[:_MAX_ROWS].sort_index()
    labels = [_label(row, varied) for row in shown.to_dict("records")]
    left = 0.25 + 0.07 * max(map(len, labels))
    inner = max(0.22 * len(shown), 1.0)
    width, height = left + 5.2, inner + 1.75
    with drawing(width, height, marks_of(about)) as figure:
        axes = figure.add_axes((left / width, 0.95 / height, 4.9 / width, inner / height))
        places = pd.Series(range(len(shown)), index=shown["trial"])
        # Optuna tries other candidates in each fold, so only a grid's folds share these rows.
        if about["settings"]["tuning"]["search"] == "grid" and len(folds):
            folds = folds[folds["trial"].isin(places.index)]
            rows = folds["trial"].map(places)
            axes.plot(folds["score"], rows, "|", color=GREY, label="One block left out")
        axes.plot(shown["score"], places, "o", color=COLOURS["blue"], ms=5, label="All subjects")
        chosen = shown["chosen"].to_numpy(dtype=bool)
        star: Any = {"color": COLOURS["vermilion"], "ms": 13, "label": "Chosen"}
        axes.plot(shown["score"][chosen], places[chosen], "*", **star)
        axes.set_yticks(range(len(shown)), labels)
        axes.set(ylim=(len(shown) - 0.4, -0.6), xlabel=_score_name(about))
        axes.grid(axis="y")
        some = f"the best {len(shown)} of " if len(shown) < len(final) else ""
        names = " / ".join(about[name] for name in ("experiment", "feature_set", "model"))
        axes.set_title(f"{names}\nSearch: {some}{len(final)} candidates", size=9)
        figure.legend(loc="lower right", ncols=3)
        figure.savefig(path, dpi=110, pil_kwargs={"compress_level": 3})


def _label(row: dict[Any, Any], names: list[str]) -> str:
    def shown(value: Any) -> str:
        return "None" if pd.isna(value) else f"{value:.4g}" if isinstance(value, float) else str(value)[:24]

    return ", ".join(f"{name} {shown(row[name])}" for name in names) or f"trial {row['trial']}"


def _score_name(about: dict[str, Any]) -> str:
    if not about["classes"]:
        return "Mean absolute error in the inner cross-validation"
    pooled = about["settings"]["validation"]["selection"] == "pooled"
    return f"{'Kappa' if pooled else 'Accuracy'} in the inner cross-validation"
