"""One run of the protocol: tuning and validating a model with whole subjects held out."""

from apnealab.models.datasets.dataset import Dataset
from apnealab.models.datasets.experiments import Tables
from apnealab.models.fitting.estimator import Learner
from apnealab.models.validation.protocol import cross_validate
from apnealab.workflow.steps import job
from apnealab.workflow.steps.pretrained_runs import answer_nights
from apnealab.workflow.steps.runs import Scored, record_run
from apnealab.workflow.steps.specs import RunSpec


def train(spec: RunSpec) -> None:
    def score(tables: Tables, data: Dataset, learner: Learner) -> Scored:
        if spec.start and data.level == "night":
            return answer_nights(spec.study, spec.task, spec.start.columns, learner, spec.validation)
        outcome = cross_validate(data, learner, spec.validation, job.threads, progress=job.progress)
        return Scored(outcome, spec.validation.description)

    record_run(spec, score)
