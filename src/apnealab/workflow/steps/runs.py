"""Scoring one run, and writing its folder."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from apnealab import __version__
from apnealab.core.fingerprints import digest, user_code
from apnealab.core.storage import FORMAT_VERSION, atomic, read_json, write_json, write_parquet
from apnealab.extraction.plugins import all_groups, load_plugin
from apnealab.io.studies.training_nights import sketches
from apnealab.metrics.event_scores import EventScorer
from apnealab.metrics.intervals import Scorer
from apnealab.models.adaptation.starts import courses_of
from apnealab.models.datasets.dataset import Dataset, group_of
from apnealab.models.datasets.experiments import Tables
from apnealab.models.datasets.feature_sets import groups_behind_reference
from apnealab.models.fitting.estimator import Learner
from apnealab.models.prediction import ahi_range
from apnealab.models.saving.saved import SavedModel
from apnealab.models.validation.protocol import Outcome
from apnealab.store.results import StudyResults
from apnealab.workflow.steps.datasets import dataset_of, hash_without, tables_for
from apnealab.workflow.steps.input_hashes import require_planned_estimator
from apnealab.workflow.steps.provenance import write_provenance
from apnealab.workflow.steps.run_scores import sizes, write_scores, write_tables
from apnealab.workflow.steps.specs import OwnCode, RunSpec
from apnealab.workflow.steps.start_specs import StartSpec


@dataclass(frozen=True, eq=False)
class Scored:
    outcome: Outcome
    #: How it was validated, in words.
    validation: str
    #: Training and test rows may come from one person.
    leaks: bool = False
    #: A model that came from another study.
    saved: SavedModel | None = None
    #: Where nights are answered by a window model, which is the one to save: its rows and its outcome.
    of_windows: tuple[Dataset, Outcome] | None = None
    started_at: float = 0.0
    training_s: float = 0.0


def record_run(spec: RunSpec, score: Callable[[Tables, Dataset, Learner], Scored]) -> None:
    """Reads the run's data, has the step ``score`` it, and writes the run's folder."""
    tables = tables_for(StudyResults.of(spec.study), spec.task)
    data, started_at = dataset_of(tables, spec.task), time.time()
    require_planned_estimator(spec.tuning.estimator, spec.estimator)
    learner = Learner(spec.model, spec.tuning, spec.validation.seed)
    # A starting model may hold a type that a plugin defines.
    all_groups(spec.start.plugins if spec.start else ())
    scored = score(tables, data, learner)
    require_planned_estimator(spec.tuning.estimator, spec.estimator)
    scored = replace(scored, outcome=_with_start(scored.outcome, spec.start))
    _write_run(
        spec, tables, data, replace(scored, started_at=started_at, training_s=time.time() - started_at)
    )


def _with_start(outcome: Outcome, start: StartSpec | None) -> Outcome:
    """The run names its starting model among its parameters."""
    if not start:
        return outcome
    return replace(outcome, parameters={"start": start.words}, warnings=(*outcome.warnings, *start.warnings))


def _write_run(spec: RunSpec, tables: Tables, data: Dataset, scored: Scored) -> None:
    outcome, validation = scored.outcome, spec.validation
    predictions, estimates = outcome.predictions, outcome.estimates
    boundary = spec.task.ahi_boundary if data.of_ahi else None
    kind = EventScorer if data.level == "event" else Scorer
    scorer = kind(data.classes, boundary, validation.resamples, validation.seed)
    files = {
        "search.csv": outcome.search,
        "importance.csv": outcome.importance,
        "feature_importance.csv": outcome.feature_importance,
    }
    with atomic(spec.run.folder) as folder:
        # Sites that are left out in turn are always scored one by one.
        metrics = write_scores(folder, scorer, predictions, tables.nights, spec.task.site or spec.subgroup)
        if len(estimates):
            of_estimates = Scorer((), boundary, validation.resamples, validation.seed)
            metrics |= of_estimates.summary(estimates)
            files["severity_confusion.csv"] = of_estimates.confusion(estimates)
            write_parquet(folder / "ahi_estimates.parquet", estimates)
        if data.level == "event":
            write_parquet(folder / "events.parquet", outcome.events)
        write_tables(folder, files)
        (scored.saved or _saved_model(spec, data, scored)).save(folder / "model")
        _copy_plugins(filter(None, [*spec.groups.values(), spec.estimator]), folder / "plugins")
        write_provenance(folder, spec.study, spec.check.trained_on if spec.check else None)
        write_json(folder / "metrics.json", metrics | {"run": _about(spec, tables, data, scored)})


def _about(spec: RunSpec, tables: Tables, data: Dataset, scored: Scored) -> dict[str, Any]:
    task, check, outcome = spec.task, spec.check, scored.outcome
    target = task.target and task.target.model_dump(mode="json", exclude_none=True)
    results = StudyResults.of(spec.study)
    without = spec.groups and hash_without(spec.groups, results, tables, task.experiment, task.columns)
    automatic = results.about.get("automatic_reference", False)
    plugins = dict.fromkeys(code.plugin for code in spec.groups.values())
    groups = all_groups(plugins, set(map(group_of, data.columns))) if automatic else {}
    behind = groups_behind_reference(groups, automatic)
    # A pretrained model takes only its starting model's features, which are always those of windows.
    inputs = spec.start and [spec.start.columns[number] for number in outcome.final.fitted.kept_columns]
    return {
        "format_version": FORMAT_VERSION,
        "key": spec.key,
        "study": spec.study,
        "trained_on": (check and check.trained_on) or spec.study,
        "experiment": task.experiment,
        "target": target,
        "question": task.target and task.target.question,
        "of_ahi": data.of_ahi,
        "feature_set": task.feature_set,
        "ablation_of": task.ablation_of,
        "model": spec.model,
        "check": check and check.name,
        "validation": scored.validation,
        "site": task.site,
        "sheet_columns": spec.columns,
        "leaks": scored.leaks,
        "simulated": spec.simulated,
        # A transfer has two references: the one that it learnt from, and the one that it is scored against.
        "automatic_reference": automatic or spec.extraction.automatic_reference,
        "shares_channels": any(group_of(column) in behind for column in data.columns),
        "level": data.level,
        "classes": data.classes,
        "calibrated": outcome.final.calibrated,
        "approximation": outcome.approximation,
        "inner_validation": outcome.inner_validation,
        "groups": list(dict.fromkeys(map(group_of, inputs or data.columns))),
        "features": len(inputs or data.columns),
        "inputs": inputs,
        **sizes(outcome.predictions),
        "rows_fitted": outcome.final.fitted.rows,
        "features_fitted": len(outcome.final.fitted.kept_columns),
        "parameters": outcome.parameters,
        "warnings": outcome.warnings,
        "settings": {
            "tuning": spec.tuning.model_dump(mode="json"),
            "validation": spec.validation.model_dump(mode="json"),
            "ahi_boundary": task.ahi_boundary,
        },
        "extraction_hash": digest(spec.extraction),
        "data_hash": task.data_hash,
        "source_data_hash": check and check.source_data_hash,
        "hash_without_plugins": without or None,
        "code_version": f"{__version__}+{spec.code}",
        "libraries": spec.libraries,
        "plugins": {name: plugin_code.fingerprint for name, plugin_code in spec.groups.items()},
        "started_at": scored.started_at,
        "training_s": scored.training_s,
        "columns": data.columns,
    }


def _saved_model(spec: RunSpec, data: Dataset, scored: Scored) -> SavedModel:
    experiment = "apnea" if scored.of_windows else spec.task.experiment
    data, outcome = scored.of_windows or (data, scored.outcome)
    trained = set(data.rows["recording"])
    nights = [
        item for item in StudyResults.of(spec.study).about["recordings"] if item["recording"] in trained
    ]
    live = Counter(sensor for item in nights for sensor, share in item["quality"].items() if share)
    signatures = read_json(StudyResults.of(spec.study).work / "signatures.json")
    held_out = outcome.predictions if experiment == "ahi" else outcome.estimates
    return SavedModel(
        study=spec.study,
        experiment=experiment,
        feature_set=spec.task.feature_set,
        level=data.level,
        simulated=spec.simulated,
        columns=data.columns,
        extraction=spec.extraction,
        predictor=outcome.final,
        plugins={name: group.fingerprint for name, group in spec.groups.items()},
        sensors={sensor: count / len(nights) for sensor, count in live.items()},
        # Errors from a split that leaks would make the range too narrow.
        ahi_range=ahi_range.learn(held_out[:0] if scored.leaks else held_out),
        training_nights=sketches(marks for name, marks in signatures.items() if name in trained)
        | courses_of(data),
    )


def _copy_plugins(used: Iterable[OwnCode], folder: Path) -> None:
    """For the record alone: nothing ever runs these copies."""
    for code in used:
        plugin = load_plugin(code.plugin)
        home = plugin.file_of(code.module)
        beside = {path: path.read_bytes() for path in user_code(home, plugin.root)[1]} if home else {}
        for path, source in (beside | plugin.sources).items():
            copy = folder / (path.relative_to(plugin.root) if path.is_relative_to(plugin.root) else path.name)
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(source)
