"""Logging a study's results. Each run is logged once, under the hash of what made it."""

import hashlib
import json
import math
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

import mlflow
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param
from mlflow.exceptions import MlflowException

from apnealab import __version__
from apnealab.errors import InputError
from apnealab.reports.study.class_figures import confusion_picture
from apnealab.results import Run, StudyResults
from apnealab.storage import plain
from apnealab.tracking.model import log_model
from apnealab.tracking.store import ARTIFACTS, connect, is_local

KEY_TAG = "apnealab.key"
BEST_ALIAS = "best"
_MODEL_TAG = "apnealab.model_uri"
_TAGS = (
    "study",
    "experiment",
    "feature_set",
    "model",
    "level",
    "validation",
    "simulated",
    "leaks",
    "trained_on",
)
_PARAMS = (
    "features",
    "subjects",
    "recordings",
    "rows",
    "rows_fitted",
    "features_fitted",
    "data_hash",
    "code_version",
)
_PAGE = 1000


def log_study(results: StudyResults) -> int:
    """Returns how many runs were new."""
    try:
        client = connect(create=True)
        main = _Experiment(client, results.name)
        for run in (runs := results.runs()):
            main.log(run.about["key"], _name(run), _tags(run), partial(_fill_model_run, client, run))
        for scores in results.table("detectors.csv").to_dict("records"):
            _log_detector(main, results, scores)
        trained = [run for run in runs if run.about["model"] != "baseline"]
        for run in {run.about["experiment"]: run for run in reversed(trained)}.values():
            _register_best(client, run, main.finished[run.about["key"]])
        if not results.checks():
            return main.added
        # Kept apart, so that a score which leaks can never top the study's run table.
        checks = _Experiment(client, f"{results.name} (checks)")
        for run in results.checks():
            checks.log(run.about["key"], _name(run), _tags(run), partial(_fill_model_run, client, run))
    except MlflowException as error:
        cause = " ".join(str(error).split())[:400]
        raise InputError(
            f"MLflow at {mlflow.get_tracking_uri()} failed: {cause} The results are kept."
        ) from error
    return main.added + checks.added


class _Experiment:
    def __init__(self, client: mlflow.MlflowClient, name: str) -> None:
        self._client, self._id = client, _experiment_id(client, name)
        self.added = 0
        #: Run ids by key.
        self.finished: dict[str, str] = {}
        stored = list(page := client.search_runs([self._id], f"tags.`{KEY_TAG}` != ''", max_results=_PAGE))
        while page.token:
            stored += (
                page := client.search_runs([self._id], f"tags.`{KEY_TAG}` != ''", page_token=page.token)
            )
        for run in stored:
            if run.info.status == "FINISHED":
                self.finished[run.data.tags[KEY_TAG]] = run.info.run_id
            else:
                self._discard(run.info.run_id)

    def _discard(self, run_id: str) -> None:
        """A run that a kill left half-written."""
        for model in self._client.search_logged_models([self._id], f"source_run_id = '{run_id}'"):
            self._client.delete_logged_model(model.model_id)
        self._client.delete_run(run_id)

    def log(self, key: str, name: str, tags: Mapping[str, Any], fill: Callable[[str], None]) -> None:
        if key in self.finished:
            return
        texts = {tag: _text(value) for tag, value in {**tags, **_source_tags(), KEY_TAG: key}.items()}
        run_id = self._client.create_run(self._id, tags=texts, run_name=name).info.run_id
        fill(run_id)
        self._client.set_terminated(run_id)
        self.finished[key] = run_id
        self.added += 1


def _experiment_id(client: mlflow.MlflowClient, name: str) -> str:
    if found := client.get_experiment_by_name(name):
        if found.lifecycle_stage == "deleted":
            client.restore_experiment(found.experiment_id)
        return found.experiment_id
    location = None
    if is_local():
        location = Path(ARTIFACTS, re.sub(r"[^A-Za-z0-9_-]", "_", name)).resolve()
        location.mkdir(parents=True, exist_ok=True)
    # The tag makes the UI open on the run table, and not on its page for language models.
    kind = {"mlflow.experimentKind": "custom_model_development"}
    return client.create_experiment(name, str(location) if location else None, kind)


@cache
def _source_tags() -> dict[str, str]:
    tags = {"mlflow.source.name": f"apnealab {__version__}"}
    try:
        commit = subprocess.run(["git", "rev-parse", "HEAD"], capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return tags
    return tags | {"mlflow.source.git.commit": commit.stdout.strip()}


def _text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(plain(value))


def _name(run: Run) -> str:
    about = run.about
    parts = [about["check"], about["experiment"], about["feature_set"], about["model"]]
    return " / ".join(filter(None, parts)) + " (simulated)" * about["simulated"]


def _tags(run: Run) -> dict[str, Any]:
    return {name: run.about[name] for name in _TAGS} | {"kind": "check" if run.about["check"] else "model"}


def _flat(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return flat


def _metrics(values: Mapping[str, Any]) -> list[Metric]:
    """A metric that is undefined is left out."""
    now = round(time.time() * 1000)
    numbers = {name: value for name, value in values.items() if type(value) in (int, float)}
    return [Metric(name, value, now, 0) for name, value in numbers.items() if math.isfinite(value)]


def _params(values: Mapping[str, Any]) -> list[Param]:
    return [Param(name, _text(value)) for name, value in _flat(values).items()]


def _dataset(name: str, digest: str, path: Path, context: str) -> list[DatasetInput]:
    source = Dataset(name, digest, "local", json.dumps({"uri": str(path)}))
    return [DatasetInput(source, [InputTag("mlflow.data.context", context)])]


def _fill_model_run(client: mlflow.MlflowClient, run: Run, run_id: str) -> None:
    about, study = run.about, StudyResults.of(run.about["study"])
    params = {name: about[name] for name in ("experiment", "feature_set", "model", *_PARAMS)}
    params |= about["settings"] | {"chosen": about["parameters"]}
    params |= {name: study.about["extraction"][name] for name in ("window_s", "hop_s")}
    # The model goes first: MLflow would otherwise copy every metric of the run to it, one by one.
    if not about["check"]:
        mlflow.start_run(run_id)
        try:
            client.set_tag(run_id, _MODEL_TAG, log_model(run.folder / "model"))
        finally:
            # A `with` block would mark the run as finished, and a kill would then leave it half-written.
            mlflow.end_run("RUNNING")
    client.log_batch(run_id, _metrics(run.metrics), _params(params))
    name = "/".join(about[key] for key in ("study", "experiment", "feature_set"))
    table = study.folder / f"{about['level']}s.parquet"
    client.log_inputs(run_id, _dataset(name, about["data_hash"], table, "cross-validation"))
    for file in filter(Path.is_file, sorted(run.folder.iterdir())):
        client.log_artifact(run_id, str(file))
    with tempfile.TemporaryDirectory() as scratch:
        client.log_artifact(run_id, str(confusion_picture(run, Path(scratch, "confusion_matrix.png"))))
    _log_trials(client, run, run_id)


def _log_trials(client: mlflow.MlflowClient, run: Run, run_id: str) -> None:
    """The final search as a curve over its trials. ``search.csv`` has every block's."""
    search = run.table("search.csv")
    final = search[search["held_out_block"] == "final"] if len(search) else search
    now = round(time.time() * 1000)
    trials = [Metric("search_score", row["score"], now, row["trial"]) for row in final.to_dict("records")]
    for start in range(0, len(trials), _PAGE):
        client.log_batch(run_id, trials[start : start + _PAGE])


def _log_detector(experiment: _Experiment, results: StudyResults, scores: dict[str, Any]) -> None:
    name, extraction = scores["detector"], results.about["extraction"]
    nights = results.table("detector_nights.csv").query("detector == @name").to_csv(index=False)
    key = hashlib.sha256(f"{nights}{scores}{extraction['methods']}".encode()).hexdigest()[:16]
    tags = {"kind": "detector", "study": results.name, "detector": name, "level": "event"}

    def fill(run_id: str) -> None:
        client = mlflow.MlflowClient()
        metrics = {metric.removeprefix("rate_"): value for metric, value in scores.items()}
        client.log_batch(run_id, _metrics(metrics), _params({"detector": name, "code_version": __version__}))
        client.log_inputs(
            run_id, _dataset(f"{results.name}/events", key, results.folder / "events.parquet", "scoring")
        )
        client.log_text(run_id, nights, "nights.csv")
        client.log_dict(run_id, extraction["methods"], "settings.json")

    title = f"detector / {name}" + " (simulated)" * scores["simulated"]
    experiment.log(key, title, tags | {"simulated": scores["simulated"]}, fill)


def _register_best(client: mlflow.MlflowClient, run: Run, run_id: str) -> None:
    name = f"{run.about['study']}-{run.about['experiment']}"
    if not client.search_registered_models(f"name = '{name}'"):
        client.create_registered_model(name)
    known = [
        version for version in client.search_model_versions(f"run_id = '{run_id}'") if version.name == name
    ]
    uri = client.get_run(run_id).data.tags[_MODEL_TAG]
    details: dict[str, Any] = {"description": _name(run), "model_id": uri.removeprefix("models:/")}
    version = known[0] if known else client.create_model_version(name, uri, run_id, **details)
    client.set_registered_model_alias(name, BEST_ALIAS, version.version)
