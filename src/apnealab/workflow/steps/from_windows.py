"""A window model's estimates of the AHI, as a run of ``ahi``, of a cut-off or of ``severity``.

Nothing is fitted here. Each night's estimate is the one that the ``apnea`` run made with that night's subject
held out, so these runs compete with the night models on the same folds.
"""

import shutil
import time
from typing import Any

import numpy as np
import pandas as pd

from apnealab.core.recording import Array
from apnealab.core.severity import SEVERITIES, SEVERITY_BOUNDS
from apnealab.core.storage import atomic, write_json
from apnealab.metrics.intervals import Scorer
from apnealab.models.datasets.experiments import Tables
from apnealab.models.prediction.predictor import class_values
from apnealab.settings.targets import Target, cut_off
from apnealab.store.results import StudyResults
from apnealab.workflow.steps.provenance import write_provenance
from apnealab.workflow.steps.run_scores import sizes, write_scores
from apnealab.workflow.steps.specs import FromWindows


def score_nights(spec: FromWindows) -> None:
    source = spec.source.about
    estimates = spec.source.table("ahi_estimates.parquet")
    estimates = estimates.reindex(columns=["recording", "subject", "truth", "prediction"])
    predictions, classes = night_answers(spec.experiment, spec.target, spec.ahi_boundary, estimates)
    validation = source["settings"]["validation"]
    scorer = Scorer(classes, spec.ahi_boundary, validation["resamples"], validation["seed"])
    nights = StudyResults.of(spec.study).table("nights.parquet")
    with atomic(spec.run.folder) as folder:
        metrics = write_scores(folder, scorer, predictions, nights, source["site"] or spec.subgroup)
        shutil.copytree(spec.source.folder / "model", folder / "model", copy_function=shutil.copyfile)
        if (importance := spec.source.folder / "feature_importance.csv").exists():
            shutil.copyfile(importance, folder / importance.name)
        write_provenance(folder, spec.study)
        write_json(folder / "metrics.json", metrics | {"run": source | _changes(spec, predictions, classes)})


def night_answers(
    experiment: str, target: Target | None, boundary: str, estimates: pd.DataFrame
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The estimates are cut into classes by the rule that cuts the scored AHI."""
    targets = {experiment: target} if target else {}
    truth, answer = (
        Tables(pd.DataFrame(), estimates.assign(ahi=estimates[side]), boundary, targets).dataset(
            experiment, ()
        )
        for side in ("truth", "prediction")
    )
    classes, ahi = truth.classes, estimates["prediction"].to_numpy(float)
    table = estimates.assign(truth=class_values(truth.y, classes), prediction=class_values(answer.y, classes))
    if bound := target.ahi if target else cut_off(experiment):
        return table.assign(probability=_above(ahi, bound)), classes
    return table.assign(**_severity_scores(ahi)) if classes else table, classes


def _above(ahi: Array, bound: float) -> Array:
    """A score for the ROC curve that rises with the AHI and is 0.5 at ``bound``. It is not calibrated."""
    return ahi / (ahi + bound)


def _severity_scores(ahi: Array) -> dict[str, Array]:
    """A class scores more than 0.5 exactly where the estimate lies between its bounds."""
    above = [np.ones(len(ahi)), *(_above(ahi, bound) for bound in SEVERITY_BOUNDS), np.zeros(len(ahi))]
    return {f"score_{name}": np.minimum(above[i], 1 - above[i + 1]) for i, name in enumerate(SEVERITIES)}


def _changes(spec: FromWindows, predictions: pd.DataFrame, classes: tuple[str, ...]) -> dict[str, Any]:
    """How this run's description differs from that of the ``apnea`` run."""
    return {
        "key": spec.key,
        "experiment": spec.experiment,
        "target": spec.target and spec.target.model_dump(mode="json", exclude_none=True),
        "model": spec.run.folder.name,
        "from_windows": spec.window_model,
        "from_experiment": spec.source.about["experiment"],
        "level": "night",
        "classes": classes,
        "calibrated": False,
        "sheet_columns": spec.columns,
        "settings": spec.source.about["settings"] | {"ahi_boundary": spec.ahi_boundary},
        **sizes(predictions),
        "started_at": time.time(),
        "training_s": 0.0,
    }
