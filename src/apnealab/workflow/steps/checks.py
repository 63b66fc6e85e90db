"""One run beside the protocol: in the leakage audit, on a declared split, or as trained on another study."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from apnealab.core.errors import InputError
from apnealab.models.datasets.dataset import Dataset
from apnealab.models.datasets.experiments import Tables, obstacle
from apnealab.models.datasets.targets import find_column, texts
from apnealab.models.fitting.estimator import Learner
from apnealab.models.saving.saved import load_model
from apnealab.models.validation.protocol import Outcome, cross_validate, hold_out
from apnealab.settings.learning import ValidationSettings
from apnealab.store.results import Run, StudyResults
from apnealab.workflow.steps import job
from apnealab.workflow.steps.pools import shared_names, shared_signals
from apnealab.workflow.steps.runs import Scored, record_run
from apnealab.workflow.steps.specs import RunSpec


def check(spec: RunSpec) -> None:
    def score(tables: Tables, data: Dataset, learner: Learner) -> Scored:
        asked, task = spec.check, spec.task
        assert asked
        if asked.kept_apart:
            return _audit(data, learner, spec.validation, asked.kept_apart, asked.name.endswith("LEAKS"))
        if asked.split:
            train, test = _declared_sides(data, tables.nights, asked.split, spec.study, task.experiment)
            return _declared_split(train, test, learner, spec.validation, asked.split)
        source, here = StudyResults.of(asked.trained_on or ""), StudyResults.of(spec.study)
        trained = source.run(task.experiment, task.feature_set, spec.model)
        return _transfer(data, trained, source, here, asked.trusted_types)

    record_run(spec, score)


def _audit(
    data: Dataset, learner: Learner, validation: ValidationSettings, kept_apart: str, leaks: bool
) -> Scored:
    units = {
        "window": np.arange(len(data.y)),
        "recording": data.rows["recording"].to_numpy(dtype=object),
        "subject": data.subjects,
    }[kept_apart]
    how = "windows shuffled across folds" if kept_apart == "window" else f"split by {kept_apart}"
    label = f"{how}, {validation.blocks} folds"
    outcome = cross_validate(data, learner, validation, job.threads, units, progress=job.progress)
    return Scored(outcome, f"LEAKS, not a valid score: {label}" if leaks else label, leaks)


def _declared_sides(
    data: Dataset, nights: pd.DataFrame, column: str, study: str, experiment: str
) -> tuple[Dataset, Dataset]:
    nights = nights.set_index("recording")
    sides = texts(nights[find_column(nights, column)]).fillna("").astype(str).str.lower()
    if odd := sorted(set(sides) - {"train", "test", ""}):
        raise InputError(f'{study}: column "{column}" must hold train, test or nothing, not "{odd[0]}".')
    train, test = (data.where((data.rows["recording"].map(sides) == s).to_numpy()) for s in ("train", "test"))
    if not len(test.y):
        raise InputError(f'{study}: column "{column}" marks no labelled recording as test.')
    if reason := obstacle(train):
        raise InputError(f'{study}: the train side of "{column}" cannot serve {experiment}: {reason}.')
    return train, test


def _declared_split(
    train: Dataset, test: Dataset, learner: Learner, validation: ValidationSettings, column: str
) -> Scored:
    tested = set(test.subjects)
    overlap = len(tested & set(train.subjects))
    label = f'declared split "{column}": {overlap} of its {len(tested)} test subjects are also in training'
    outcome = hold_out(train, test, learner, validation, job.threads)
    return Scored(outcome, f"LEAKS, {label}" if overlap else label, bool(overlap))


def _transfer(
    data: Dataset, trained: Run, source: StudyResults, here: StudyResults, trusted_types: Collection[str]
) -> Scored:
    """The final model of ``trained``, a run of ``source``, as it was saved."""
    studies = [source, here]
    saved = load_model(trained.folder, trusted_types)
    pooled = [{study.name, *study.about["pool"]} for study in studies]
    copies = [f"{name} is part of both studies." for name in sorted(pooled[0] & pooled[1])]
    copies = copies or shared_signals(studies)
    outcome = Outcome(
        *saved.predictor.test(data), saved.predictor, warnings=(*copies, *shared_names(studies))
    )
    outcome = replace(outcome, approximation=trained.about["approximation"])
    label = f"trained on {source.name}, tested on {here.name}"
    return Scored(outcome, f"LEAKS, {label}" if copies else label, bool(copies), saved)
