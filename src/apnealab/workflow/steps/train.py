"""One run: validating a model by subject, or in one of the checks beside that protocol."""

import time
from dataclasses import replace

import numpy as np

from apnealab.core.errors import InputError
from apnealab.extraction.plugins import all_groups
from apnealab.models.datasets.dataset import Dataset
from apnealab.models.datasets.experiments import Tables, obstacle
from apnealab.models.datasets.targets import find_column, texts
from apnealab.models.fitting.estimator import Learner
from apnealab.models.saving.saved import load_model
from apnealab.models.validation.protocol import Outcome, cross_validate, hold_out
from apnealab.store.results import StudyResults
from apnealab.workflow.steps import job
from apnealab.workflow.steps.datasets import dataset_of, tables_for
from apnealab.workflow.steps.input_hashes import require_planned_estimator
from apnealab.workflow.steps.pools import shared_names, shared_signals
from apnealab.workflow.steps.pretrained_runs import answer_nights, with_start
from apnealab.workflow.steps.runs import Scored, store_run
from apnealab.workflow.steps.specs import Check, RunSpec


def train(spec: RunSpec) -> None:
    tables = tables_for(StudyResults.of(spec.study), spec.task)
    data, check, started_at = dataset_of(tables, spec.task), spec.check, time.time()
    require_planned_estimator(spec)
    learner = Learner(spec.model, spec.tuning, spec.validation.seed)
    # A starting model may hold a type that a plugin defines.
    all_groups(spec.start.plugins if spec.start else ())
    if spec.start and data.level == "night":
        scored = answer_nights(spec, spec.start, learner)
    elif not check:
        outcome = cross_validate(data, learner, spec.validation, job.threads, progress=job.progress)
        scored = Scored(outcome, spec.validation.description)
    elif check.kept_apart:
        scored = _audit(spec, check, data, learner)
    elif check.split:
        scored = _declared_split(spec, check.split, tables, data, learner)
    else:
        scored = _transfer(spec, check, data)
    require_planned_estimator(spec)
    scored = replace(scored, outcome=with_start(scored.outcome, spec.start))
    store_run(spec, tables, data, replace(scored, started_at=started_at, training_s=time.time() - started_at))


def _audit(spec: RunSpec, check: Check, data: Dataset, learner: Learner) -> Scored:
    units = {
        "window": np.arange(len(data.y)),
        "recording": data.rows["recording"].to_numpy(dtype=object),
        "subject": data.subjects,
    }[check.kept_apart or ""]
    how = "windows shuffled across folds" if check.kept_apart == "window" else f"split by {check.kept_apart}"
    leaks = check.name.endswith("LEAKS")
    outcome = cross_validate(data, learner, spec.validation, job.threads, units, progress=job.progress)
    return Scored(
        outcome, f"{'LEAKS, not a valid score: ' * leaks}{how}, {spec.validation.blocks} folds", leaks
    )


def _declared_split(spec: RunSpec, column: str, tables: Tables, data: Dataset, learner: Learner) -> Scored:
    nights = tables.nights.set_index("recording")
    sides = texts(nights[find_column(nights, column)]).fillna("").astype(str).str.lower()
    if odd := sorted(set(sides) - {"train", "test", ""}):
        raise InputError(f'{spec.study}: column "{column}" must hold train, test or nothing, not "{odd[0]}".')
    train, test = (data.where((data.rows["recording"].map(sides) == s).to_numpy()) for s in ("train", "test"))
    if not len(test.y):
        raise InputError(f'{spec.study}: column "{column}" marks no labelled recording as test.')
    if reason := obstacle(train):
        raise InputError(
            f'{spec.study}: the train side of "{column}" cannot serve {spec.task.experiment}: {reason}.'
        )
    tested = set(test.subjects)
    overlap = len(tested & set(train.subjects))
    label = f'declared split "{column}": {overlap} of its {len(tested)} test subjects are also in training'
    outcome = hold_out(train, test, learner, spec.validation, job.threads)
    return Scored(outcome, "LEAKS, " * bool(overlap) + label, bool(overlap))


def _transfer(spec: RunSpec, check: Check, data: Dataset) -> Scored:
    """The other study's final model, as it was saved."""
    studies = [StudyResults.of(check.trained_on or ""), StudyResults.of(spec.study)]
    run = studies[0].run(spec.task.experiment, spec.task.feature_set, spec.model)
    saved = load_model(run.folder, check.trusted_types)
    pooled = [{study.name, *study.about["pool"]} for study in studies]
    copies = [f"{name} is part of both studies." for name in sorted(pooled[0] & pooled[1])]
    copies = copies or shared_signals(studies)
    outcome = Outcome(
        *saved.predictor.test(data), saved.predictor, warnings=(*copies, *shared_names(studies))
    )
    label = f"{'LEAKS, ' * bool(copies)}trained on {check.trained_on}, tested on {spec.study}"
    return Scored(replace(outcome, approximation=run.about["approximation"]), label, bool(copies), saved)
