"""What a run of ``pretrained`` needs beyond that of another model."""

from dataclasses import replace

from apnealab.models.fitting.estimator import Learner
from apnealab.models.prediction.decision import Decision
from apnealab.models.prediction.predictor import Predictor
from apnealab.models.validation.protocol import Outcome, cross_validate
from apnealab.store.results import StudyResults
from apnealab.workflow.steps import job
from apnealab.workflow.steps.datasets import load_tables
from apnealab.workflow.steps.from_windows import night_answers
from apnealab.workflow.steps.runs import Scored, saved_model
from apnealab.workflow.steps.specs import RunSpec
from apnealab.workflow.steps.start_specs import StartSpec
from apnealab.workflow.steps.starts import windows_of_nights


def with_start(outcome: Outcome, start: StartSpec | None) -> Outcome:
    """The run names its starting model among its parameters."""
    if not start:
        return outcome
    return replace(outcome, parameters={"start": start.words}, warnings=(*outcome.warnings, *start.warnings))


def answer_nights(spec: RunSpec, start: StartSpec, learner: Learner) -> Scored:
    """A night experiment of a study with no ``apnea`` run, as when it has AHIs but no scored events.

    The model that is saved is the window model, whose estimate of the AHI is the answer.
    """
    task = spec.task
    tables = load_tables(StudyResults.of(spec.study), task.ahi_boundary, {}, task.site)
    data = windows_of_nights(tables, start.columns)
    outcome = cross_validate(data, learner, spec.validation, progress=job.progress)
    of_windows = spec.model_copy(update={"task": task.model_copy(update={"experiment": "apnea"})})
    saved = saved_model(of_windows, data, Scored(outcome, ""))
    predictions, classes = night_answers(task.experiment, task.target, task.ahi_boundary, outcome.estimates)
    # The windows' probabilities are calibrated, and the night's score is not.
    final = Predictor(outcome.final.fitted, Decision(), classes)
    return Scored(
        replace(outcome, predictions=predictions, estimates=outcome.estimates[:0], final=final),
        spec.validation.description,
        saved=saved,
    )
