"""One experiment's section of the study report."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from apnealab.core.storage import read_parquet
from apnealab.metrics.agreement import agreement
from apnealab.reports.study import ahi_figures, class_figures, feature_figure, overview_figures, wording
from apnealab.reports.study.canvas import Canvas
from apnealab.store.results import Run, StudyResults
from apnealab.store.run_metrics import has_current_intervals, is_calibrated

_QUESTIONS = {
    "apnea": "Does this window contain an apnea or hypopnea?",
    "sound": "Which class is this sound?",
    "severity": "How severe is this night's apnea?",
    "ahi": "What is this night's AHI?",
}
#: More curves than this in one figure cannot be told apart.
_MAX_SITES_DRAWN = 12
#: The best few get a confusion matrix and curves. MLflow has every run's.
_MAX_MODELS_DRAWN = 4


@dataclass(frozen=True, eq=False)
class Section:
    """An experiment's part of the leaderboard."""

    results: StudyResults
    name: str
    board: pd.DataFrame
    #: Some circumstance of the recordings predicts this experiment's label.
    confounded: bool = False

    @classmethod
    def all_of(cls, results: StudyResults) -> list["Section"]:
        board, tests = results.table("leaderboard.csv"), results.table("confounders.csv")
        warned = set(tests["experiment"][tests["warned"]]) if len(tests) else set()
        groups = board.groupby("experiment", sort=False) if len(board) else ()
        return [cls(results, str(name), rows, name in warned) for name, rows in groups]

    @property
    def question(self) -> str:
        about = self.best_run.about
        if self.has_events:
            return "When do this night's apneas and hypopneas happen?"
        return about.get("question") or _QUESTIONS.get(self.name) or f"Is this night's {about['classes'][1]}?"

    @cached_property
    def best(self) -> dict[str, Any]:
        return wording.best_of(self.board)

    @cached_property
    def best_run(self) -> Run:
        return self._run(self.best)

    @cached_property
    def comparators(self) -> pd.DataFrame:
        table = self.results.table("comparators.csv")
        return table[table["experiment"] == self.name] if len(table) else table

    @property
    def declared(self) -> list[dict[str, Any]]:
        """The primary questions in order, if this experiment answers the last."""
        return self.results.primary_questions if self.best.get("primary") else []

    @property
    def calibrated(self) -> bool:
        return is_calibrated(self.best_run)

    @property
    def has_events(self) -> bool:
        return bool(self.best["ranked_by"] == "f1")

    @property
    def counted_from(self) -> set[str]:
        """The experiments whose models' AHI competes in this one."""
        return {
            run.about.get("from_experiment", "apnea") for run in self._runs if run.about.get("from_windows")
        }

    @property
    def _runs(self) -> list[Run]:
        return [self._run(row) for row in self.rows if not wording.is_detector(row)]

    @property
    def unit(self) -> str:
        is_ahi_error = self.best["ranked_by"] == "mae" and self.best_run.about.get("of_ahi", True)
        return " events/h" if is_ahi_error else ""

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The leaderboard, with the primary run first and each baseline once."""
        again = self.board.duplicated(["model", "rows", self.best["ranked_by"]])
        rows = self.board[~(again & (self.board["model"] == "baseline"))].to_dict("records")
        return sorted(rows, key=lambda row: not row.get("primary"))

    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for run in self._runs for text in run.about["warnings"]))

    @cached_property
    def sites(self) -> pd.Series | None:
        """Each recording's site, if the best run left out one at a time."""
        if not (column := self.best_run.about.get("site")):
            return None
        from apnealab.models.datasets.targets import texts

        nights = read_parquet(self.results.folder / "nights.parquet", ["recording", column])
        return texts(nights.set_index("recording")[column])

    @cached_property
    def subgroups(self) -> pd.DataFrame:
        """The best run's scores for each subgroup. A site also gets what its calibration comes to."""
        run, table = self.best_run, self.best_run.table("subgroups.csv")
        if not has_current_intervals(run):
            table = table.drop(columns=table.filter(like="_ci_").columns)
        if self.sites is None or len(run.about["classes"]) != 2 or not len(table):
            return table
        rows = read_parquet(run.folder / "predictions.parquet", ["recording", "truth", "probability"])
        means = rows.groupby(rows["recording"].map(self.sites))[["truth", "probability"]].mean()
        table = table.join(means.set_axis(["observed_share", "mean_score"], axis=1), on="subgroup")
        if len(nights := run.table("ahi_estimates.parquet")):
            groups = nights.groupby(nights["recording"].map(self.sites))
            errors = pd.DataFrame(
                {site: agreement(site_rows["truth"], site_rows["prediction"]) for site, site_rows in groups}
            )
            table = table.join(errors.T[["mae", "bias"]], on="subgroup")
        return table

    def _run(self, row: dict[str, Any]) -> Run:
        return self.results.run(self.name, row["feature_set"], row["model"])

    def draw(self, canvas: Canvas, nights: pd.DataFrame) -> None:
        name, best = self.name, self.best_run
        self._draw_rankings(canvas)
        if best.about["classes"]:
            self._draw_classes(canvas, nights)
        if "mae" in best.metrics:
            canvas.draw(f"{name}-estimates", ahi_figures.estimates, best)
        if len(best.table("importance.csv")):
            canvas.draw(f"{name}-importance", overview_figures.importance, best)
        if len(best.table("feature_importance.csv")):
            canvas.draw(f"{name}-features", feature_figure.top_features, best)
        canvas.table(f"{name}-subgroups", self.subgroups)

    def _draw_classes(self, canvas: Canvas, nights: pd.DataFrame) -> None:
        name, best = self.name, self.best_run
        firsts = wording.models_of(self.board).drop_duplicates("model")[:_MAX_MODELS_DRAWN]
        leaders = [self._run(row) for row in firsts.to_dict("records")] or [best]
        canvas.draw(f"{name}-confusion", class_figures.confusions, leaders)
        if len(best.about["classes"]) == 2:
            canvas.draw(f"{name}-curves", class_figures.curves, leaders)
            if self.sites is not None and self.sites.nunique() <= _MAX_SITES_DRAWN:
                canvas.draw(f"{name}-sites", class_figures.curves_by_site, best, self.sites)
        if best.about["level"] == "window":
            canvas.draw(f"{name}-subjects", class_figures.subjects_by_window, best)
        elif self.has_events:
            canvas.draw(f"{name}-subjects", class_figures.subjects_by_event, best)
        elif name != "sound" and nights["ahi"].notna().any():
            canvas.draw(
                f"{name}-subjects", class_figures.subjects_by_night, best, nights[["recording", "ahi"]]
            )

    def _draw_rankings(self, canvas: Canvas) -> None:
        metric, made_from = self.best["ranked_by"], self.board["ablation_of"]
        scores = [metric, f"{metric}_ci_low", f"{metric}_ci_high"]
        board = self.board[["feature_set", "model", "recordings", "ranked_by", *scores]].reset_index(
            drop=True
        )
        if (whole := made_from.isna().to_numpy()).any():
            caption = "Every model on every feature set, with 95% confidence intervals."
            canvas.draw(f"{self.name}-leaderboard", overview_figures.leaderboard, board[whole], caption)
        if not whole.all():
            ablated = board[~whole | board["feature_set"].isin(made_from)]
            caption = (
                "The ablation: each feature set whole, without each of its groups, and each group alone."
            )
            canvas.draw(f"{self.name}-ablation", overview_figures.leaderboard, ablated, caption)
