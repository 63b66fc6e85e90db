"""Whether a SpO2 model survives another oximeter: hugcdn2014-oxi's signals, as other devices would give them.

Models learn from the original signals of four fifths of the subjects, and are tested on the other fifth.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from apnealab import extract, load_settings
from apnealab.core.recording import Recording, Signal
from apnealab.io.assembly.assemble import load_recording
from apnealab.metrics.intervals import Scorer
from apnealab.models.datasets.experiments import Tables
from apnealab.models.datasets.feature_sets import select_columns
from apnealab.models.fitting.estimator import Learner
from apnealab.models.validation.search import deal
from apnealab.settings.project import Settings
from apnealab.store.results import StudyResults
from apnealab.workflow.engine.sources import checked_sheet

STUDY = "hugcdn2014-oxi"


@dataclass(frozen=True)
class Oximeter:
    step_s: int
    averaging_s: int
    offset_percent: int = 0

    def __str__(self) -> str:
        offset = f", reading {-self.offset_percent} points low" * bool(self.offset_percent)
        return f"Whole numbers at {1 / self.step_s:g} Hz, averaged over {self.averaging_s} s{offset}"

    def wearing(self, night: Recording) -> Recording:
        """A device averages over the past, so its trace also lags."""
        seconds = pd.Series(night.signals["spo2"].per_second(night.duration_s).values)
        shown = seconds.rolling(self.averaging_s, min_periods=1).mean().where(seconds.notna())
        values = (shown.round() + self.offset_percent).to_numpy()[:: self.step_s]
        return replace(night, signals={"spo2": Signal(values, 1 / self.step_s)})


OXIMETERS = (
    Oximeter(1, 1),
    Oximeter(2, 4),
    Oximeter(4, 4),
    Oximeter(4, 4, -2),
    Oximeter(1, 8),
    Oximeter(4, 16),
)


def _windows_by_oximeter(settings: Settings, original: pd.DataFrame) -> dict[str, pd.DataFrame]:
    found: dict[str, list[pd.DataFrame]] = {str(oximeter): [] for oximeter in OXIMETERS}
    for row in checked_sheet(settings, STUDY).rows:
        night = replace(load_recording(row, settings), beats_s=None)
        for oximeter in OXIMETERS:
            windows = extract(oximeter.wearing(night), settings.extraction(STUDY)).windows
            found[str(oximeter)].append(windows.assign(recording=row.recording))
    return {
        name: original[["recording", "onset_s"]].merge(pd.concat(parts), "left")
        for name, parts in found.items()
    }


def scores_by_oximeter() -> dict[str, dict[str, float]]:
    settings, results = load_settings(), StudyResults.of(STUDY)
    original = results.table("windows.parquet").dropna(subset="apnea")
    columns = select_columns(original.columns, ["spo2"])
    data = Tables(original, results.table("nights.parquet")).dataset("apnea", columns)
    learner = Learner("boosted_trees", settings.tuning_of(STUDY, "boosted_trees"), seed=0)
    blocks = deal(data.subjects, settings.validation.blocks, settings.validation.seed)
    # Each block takes the candidate that the workflow's search chose without it.
    search = results.run("apnea", "spo2", "boosted_trees").table("search.csv").query("chosen")
    trials, candidates = search.set_index("held_out_block")["trial"], learner.tuning.candidates()
    fits = [learner.fit(data, blocks != block, candidates[trials[str(block)]]) for block in np.unique(blocks)]

    scores = {}
    for name, windows in {"The original": original, **_windows_by_oximeter(settings, original)}.items():
        x, probability = windows[columns].to_numpy(dtype=float), np.zeros(len(data.y))
        for block, fitted in enumerate(fits):
            probability[blocks == block] = fitted.scores(x[blocks == block])[:, 1]
        predictions = data.rows.assign(truth=data.y, prediction=probability > 0.5, probability=probability)
        scores[name] = Scorer(data.classes).summary(predictions)
    return scores
