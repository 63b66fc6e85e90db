"""What a clinic has already, scored as it is with no training, beside each experiment's answer."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from apnealab.core.errors import InputError
from apnealab.metrics.comparison import COMPARATOR_COLUMNS, Comparison
from apnealab.models.datasets.targets import find_column, texts
from apnealab.settings.project import MIN_SUBJECTS
from apnealab.settings.targets import Target, is_about_the_ahi
from apnealab.store.results import Run, StudyResults
from apnealab.store.run_metrics import scorer_of
from apnealab.workflow.steps.from_windows import night_answers

COLUMNS = ("experiment", "comparator", "rule", "feature_set", "model", *COMPARATOR_COLUMNS, "shares_channels")
#: The usual threshold for a raised risk (Chung et al., 2008).
_STOP_BANG_POSITIVE = 3


@dataclass(frozen=True, eq=False)
class Comparator:
    name: str
    #: By recording, where it is known.
    values: pd.Series
    #: From which value it answers yes. With none, it is an index per hour and is read as the AHI.
    positive_from: float | None = None
    #: An automatic reference is made from the same signal.
    shares_channels: bool = False
    #: It is a test for sleep apnea, and says nothing of a user's own target.
    of_apnea: bool = True

    @property
    def rule(self) -> str:
        return "read as the AHI" if self.positive_from is None else f"positive from {self.positive_from:g}"

    def predictions(self, run: Run, answers: pd.DataFrame, ahi: pd.Series) -> pd.DataFrame | None:
        """For those of a night run's rows that it has. None if it cannot answer that experiment."""
        about, rows = run.about, answers[answers["recording"].isin(self.values.index)]
        target = Target.model_validate(about["target"]) if about.get("target") else None
        of_ahi = is_about_the_ahi(about["experiment"], target)
        if (
            rows["subject"].nunique() < MIN_SUBJECTS
            or rows["truth"].nunique() < 2
            or (self.of_apnea and not of_ahi)
        ):
            return None
        values, rows = rows["recording"].map(self.values), rows[["recording", "subject", "truth"]]
        if self.positive_from is None:
            estimates = rows.assign(truth=rows["recording"].map(ahi), prediction=values)
            boundary = about["settings"]["ahi_boundary"]
            return night_answers(about["experiment"], target, boundary, estimates)[0]
        if len(about["classes"]) != 2:
            return None
        return rows.assign(prediction=1 * (values >= self.positive_from), probability=values.rank(pct=True))


class Comparators:
    """One study's. ``asked`` has the sheet's columns, each with its ``positive_from``."""

    def __init__(self, results: StudyResults, asked: Mapping[str, float | None]) -> None:
        nights = results.table("nights.parquet").set_index("recording")
        automatic = bool(results.about.get("automatic_reference"))
        self._ahi, known = (
            nights["ahi"],
            nights.reindex(columns=["spo2.odi3", "counted_ahi", "questionnaire.stop_bang"]),
        )
        odi3, counted, stop_bang = (values.dropna() for _, values in known.items())
        self._all = [
            Comparator("ODI3", odi3, shares_channels=automatic),
            # With an automatic reference, the counted index is the reference.
            *([] if automatic else [Comparator("counted index", counted)]),
            Comparator("STOP-BANG", stop_bang, _STOP_BANG_POSITIVE),
        ]
        #: Why each column that was asked for is left out.
        self.skipped: dict[str, str] = {}
        for name, positive_from in asked.items():
            if not (column := find_column(nights, name)):
                self.skipped[f"the comparator {name}"] = "the sheet has no such column"
                continue
            values = _numbers(nights[column], positive_from, results.name)
            if len(values) and values.equals(self._ahi[values.index].astype(float)):
                self.skipped[f"the comparator {name}"] = "it is the reference itself"
                continue
            start = 1.0 if positive_from is None and set(values) <= {0, 1} else positive_from
            self._all.append(Comparator(name, values, start, of_apnea=start is None))

    def rows(
        self, run: Run, answers: pd.DataFrame, comparison: Comparison, detectors: Mapping[str, pd.DataFrame]
    ) -> Iterator[dict[str, Any]]:
        """``run`` is the answer of ``comparison``, and ``answers`` its predictions."""
        found = [(name, "a detector", False, table) for name, table in detectors.items()]
        for one in self._all if run.about["level"] == "night" else ():
            if (table := one.predictions(run, answers, self._ahi)) is not None:
                found.append((one.name, one.rule, one.shares_channels, table))
        names = {name: run.about[name] for name in ("experiment", "feature_set", "model")}
        for name, rule, shares_channels, table in found:
            if len(table := table[table["recording"].isin(answers["recording"])]):
                # A rule's scores only rank the nights, and are no probabilities.
                scores = {
                    key: value
                    for key, value in scorer_of(run).summary(table).items()
                    if not key.startswith(("brier", "calibration"))
                }
                facts = {"comparator": name, "rule": rule, "shares_channels": shares_channels}
                yield names | facts | comparison.against_answer(table) | scores


def _numbers(column: pd.Series, positive_from: float | None, study: str) -> pd.Series:
    cells = texts(column).dropna().astype(str)
    plain = cells.str.lower().replace({"yes": "1", "true": "1", "no": "0", "false": "0"})
    values = pd.to_numeric(plain.str.replace(",", "."), errors="coerce").astype(float)
    if len(odd := cells[~np.isfinite(values) | ((values < 0) & (positive_from is None))]):
        raise InputError(
            f'The sheet of {study} has "{odd.iloc[0]}" in "{column.name}" for {odd.index[0]}, and '
            "`comparators` needs an index or a score there. Mend or blank that cell."
        )
    return values
