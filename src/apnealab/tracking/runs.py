"""Bringing MLflow into line with a study's results. It adds what is lacking, and never deletes a run."""

import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from pathlib import Path

import mlflow
from mlflow.entities import FileInfo, LoggedModelOutput, Metric, Run

from apnealab import __version__
from apnealab.core.fingerprints import digest
from apnealab.store.results import StudyResults
from apnealab.tracking.entries import Entry, as_text, of_detectors, of_run
from apnealab.tracking.experiments import all_pages, open_experiment, own_runs
from apnealab.tracking.identity import FOLDER_TAG, OWNER_TAG, folder_hash, project_id
from apnealab.tracking.local_state import KEY_TAG, MODEL_TAG, is_local
from apnealab.tracking.model import upload_model
from apnealab.tracking.registry import Leader, Registry
from apnealab.tracking.store import connect, explained

#: ``current``, ``replaced`` by a run of its name with other settings, or ``superseded`` by other data.
STATUS_TAG = "apnealab.status"
SUPERSEDED_TAG = "superseded"
#: On a run or a model: the hash of its files' names and sizes when they were logged.
_FILES_TAG = "apnealab.files"
_MODEL_PARAMS = ("experiment", "feature_set", "model", "chosen")


def log_study(results: StudyResults) -> None:
    with explained(" The results are kept, and the next run logs them."):
        client, project = connect(create=True), project_id(create=not is_local())
        runs, checks = (
            [of_run(results, run) for run in batch] for batch in (results.runs(), results.checks())
        )
        trained = [(entry.key, entry.start_ms) for entry in (*runs, *checks) if entry.start_ms]
        if not (found := open_experiment(client, results.name, project, trained, create=True)):
            return
        main = _Experiment(client, found, project, own_runs(client, found, project, trained))
        main.hold([*runs, *of_detectors(results)])
        main.register(results.name, _best(results, runs))
        # Kept apart, so that a score which leaks can never top the study's run table.
        if found := open_experiment(client, f"{results.name} (checks)", project, trained, bool(checks)):
            apart = _Experiment(client, found, project, own_runs(client, found, project, trained))
            apart.hold(checks, data_hashes={entry.params["data_hash"] for entry in runs})


def _best(results: StudyResults, entries: Sequence[Entry]) -> dict[str, Entry]:
    """By experiment. The rank decides, since someone may have sorted the leaderboard's rows."""
    ranks = {
        results.run(row["experiment"], row["feature_set"], row["model"]): row["rank"]
        for row in results.table("leaderboard.csv").to_dict("records")
    }
    models = {entry: ranks[entry.run] for entry in entries if entry.run and entry.tags["model"] != "baseline"}
    return {entry.tags["experiment"]: entry for entry in sorted(models, key=models.__getitem__, reverse=True)}


class _Experiment:
    """This project's share of an experiment. It reads and changes no run but ``project_runs``."""

    def __init__(
        self,
        client: mlflow.MlflowClient,
        experiment_id: str,
        project: str | None,
        project_runs: Sequence[Run],
    ) -> None:
        self._client, self._id, self._project, self._project_runs = (
            client,
            experiment_id,
            project,
            project_runs,
        )
        self._stored = [run for run in project_runs if run.info.lifecycle_stage == "active"]
        self._owner = {OWNER_TAG: project} if project and not is_local() else {}
        self._models = {
            one.model_id: one for one in all_pages(partial(client.search_logged_models, [self._id]))
        }
        #: The run and the model behind each key that is wanted.
        self._held: dict[str, tuple[str, str | None]] = {}

    def hold(self, entries: Sequence[Entry], data_hashes: set[str] | None = None) -> None:
        for run in (run for run in self._stored if self._owner and OWNER_TAG not in run.data.tags):
            self._client.set_tag(run.info.run_id, OWNER_TAG, self._project)
        for entry in sorted(entries, key=lambda entry: entry.model_of is not None):
            self._hold(entry)
        present = {entry.params.get("data_hash") for entry in entries} - {None} | (data_hashes or set())
        held = {run_id for run_id, _ in self._held.values()}
        for run in (run for run in self._stored if run.info.run_id not in held):
            if _is_whole(run):
                self._mark(run, "replaced" if run.data.params.get("data_hash") in present else "superseded")
            elif _was_logged_here(run) and run.info.status == "RUNNING":
                self._client.set_terminated(run.info.run_id, "KILLED")

    def _hold(self, entry: Entry) -> None:
        """A run that was left half-written is finished, so that notes on it stay."""
        same = [run for run in self._stored if run.data.tags[KEY_TAG] == entry.key]
        run = max(same, key=_is_whole) if same else self._create(entry)
        run_id, whole = run.info.run_id, _is_whole(run)
        listing = partial(self._client.list_artifacts, run_id)
        logged = run.data.tags.get(_FILES_TAG)
        if not logged or logged != _hash_of_sizes(listing, entry.file_names):
            with tempfile.TemporaryDirectory() as scratch:
                entry.write_files(Path(scratch))
                self._client.log_artifacts(run_id, scratch)
            self._client.set_tag(run_id, _FILES_TAG, _hash_of_sizes(listing, entry.file_names))
        model_id = self._hold_model(entry, run) if entry.run else None
        self._held[entry.key] = run_id, model_id
        if whole:
            model = self._models.get(model_id or "")
            if model_id and not any(one.run_id == run_id for one in (model and model.metrics) or ()):
                # With their first timestamps, so that the run does not get each score twice.
                scores = [self._client.get_metric_history(run_id, key)[-1] for key in run.data.metrics]
                self._client.log_batch(run_id, _of_model(scores, entry, model_id))
            self._mark(run, "current")
            return
        self._client.log_inputs(run_id, [entry.dataset])
        self._client.log_batch(run_id, _of_model(entry.metrics(), entry, model_id), entry.as_params())
        self._client.set_tag(run_id, STATUS_TAG, "current")
        training_ms = entry.timing_s and run.info.start_time + max(1, round(1000 * entry.timing_s[1]))
        self._client.set_terminated(run_id, end_time=training_ms)

    def _create(self, entry: Entry) -> Run:
        tags = {**entry.tags, **_source_tags(), KEY_TAG: entry.key, FOLDER_TAG: folder_hash(), **self._owner}
        return self._client.create_run(
            self._id, entry.start_ms, {k: as_text(v) for k, v in tags.items()}, entry.name
        )

    def _hold_model(self, entry: Entry, run: Run) -> str:
        assert entry.run
        client, run_id = self._client, run.info.run_id
        if entry.model_of in self._held:
            shared = self._held[entry.model_of][1]
            assert shared
            if run.data.tags.get(MODEL_TAG) != f"models:/{shared}":
                self._link_model(run_id, shared)
            return shared
        model = self._models.get(run.data.tags.get(MODEL_TAG, "").removeprefix("models:/"))
        if not model:
            name = re.sub(r"[^\w+]+", "-", entry.name).strip("-")
            params = {one.key: one.value for one in entry.as_params() if one.key.startswith(_MODEL_PARAMS)}
            model = client.create_logged_model(self._id, name, run_id, params=params)
            self._link_model(run_id, model.model_id)
        listing = partial(client.list_logged_model_artifacts, model.model_id)
        logged = model.tags.get(_FILES_TAG)
        if not logged or logged != _hash_of_sizes(listing):
            upload_model(client, entry.run, run_id, model.model_id, model.artifact_location)
            client.finalize_logged_model(model.model_id, "READY")
            client.set_logged_model_tags(model.model_id, {_FILES_TAG: _hash_of_sizes(listing)})
        return model.model_id

    def _link_model(self, run_id: str, model_id: str) -> None:
        self._client.set_tag(run_id, MODEL_TAG, f"models:/{model_id}")
        self._client.log_outputs(run_id, [LoggedModelOutput(model_id, 0)])

    def _mark(self, run: Run, status: str) -> None:
        run_id, earlier = run.info.run_id, run.data.tags.get(STATUS_TAG)
        if status == "superseded" != earlier:
            self._client.set_tag(run_id, SUPERSEDED_TAG, "true")
        elif earlier == "superseded" != status and SUPERSEDED_TAG in run.data.tags:
            self._client.delete_tag(run_id, SUPERSEDED_TAG)
        if earlier != status:
            self._client.set_tag(run_id, STATUS_TAG, status)

    def register(self, study: str, best: dict[str, Entry]) -> None:
        """An experiment with no run left on the leaderboard has no best model."""
        ours = {run.info.run_id for run in self._project_runs} | {run_id for run_id, _ in self._held.values()}
        registry = Registry(self._client, self._project, ours)
        earlier = filter(None, (run.data.tags.get("experiment") for run in self._stored))
        for experiment in sorted({*best, *earlier}):
            leader = None
            if entry := best.get(experiment):
                run_id, model_id = self._held[entry.key]
                assert model_id
                leader = Leader(run_id, model_id, entry.name)
            registry.set_best(f"{study}-{experiment}", leader)


def _of_model(metrics: Sequence[Metric], entry: Entry, model_id: str | None) -> list[Metric]:
    """For the model's page too. A run that borrows a model names its dataset, to keep its scores apart."""
    data = entry.dataset.dataset
    borrowed = {"dataset_name": data.name, "dataset_digest": data.digest} if entry.model_of else {}
    return [
        Metric(one.key, one.value, one.timestamp, one.step, model_id, **borrowed)
        if model_id and one.key != "search_score"
        else one
        for one in metrics
    ]


def _hash_of_sizes(listing: Callable[[str | None], list[FileInfo]], names: Sequence[str] = ()) -> str:
    """Of every file that ``listing`` finds. With ``names``, a file that someone has added does not count."""

    def sizes(files: list[FileInfo]) -> Iterator[tuple[str, int | None]]:
        for file in files:
            yield from sizes(listing(file.path)) if file.is_dir else [(file.path, file.file_size)]

    return digest(
        sorted(names), sorted(sizes([one for one in listing(None) if not names or one.path in names]))
    )


def _is_whole(run: Run) -> bool:
    """Whoever opens a run again to add to it changes its state, but not the tag."""
    return run.info.status == "FINISHED" or STATUS_TAG in run.data.tags


def _was_logged_here(run: Run) -> bool:
    """A person may start a run of their own in the project's store, with a copy of another's tags."""
    return OWNER_TAG in run.data.tags or FOLDER_TAG in run.data.tags


@cache
def _source_tags() -> dict[str, str]:
    tags = {"mlflow.source.name": f"apnealab {__version__}"}
    try:
        commit = subprocess.run(["git", "rev-parse", "HEAD"], capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return tags
    return tags | {"mlflow.source.git.commit": commit.stdout.strip()}
