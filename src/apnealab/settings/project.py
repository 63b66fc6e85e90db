"""The whole of ``params.yaml``, which also explains each key."""

import re
from collections.abc import Iterable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, field_validator, model_validator

from apnealab.core.recording import BREATHING_SIGNALS, MOTION_AXES
from apnealab.settings.base import Names, Section, suggestion
from apnealab.settings.extraction import ContextSettings, ExtractionSettings, Reference
from apnealab.settings.learning import Tuning, ValidationSettings
from apnealab.settings.methods import MethodSettings
from apnealab.settings.primary import Primary
from apnealab.settings.reading import ReadingSettings
from apnealab.settings.report import ReportSettings
from apnealab.settings.targets import EVENTS, EXPERIMENTS, USUAL, Target, cut_off, is_about_the_ahi

#: Each module in ``models/families``, and what a methods paragraph calls it.
MODELS = {
    "linear": "L2-penalised logistic or ridge regression",
    "knn": "k-nearest neighbours",
    "svm": "a support vector machine",
    "bagged_trees": "bagged trees",
    "boosted_trees": "gradient-boosted trees (XGBoost)",
    "pretrained": "a pretrained model, adapted within each fold",
    "baseline": "a baseline",
}
MIN_SUBJECTS = 3
#: A study's folder has these beside its experiments.
_RESERVED = ("checks", "logs")


def _fit_for_a_folder(name: str) -> str:
    if not re.fullmatch(r"\w[\w+-]*", name):
        raise ValueError(f'"{name}" names a folder, so it can hold only letters, digits, "_", "+" and "-".')
    return name


def _fit_for_a_study(name: str) -> str:
    if not re.fullmatch(r"[\w(+][\w .+()-]*", name):
        raise ValueError(
            f'"{name}" names a folder, so it can hold only letters, digits, spaces and "_.+-()".'
        )
    return name


def site_of(validation: ValidationSettings) -> str | None:
    """The sheet column whose values are left out in turn, if the protocol is by site."""
    return validation.site if validation.outer == "leave_one_site_out" else None


def require_known(kind: str, names: Any, choices: Any) -> None:
    for name in names or ():
        if name not in choices:
            raise ValueError(f'unknown {kind} "{name}". {suggestion(name, list(choices))}')


FolderName = Annotated[str, AfterValidator(_fit_for_a_folder)]
StudyName = Annotated[str, AfterValidator(_fit_for_a_study)]


class StudySettings(Section):
    sheet: str | None = None
    pool: Names = ()
    window_s: PositiveFloat = 60.0
    hop_s: PositiveFloat | None = None
    experiments: Names | None = None
    features: Names = ("everything",)
    primary: Primary | None = None
    reference: Reference = "scoring"
    ahi_boundary: Literal["at_or_above", "above"] = "at_or_above"
    subgroup: str | None = None
    simulated: bool = False
    tuning: dict[str, Tuning] = {}

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.pool and (self.sheet or len(self.pool) < 2):
            raise ValueError("a pool names two studies or more, and has no sheet of its own.")
        return self


class DemoSettings(Section):
    subjects: Annotated[int, Field(ge=3)] = 6
    minutes: Annotated[float, Field(ge=5)] = 20.0
    seed: Annotated[int, Field(ge=0)] = 0


class Settings(ReadingSettings):
    run: Names = ("demo", "bonnesen-2017")
    sheet: str | None = None
    name: StudyName | None = None
    pool: Names = ()
    mirror: str | None = None
    plugins: Names = ()
    trusted_types: Names = ()
    targets: dict[FolderName, Target] = {}
    experiments: Names | None = None
    features: Names | None = None
    primary: Primary | None = None
    #: Columns of the sheet to score as they are, each with the value from which it is positive, if any.
    comparators: dict[str, float | None] = {}
    reference: Reference | None = None
    models: Annotated[Names, Field(min_length=1)] = tuple(MODELS)
    ablation: bool = False
    audit: bool | Names = False
    split: str | None = None
    transfer: Names = ()
    on_bad_recording: Literal["stop", "skip"] = "stop"
    studies: dict[StudyName, StudySettings] = {}
    own_study: StudySettings = StudySettings()
    demo: DemoSettings = DemoSettings()
    feature_sets: dict[FolderName, Names] = {}
    tuning: dict[FolderName, Tuning] = {}
    validation: ValidationSettings = ValidationSettings()
    context: ContextSettings = ContextSettings()
    methods: MethodSettings = MethodSettings()
    report: ReportSettings = ReportSettings()

    @field_validator("comparators", mode="before")
    @classmethod
    def _may_be_a_list(cls, given: object) -> object:
        names = [name.strip() for name in given.split(",")] if isinstance(given, str) else given or []
        return dict.fromkeys(map(str, names)) if isinstance(names, list) else names

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        for name in self.targets:
            # A target named `events` is older than that experiment, and goes on taking its place.
            if (name != EVENTS and name in (*EXPERIMENTS, *_RESERVED)) or cut_off(name) not in (
                None,
                self.targets[name].ahi,
            ):
                raise ValueError(f'the target "{name}" has a name that is taken. Choose another.')
        holders: list[Settings | StudySettings] = [self, *self.studies.values(), self.own_study]
        tunings = [item for holder in holders for item in holder.tuning.items()]
        models = [*MODELS, *(name for name, tuning in tunings if tuning.estimator)]
        require_known("model", (*self.models, *self.audited_models, *(name for name, _ in tunings)), models)
        for samples in (tuning.samples for _, tuning in tunings if tuning.samples):
            known = ("spo2", "pulse", *MOTION_AXES, *BREATHING_SIGNALS, *self.signals)
            require_known("channel of samples", samples.channels, dict.fromkeys(known))
            self.feature_sets.setdefault(samples.name, (samples.name,))
        for holder in holders:
            self.require_experiments(name for name in holder.experiments or () if name != USUAL)
            if holder.primary:
                self._require_answerable(holder.primary, models)
            require_known("feature set", holder.features, self.feature_sets)
        for pair in self.transfer:
            if len(set(pair.split(":"))) != 2 or pair.count(":") != 1:
                raise ValueError(f'transfer "{pair}" must name two studies, as in "trained-on:tested-on".')
        return self

    def _require_answerable(self, primary: Primary, models: list[str]) -> None:
        name = primary.experiment
        self.require_experiments([name])
        require_known("feature set", filter(None, [primary.features]), self.feature_sets)
        require_known("model", filter(None, [primary.trained]), models)
        if primary.source and not is_about_the_ahi(name, self.targets.get(name)):
            raise ValueError(f'the primary {primary.model} gives an AHI, which does not answer "{name}".')
        if primary.source and self.validation.sensitivity and name not in ("ahi", "severity"):
            raise ValueError(f"the primary {primary.model} cannot be tuned to validation.sensitivity.")

    def require_experiments(self, names: Iterable[str]) -> None:
        require_known("experiment", [n for n in names if not cut_off(n)], (*EXPERIMENTS, *self.targets))

    @property
    def audited_models(self) -> tuple[str, ...]:
        if isinstance(self.audit, bool):
            return tuple(model for model in self.models if self.audit and model != "baseline")
        return self.audit

    def trained_on(self, study: str) -> list[str]:
        """The studies whose models are to be tested on this one."""
        return [pair.split(":")[0] for pair in self.transfer if pair.split(":")[1] == study]

    def study(self, name: str | None) -> StudySettings:
        """A study's settings, with the choices made at the top level in place of its own."""
        keys = ("experiments", "features", "reference", "primary")
        chosen = {key: value for key in keys if (value := getattr(self, key))}
        study = self.studies.get(name or "", self.own_study).model_copy(update=chosen)
        if study.primary and study.primary.features not in (None, *study.features):
            return study.model_copy(update={"features": (*study.features, study.primary.features)})
        return study

    def models_of(self, study: str) -> tuple[str, ...]:
        """With that of its primary question."""
        primary = self.study(study).primary
        return tuple(dict.fromkeys(filter(None, [*self.models, primary.trained if primary else None])))

    def tuning_of(self, study: str | None, model: str) -> Tuning:
        """A model's search, with the keys that the study sets in place of the general ones."""
        overrides = self.study(study).tuning.get(model, Tuning())
        changes = {key: getattr(overrides, key) for key in overrides.model_fields_set}
        tuning = self.tuning.get(model, Tuning()).model_copy(update=changes)
        trusted = (*tuning.trusted_types, *self.trusted_types) if tuning.start else ()
        return tuning.model_copy(update={"trusted_types": trusted})

    def sample_sets(self, study: str, models: Iterable[str] | None = None) -> list[str]:
        """The names of the raw samples that these models ask for, or that any does."""
        models = (*self.tuning, *self.study(study).tuning) if models is None else models
        asked = (self.tuning_of(study, model).samples for model in models)
        return sorted({samples.name for samples in asked if samples})

    def extraction(self, study: str | None = None) -> ExtractionSettings:
        of_study = self.study(study)
        return ExtractionSettings(
            window_s=of_study.window_s,
            hop_s=of_study.hop_s or of_study.window_s,
            methods=self.methods,
            context=self.context,
            reference=of_study.reference,
            plugins=self.plugins,
        )
