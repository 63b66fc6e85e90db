"""Links that open MLflow's table on one experiment's runs, best first, with the main metrics as columns."""

import json
from collections.abc import Iterator

import mlflow
from mlflow.entities import Experiment, Run

from apnealab.core.fingerprints import digest
from apnealab.tracking import internals
from apnealab.tracking.experiments import all_pages, own_runs
from apnealab.tracking.identity import project_id
from apnealab.tracking.local_state import KEY_TAG
from apnealab.tracking.runs import SUPERSEDED_TAG

#: The first is the one to sort by.
_CLASSES = ("kappa", "accuracy", "auc", "sensitivity", "specificity")
_NUMBERS = ("mae", "correlation", "bias")
_EVENTS = ("f1", "chance_f1", "sensitivity", "ppv", "mae")
_PARAMS = ("feature_set", "model", "recordings", "grid")
#: The UI gives a run's name 190 pixels, which cuts it off before the model.
_LETTER_PX, _MARGIN_PX, _METRIC_PX = 7, 70, 110


def links(client: mlflow.MlflowClient, base: str) -> Iterator[str]:
    """A study's first line is named for the study alone. Other projects' studies get a plain link."""
    project = project_id()
    for study in sorted(all_pages(client.search_experiments), key=lambda found: found.name):
        by_experiment: dict[str, list[Run]] = {}
        for run in own_runs(client, study.experiment_id, project):
            if SUPERSEDED_TAG not in run.data.tags and run.info.lifecycle_stage == "active":
                by_experiment.setdefault(run.data.tags.get("experiment", ""), []).append(run)
        if not by_experiment and client.search_runs(
            [study.experiment_id], f"tags.`{KEY_TAG}` != ''", max_results=1
        ):
            yield f"{study.name}: {base}{internals.link(study.experiment_id)}"
        for number, name in enumerate(
            sorted(by_experiment, key=lambda name: (name != "apnea", not name, name))
        ):
            link, label = _link(client, study, name, by_experiment[name]), name or "detectors"
            yield f"  {label}: {base}{link}" if number else f"{study.name}: {base}{link} ({label})"


def _link(client: mlflow.MlflowClient, study: Experiment, name: str, runs: list[Run]) -> str:
    """The columns cannot go into an address, so they are kept as one of MLflow's shared views."""
    has_events = any(run.data.tags.get("level") == "event" for run in runs)
    has_classes = any("accuracy" in run.data.metrics for run in runs)
    metrics = _EVENTS if has_events or not name else _CLASSES if has_classes else _NUMBERS
    chosen = f"tags.experiment = '{name}'" if name else "tags.kind = 'detector'"
    scores = [f"metrics.`{metric}`" for metric in metrics]
    name_px = _MARGIN_PX + _LETTER_PX * max(len(run.info.run_name) for run in runs)
    view = json.dumps(
        internals.view(
            search=f"{chosen} and tags.{SUPERSEDED_TAG} IS NULL",
            order_by=scores[0],
            ascending=metrics[0] == "mae",
            columns=[*scores, *(f"params.`{param}`" for param in (_PARAMS if name else ["detector"]))],
            widths_px={internals.RUN_NAME_COLUMN: name_px, **dict.fromkeys(scores, _METRIC_PX)},
        )
    )
    if (tag := f"{internals.VIEW_TAG}{digest(view)}") not in study.tags:
        client.set_experiment_tag(study.experiment_id, tag, view)
    return internals.link(study.experiment_id, digest(view))
