"""What a run of ``pretrained`` needs beyond that of another model."""

from dataclasses import replace

from apnealab.models.fitting.estimator import Learner
from apnealab.models.prediction.decision import Decision
from apnealab.models.prediction.predictor import Predictor
from apnealab.models.validation.protocol import cross_validate
from apnealab.settings.learning import ValidationSettings
from apnealab.store.results import StudyResults
from apnealab.workflow.steps import job
from apnealab.workflow.steps.datasets import load_tables
from apnealab.workflow.steps.from_windows import night_answers
from apnealab.workflow.steps.runs import Scored
from apnealab.workflow.steps.specs import Task
from apnealab.workflow.steps.starts import windows_of_nights


def answer_nights(
    study: str, task: Task, columns: tuple[str, ...], learner: Learner, validation: ValidationSettings
) -> Scored:
    """A night experiment of a study with no ``apnea`` run, as when it has AHIs but no scored events.

    The model that is saved is the window model on ``columns``, whose estimate of the AHI is the answer.
    """
    tables = load_tables(StudyResults.of(study), task.ahi_boundary, {}, task.site)
    data = windows_of_nights(tables, columns)
    outcome = cross_validate(data, learner, validation, progress=job.progress)
    predictions, classes = night_answers(task.experiment, task.target, task.ahi_boundary, outcome.estimates)
    # The windows' probabilities are calibrated, and the night's score is not.
    final = Predictor(outcome.final.fitted, Decision(), classes)
    return Scored(
        replace(outcome, predictions=predictions, estimates=outcome.estimates[:0], final=final),
        validation.description,
        of_windows=(data, outcome),
    )
