"""How each night of a study fared when its subject was held out."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from apnealab.core.fingerprints import digest
from apnealab.core.recording import Events, runs
from apnealab.core.storage import read_parquet
from apnealab.features.moments import STEP_S
from apnealab.store.moments import stored_nights
from apnealab.store.nights import BASE, MOMENTS, SIGNALS
from apnealab.store.results import Run, StudyResults

MISS, FALSE_ALARM, WRONG_CLASS = "miss", "false alarm", "wrong class"
_SAFE_NAME = re.compile(r"\w[\w .+()-]{0,99}")


def page_of(recording: str) -> str:
    """From the report's folder. A pooled night is in its study's subfolder, and an odd name gets a hash."""
    parts = recording.split("/")
    if len(parts) > 2 or not all(map(_SAFE_NAME.fullmatch, parts)):
        recording = re.sub(r"[^\w-]+", "_", recording)[:40] + "-" + digest(recording)[:6]
    return f"nights/{recording}.html"


def name_of(run: Run) -> str:
    return " / ".join(run.about[key] for key in ("experiment", "feature_set", "model"))


def class_numbers(run: Run, column: pd.Series) -> pd.Series:
    """Two classes are stored as 0 and 1, and more by their names."""
    classes = run.about["classes"]
    return column.astype(int) if len(classes) == 2 else column.map(classes.index).astype(int)


def negative_class(run: Run) -> int | None:
    """The number of the class that stands for no finding, if there is one."""
    classes = run.about["classes"]
    return classes.index("normal") if "normal" in classes else 0 if len(classes) == 2 else None


def error_kinds(run: Run, rows: pd.DataFrame) -> pd.Series:
    """For each row of a classifier's predictions, how it is wrong, or "" if it is right."""
    truth, answer = (class_numbers(run, rows[side]) for side in ("truth", "prediction"))
    negative = negative_class(run)
    cases = [truth == answer, answer == negative, truth == negative]
    return pd.Series(np.select(cases, ["", MISS, FALSE_ALARM], WRONG_CLASS), rows.index)


@dataclass(frozen=True, eq=False)
class HeldOut:
    results: StudyResults
    #: Each experiment's best run, the baseline aside unless it is alone. ``apnea`` comes first.
    best: Mapping[str, Run]

    @classmethod
    def of(cls, results: StudyResults) -> HeldOut:
        best: dict[str, Run] = {}
        for run in sorted(results.runs(), key=lambda run: run.about["model"] == "baseline"):
            best.setdefault(run.about["experiment"], run)
        return cls(results, dict(sorted(best.items(), key=lambda item: item[0] != "apnea")))

    @cached_property
    def predictions(self) -> dict[str, pd.DataFrame]:
        """By experiment."""
        return {name: run.table("predictions.parquet") for name, run in self.best.items()}

    @cached_property
    def nights(self) -> pd.DataFrame:
        return self.results.table("nights.parquet").set_index("recording")[["subject", "ahi"]]

    @cached_property
    def events(self) -> pd.DataFrame:
        return self.results.table("events.parquet")

    def at_level(self, level: str) -> list[Run]:
        return [run for run in self.best.values() if run.about["level"] == level]

    def rows(self, run: Run, recording: str) -> pd.DataFrame:
        table = self.predictions[run.about["experiment"]]
        return table[table["recording"] == recording]

    @cached_property
    def window_run(self) -> Run | None:
        """The classifier of windows whose errors the table counts."""
        return next((run for run in self.at_level("window") if run.about["classes"]), None)

    @cached_property
    def event_run(self) -> Run | None:
        return next(iter(self.at_level("event")), None)

    @cached_property
    def ahi_run(self) -> Run | None:
        runs = (*self.at_level("window"), *self.at_level("event"))
        counted = (run for run in runs if (run.folder / "ahi_estimates.parquet").exists())
        return self.best.get("ahi") or next(counted, None)

    @cached_property
    def other_run(self) -> Run | None:
        """What the table shows of a study that has none of those."""
        if self.window_run or self.event_run or self.ahi_run:
            return None
        return next(iter([*self.at_level("night"), *self.best.values()]), None)

    @cached_property
    def signal_files(self) -> dict[str, Path]:
        return {name: night.file(BASE, SIGNALS) for name, night in stored_nights(self.results).items()}

    def counted_time(self, recording: str) -> Events | None:
        """The time in which the scorer counted events. None if the night's moments are not stored."""
        night = stored_nights(self.results).get(recording)
        if not (night and night.file(BASE, MOMENTS).exists()):
            return None
        moments = read_parquet(night.file(BASE, MOMENTS))
        return runs(moments["event"].notna().to_numpy(), 1 / STEP_S, float(moments["onset_s"].iloc[0]))

    def has_signals(self, recording: str) -> bool:
        return recording in self.signal_files and self.signal_files[recording].is_file()

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each night that has a prediction, the worst first."""
        parts = [self._window_errors(self.window_run)] if self.window_run else []
        parts += [self._event_errors(self.event_run)] if self.event_run else []
        parts += [self._ahi_errors(self.ahi_run)] if self.ahi_run else []
        parts += [self._other_errors(self.other_run)] if self.other_run else []
        if not parts:
            return pd.DataFrame()
        found = pd.concat(parts, axis=1)
        table = self.nights.rename(columns={"ahi": "reference_ahi"}).join(found, how="inner")
        by = [name for name in ("wrong_windows", "wrong_events", "ahi_error", "error") if name in table]
        table = table.sort_values(by, ascending=False, kind="stable", key=abs)
        return table.rename_axis("recording").reset_index()

    def _window_errors(self, run: Run) -> pd.DataFrame:
        rows = self.predictions[run.about["experiment"]]
        kinds = error_kinds(run, rows)
        counted = {"windows": kinds.notna(), "wrong_windows": kinds != ""}
        if (negative := negative_class(run)) is not None:
            counted["positive_windows"] = class_numbers(run, rows["truth"]) != negative
            counted |= {"misses": kinds == MISS, "false_alarms": kinds == FALSE_ALARM}
        table = pd.DataFrame(counted).groupby(rows["recording"]).sum()
        return table.assign(accuracy=1 - table["wrong_windows"] / table["windows"])

    def _event_errors(self, run: Run) -> pd.DataFrame:
        rows = self.predictions[run.about["experiment"]].set_index("recording")
        scored, matched = rows["reference_events"], rows["matched"]
        missed, extra = scored - matched, rows["detections"] - matched
        counts = {"scored_events": scored, "missed_events": missed, "extra_events": extra}
        return pd.DataFrame(counts).assign(
            wrong_events=missed + extra, event_f1=2 * matched / (scored + rows["detections"])
        )

    def _ahi_errors(self, run: Run) -> pd.DataFrame:
        file = "predictions.parquet" if run.about["level"] == "night" else "ahi_estimates.parquet"
        rows = run.table(file).set_index("recording")
        return pd.DataFrame(
            {"estimated_ahi": rows["prediction"], "ahi_error": rows["prediction"] - rows["truth"]}
        )

    def _other_errors(self, run: Run) -> pd.DataFrame:
        """``error`` is the estimate's distance from the truth, on the scale of the model's answer."""
        rows, classes = self.predictions[run.about["experiment"]].set_index("recording"), run.about["classes"]
        if not classes:
            means = rows[["truth", "prediction"]].groupby(level=0).mean()
            return means.assign(error=(rows["prediction"] - rows["truth"]).abs().groupby(level=0).mean())
        truth, answer = (class_numbers(run, rows[side]) for side in ("truth", "prediction"))
        names = np.array(classes, dtype=object)
        error = (answer != truth) + ((rows["probability"] - truth).abs() if "probability" in rows else 0)
        return pd.DataFrame(
            {"truth": names[truth], "prediction": names[answer], "error": error.astype(float)}
        )
