"""What the workflow's steps are told."""

from pathlib import Path

from apnealab.core.fingerprints import digest
from apnealab.core.storage import read_json
from apnealab.settings.base import Section
from apnealab.settings.extraction import ExtractionSettings
from apnealab.settings.learning import Tuning, ValidationSettings
from apnealab.settings.primary import Primary
from apnealab.settings.targets import SOURCES as SOURCES
from apnealab.settings.targets import Target
from apnealab.store.results import Run, StudyResults
from apnealab.workflow.steps.start_specs import StartSpec

OUTDATED = "outdated.json"


class Choices(Section):
    """What a study is asked to run, apart from the models."""

    #: With None, all that the labels allow.
    experiments: tuple[str, ...] | None
    feature_sets: dict[str, tuple[str, ...]]
    targets: dict[str, Target]
    ablation: bool
    ahi_boundary: str
    site: str | None
    primary: Primary | None = None

    def narrowed(self, **changes: object) -> "Choices":
        """For a single run that a file's name asks for."""
        return self.model_copy(update={"primary": None, **changes})


class Task(Section):
    """The rows and columns that a model is run on."""

    experiment: str
    feature_set: str
    #: For a set that the ablation made, the set that it was made from.
    ablation_of: str | None = None
    target: Target | None
    ahi_boundary: str
    site: str | None
    columns: tuple[str, ...]
    classes: tuple[str, ...]
    level: str
    #: Someone has several recordings.
    repeats: bool
    data_hash: str

    def run_name(self, model: str, trained_on: str = "") -> str:
        return f"{trained_on}/{self.experiment}/{self.feature_set}/{model}"


class Design(Section):
    """What a study's present data allows."""

    tasks: list[Task]
    #: By the study that trains them: its tasks, on this study's rows.
    transfers: dict[str, list[Task]]
    #: Why each experiment or feature set is not run.
    skipped: dict[str, str]
    #: By experiment: the user's estimators that cannot serve it.
    unfit: dict[str, list[str]]
    #: The hash of each sheet column that a run can depend on without learning from it.
    columns: dict[str, str]
    #: The keys of the stored runs whose data has changed.
    superseded: list[str]
    #: Enough people have both scored windows and an AHI for a window model to learn the one from the other.
    windows_give_ahi: bool
    #: By ``Task.run_name``: where each ``pretrained`` run starts. One that is not here sits out.
    starts: dict[str, StartSpec]
    #: The names of other studies' ``pretrained`` runs that have not learnt from this study's people.
    testable: list[str]

    @classmethod
    def read(cls, path: Path) -> "Design":
        return cls.model_validate_json(path.read_bytes())


class Check(Section):
    """A way of scoring other than the protocol by subject."""

    name: str
    #: For the audit: ``window``, ``recording`` or ``subject``.
    kept_apart: str | None = None
    #: The sheet column of a declared split.
    split: str | None = None
    #: The study that a transferred model comes from, with that run's key and data.
    trained_on: str | None = None
    source_key: str | None = None
    source_data_hash: str | None = None
    trusted_types: tuple[str, ...] = ()


class OwnCode(Section):
    """A plugin, and the hash of the part of it that a run uses."""

    plugin: str
    fingerprint: str
    #: For an estimator, the module that defines it.
    module: str = ""


class RunSpec(Section):
    """All that decides a run: its data, settings, code and libraries."""

    study: str
    task: Task
    model: str
    tuning: Tuning
    validation: ValidationSettings
    extraction: ExtractionSettings
    simulated: bool
    subgroup: str | None
    #: The hashes of the subgroup's column and the declared split's.
    columns: dict[str, str]
    check: Check | None = None
    groups: dict[str, OwnCode]
    estimator: OwnCode | None = None
    start: StartSpec | None = None
    code: str = ""
    libraries: dict[str, str] = {}

    @property
    def key(self) -> str:
        return digest(self)

    @property
    def step(self) -> str:
        """The function that makes it, whose hash is in ``code``."""
        return "apnealab.workflow.steps.checks:check" if self.check else "apnealab.workflow.steps.train:train"

    @property
    def run(self) -> Run:
        names = (self.task.experiment, self.task.feature_set, self.model)
        return StudyResults.of(self.study).run(*names, self.check.name if self.check else None)


class FromWindows(Section):
    """A run that answers a question about the night with the AHI of an ``apnea`` or ``events`` run."""

    study: str
    experiment: str
    target: Target | None
    ahi_boundary: str
    feature_set: str
    window_model: str
    #: A key of ``SOURCES``.
    counted: str
    source_key: str
    subgroup: str | None
    #: The hash of the subgroup's column.
    columns: dict[str, str]
    code: str

    @property
    def key(self) -> str:
        return digest(self)

    @property
    def source(self) -> Run:
        return StudyResults.of(self.study).run(SOURCES[self.counted], self.feature_set, self.window_model)

    @property
    def run(self) -> Run:
        return StudyResults.of(self.study).run(
            self.experiment, self.feature_set, f"{self.window_model}.{self.counted}"
        )


def outdated_runs(results: StudyResults) -> dict[str, list[str]]:
    """As the study's last design found them."""
    return read_json(path) if (path := results.work / OUTDATED).exists() else {}
