"""The one question that a paper reports, with everything that its text, tables and figures take."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from apnealab.reports.marks import marks_of
from apnealab.reports.study import by_patient, participants, wording
from apnealab.reports.study.experiment import Section
from apnealab.settings.report import ReportSettings
from apnealab.store.results import Run

#: What a score is called in a sentence.
NAMES = {
    "kappa": "kappa",
    "f1": "F1",
    "chance_f1": "F1 by chance",
    "auc": "AUC",
    "accuracy": "accuracy",
    "balanced_accuracy": "balanced accuracy",
    "sensitivity": "sensitivity",
    "specificity": "specificity",
    "ppv": "positive predictive value",
    "npv": "negative predictive value",
    "positive_likelihood_ratio": "positive likelihood ratio",
    "negative_likelihood_ratio": "negative likelihood ratio",
    "kind_accuracy": "agreement on apnea or hypopnea",
    "brier": "Brier score",
    "calibration_slope": "calibration slope",
    "calibration_intercept": "calibration intercept",
    "mae": "mean absolute error",
    "rmse": "root mean square error",
    "bias": "bias",
    "limit_low": "lower limit of agreement",
    "limit_high": "upper limit of agreement",
    "correlation": "correlation",
    "icc": "ICC",
}


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def name_of(row: wording.Row) -> str:
    return "the baseline" if row["model"] == "baseline" else wording.run_name(row)


def confidence(comparator: wording.Row) -> str:
    """Of its paired interval, which is wider if the run was picked from several."""
    return f"{100 * comparator['confidence']:.4g}%"


def difference(comparator: wording.Row) -> dict[str, float]:
    """A comparator's score less the run's, under the names of a score and its limits."""
    metric = comparator["metric"]
    return {metric: comparator["difference"]} | {
        f"{metric}_{end}": comparator[end] for end in ("ci_low", "ci_high")
    }


@dataclass(frozen=True, eq=False)
class Answer:
    """``sections`` begin with the primary question's, if there is one."""

    sections: Sequence[Section]
    nights: pd.DataFrame
    settings: ReportSettings

    @property
    def section(self) -> Section:
        return self.sections[0]

    @property
    def row(self) -> dict[str, Any]:
        return self.section.best

    @property
    def run(self) -> Run:
        return self.section.best_run

    @property
    def marks(self) -> dict[str, str]:
        return marks_of(self.section.results.about)

    @property
    def is_primary(self) -> bool:
        return bool(self.row.get("primary"))

    @property
    def headline(self) -> tuple[str, ...]:
        """The scores to quote, of which the first ranks the runs."""
        if self.section.has_events:
            return "f1", "sensitivity", "ppv"
        if not (classes := self.run.about["classes"]):
            return "mae", "bias", "icc"
        return ("kappa", "auc", "sensitivity", "specificity") if len(classes) == 2 else ("kappa", "accuracy")

    @cached_property
    def flow(self) -> dict[str, Any]:
        return participants.flow(self.section.results, self.nights, self.run)

    @cached_property
    def losses(self) -> dict[str, int]:
        """How many recordings were left out, by what is said of them."""
        reasons = {"unreadable": "could not be read"}
        if pd.isna(self.flow["without_label"]):
            reasons["left_out"] = "lacked the label or the features"
        else:
            reasons |= {"without_label": "lacked the reference", "without_features": "lacked the features"}
        return {words: int(self.flow[key]) for key, words in reasons.items() if self.flow[key]}

    @cached_property
    def people(self) -> list[dict[Any, Any]]:
        """Those whom the run was scored on, by severity and then all."""
        scored = self.nights["recording"].isin(self.run.table("predictions.parquet")["recording"].unique())
        boundary = self.run.about["settings"]["ahi_boundary"]
        return participants.by_severity(self.nights[scored], boundary).to_dict("records")

    @cached_property
    def cut_offs(self) -> list[dict[Any, Any]]:
        return by_patient.screening([self.run], self.settings).to_dict("records")

    @cached_property
    def comparators(self) -> list[dict[Any, Any]]:
        """What a clinic has already, the nearest to beating the run first."""
        rows = self.section.results.table("comparators.csv").to_dict("records")
        sign = 1 if self.headline[0] == "mae" else -1
        found = [row for row in rows if row["experiment"] == self.section.name]
        return sorted(found, key=lambda row: (pd.isna(row["difference"]), sign * row["difference"]))
