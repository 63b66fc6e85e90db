"""One experiment's section of the study report."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from apnealab.reports.study import ahi_figures, class_figures, overview_figures
from apnealab.reports.study.canvas import Canvas
from apnealab.results import Run, StudyResults

_QUESTIONS = {
    "apnea": "Does this window hold an apnea or hypopnea?",
    "sound": "Which class is this sound?",
    "severity": "How severe is this night's apnea?",
    "ahi": "What is this night's AHI?",
}


@dataclass(frozen=True, eq=False)
class Section:
    """An experiment's part of the leaderboard."""

    results: StudyResults
    name: str
    board: pd.DataFrame

    @classmethod
    def all_of(cls, results: StudyResults) -> list["Section"]:
        board = results.table("leaderboard.csv")
        return [cls(results, name, rows) for name, rows in board.groupby("experiment", sort=False)]

    @property
    def question(self) -> str:
        return _QUESTIONS.get(self.name) or f"Is this night's {self.best_run.about['classes'][1]}?"

    @property
    def models(self) -> pd.DataFrame:
        """The rows other than the baseline's, unless there is nothing else."""
        trained = self.board[self.board["model"] != "baseline"]
        return trained if len(trained) else self.board

    @property
    def best(self) -> dict[str, Any]:
        return self.models.iloc[0].to_dict()

    @property
    def best_run(self) -> Run:
        return self._run(self.best)

    @property
    def baseline(self) -> dict[str, Any] | None:
        return next(iter(self.board[self.board["model"] == "baseline"].to_dict("records")), None)

    @property
    def beats_baseline(self) -> bool:
        return self.baseline is not None and self.baseline["verdict"] == "behind"

    @property
    def rivals(self) -> int:
        """How many other runs are within noise of the best."""
        return int((self.models["verdict"].iloc[1:] == "within noise").sum())

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The leaderboard, with the baseline once."""
        again = (self.board["model"] == "baseline") & self.board.duplicated(["model", "rows"])
        return self.board[~again].to_dict("records")

    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for row in self.rows for text in self._run(row).about["warnings"]))

    def _run(self, row: dict[str, Any]) -> Run:
        return self.results.run(self.name, row["feature_set"], row["model"])

    def draw(self, canvas: Canvas, nights: pd.DataFrame) -> None:
        name, best = self.name, self.best_run
        self._draw_rankings(canvas)
        leaders = [self._run(row) for row in self.models.drop_duplicates("model").to_dict("records")]
        if classes := best.about["classes"]:
            class_figures.confusions(canvas, f"{name}-confusion", leaders)
            if len(classes) == 2:
                class_figures.curves(canvas, f"{name}-curves", leaders)
            if best.about["level"] == "window":
                class_figures.subjects_by_window(canvas, f"{name}-subjects", best)
            elif name != "sound":
                class_figures.subjects_by_night(canvas, f"{name}-subjects", best, nights)
        if "mae" in best.metrics:
            ahi_figures.estimates(canvas, f"{name}-estimates", best)
        if len(best.table("importance.csv")):
            overview_figures.importance(canvas, f"{name}-importance", best)
        for table in ("confusion", "subjects", "subgroups", "importance"):
            canvas.table(f"{name}-{table}", best.table(f"{table}.csv"))

    def _draw_rankings(self, canvas: Canvas) -> None:
        made_from = self.board["ablation_of"]
        caption = "Every model on every feature set. The intervals come from resampling subjects."
        overview_figures.leaderboard(
            canvas, f"{self.name}-leaderboard", self.board[made_from.isna()], caption
        )
        if made_from.notna().any():
            ablated = self.board[made_from.notna() | self.board["feature_set"].isin(made_from)]
            caption = (
                "The ablation: each feature set whole, without each of its groups, and each group alone."
            )
            overview_figures.leaderboard(canvas, f"{self.name}-ablation", ablated, caption)
