"""Which tasks a ``pretrained`` model enters, from which starting model, and why it sits out the others."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from apnealab.core.storage import read_json
from apnealab.extraction.plugins import all_groups
from apnealab.io.studies.training_nights import Signature
from apnealab.models.adaptation.starts import (
    NoStartError,
    SavedStart,
    Start,
    blind_spot,
    choose_start,
    cohorts_in,
    require_strangers,
)
from apnealab.models.datasets.dataset import Dataset, group_of
from apnealab.models.datasets.experiments import Tables
from apnealab.models.datasets.feature_sets import groups_behind_reference, select_columns
from apnealab.models.families.pretrained import UNSCORED
from apnealab.models.shipped import STUDIES
from apnealab.models.shipped.model import MINUTE_S
from apnealab.settings.extraction import ExtractionSettings
from apnealab.settings.learning import Tuning
from apnealab.settings.targets import is_about_the_ahi
from apnealab.store.results import StudyResults
from apnealab.workflow.steps.specs import Task
from apnealab.workflow.steps.start_specs import StartRequest, StartSpec


def windows_of_nights(tables: Tables, columns: Sequence[str]) -> Dataset:
    """Every window of the nights that have an AHI, whether or not its events were scored."""
    windows = tables.windows
    with_ahi = windows["recording"].isin(tables.nights["recording"][tables.nights["ahi"].notna()])
    labels = windows["apnea"].astype(float).fillna(UNSCORED).where(with_ahi)
    return replace(tables, windows=windows.assign(apnea=labels)).dataset("apnea", columns)


@dataclass(frozen=True, eq=False)
class Starts:
    """One study's."""

    results: StudyResults
    tables: Tables
    feature_sets: Mapping[str, Sequence[str]]
    plugins: tuple[str, ...]
    request: StartRequest

    def _studies(self, data: Dataset) -> set[str]:
        """Whose people are in this study: its own, a pool's members', and any public cohort's."""
        return {*self._names, *cohorts_in(data, self._signatures)}

    @property
    def _names(self) -> list[str]:
        return [self.results.name, *self.results.about["pool"]]

    @cached_property
    def _signatures(self) -> Collection[Signature]:
        path = self.results.work / "signatures.json"
        return list(read_json(path).values()) if path.exists() else []

    def plan(self, tasks: Sequence[Task]) -> tuple[dict[str, StartSpec], dict[str, str]]:
        """The starts, by ``Task.run_name``, and the reasons for sitting out."""
        starts: dict[str, StartSpec] = {}
        skipped: dict[str, str] = {}
        for model, tuning in self.request.tunings.get(self.results.name, {}).items():
            out: dict[str, list[Task]] = {}
            for task in _not_answered_by_apnea(tasks):
                try:
                    starts[task.run_name(model)] = self._spec(task, tuning)
                except NoStartError as reason:
                    out.setdefault(str(reason), []).append(task)
            skipped |= {f"{model} in {_listed(left, tasks)}": reason for reason, left in out.items()}
        return starts, skipped

    def transfers(self, source: "Starts", tasks: Sequence[Task]) -> tuple[list[str], dict[str, str]]:
        """The other study's window runs that may be tested here, and why the rest may not."""
        allowed, skipped = [], {}
        for model, tuning in self.request.tunings.get(source.results.name, {}).items():
            for task in (task for task in tasks if task.level == "window"):
                try:
                    windows = source._windows(task)
                    start = source._start(windows, tuning, source._studies(windows))
                    windows = self._windows(task)
                    self._require_strangers(start, windows, self._studies(windows))
                    allowed.append(task.run_name(model, source.results.name))
                except NoStartError as reason:
                    skipped[f"{model} trained on {source.results.name}"] = str(reason)
        return allowed, skipped

    def _spec(self, task: Task, tuning: Tuning) -> StartSpec:
        data = self._windows(task)
        studies = self._studies(data)
        start = self._start(data, tuning, studies)
        if task.level == "night" and isinstance(start, SavedStart) and not start.gives_ahi:
            raise NoStartError(f"{start.words} had no AHIs to learn from")
        return StartSpec(
            words=start.words,
            files=self.request.files[tuning.start or ""],
            without=tuple(sorted({*tuning.without, *studies})),
            columns=data.columns,
            data_hash=data.digest(),
            plugins=self.plugins if tuning.trusted_types else (),
            warnings=self._warnings(start, studies),
        )

    def _start(self, data: Dataset, tuning: Tuning, studies: set[str]) -> Start:
        start = choose_start(data, tuning.model_copy(update={"without": (*tuning.without, *studies)}))
        self._require_same_features(start)
        self._require_strangers(start, data, studies)
        return start

    def _windows(self, task: Task) -> Dataset:
        if task.level == "event":
            raise NoStartError("the pretrained models classify windows")
        if task.level == "window":
            return self.tables.dataset(task.experiment, task.columns)
        windows = self.tables.windows
        if not (is_about_the_ahi(task.experiment, task.target) and len(windows)):
            why = "this is another target" if len(windows) else "this study has none"
            raise NoStartError(f"it estimates the AHI from recordings, and {why}")
        if self.request.fixed_sensitivity and len(task.classes) == 2:
            raise NoStartError("its estimates cannot be tuned to validation.sensitivity")
        groups = set(map(group_of, task.columns))
        present = [name for name in self.tables.present(windows) if group_of(name) in groups]
        automatic = self.results.about.get("automatic_reference", False)
        behind = groups_behind_reference(all_groups(self.plugins), automatic)
        columns = select_columns(present, self.feature_sets[task.ablation_of or task.feature_set], (), behind)
        if not columns:
            raise NoStartError("it needs a feature set that has features for windows")
        return windows_of_nights(self.tables, columns)

    def _require_same_features(self, start: Start) -> None:
        """No setting but the windows' length changes the features of a shipped model."""
        ours = ExtractionSettings.model_validate(self.results.about["extraction"])
        if not isinstance(start, SavedStart):
            if (ours.window_s, ours.hop_s) != (MINUTE_S, MINUTE_S):
                raise NoStartError("the shipped models take consecutive windows of 60 s")
            return
        theirs, groups = start.model.extraction.model_dump(), all_groups(self.plugins)
        settings = ours.model_dump(exclude={"reference"})
        changed = [f"`{name}`" for name, value in settings.items() if theirs[name] != value]
        changed += [
            f'the code of the group "{name}"'
            for name, code in start.model.plugins.items()
            if name not in groups or groups[name].fingerprint != code
        ]
        if changed:
            raise NoStartError(f"{start.words} differs from this study in {' and '.join(changed)}")

    def _require_strangers(self, start: Start, data: Dataset, studies: set[str]) -> None:
        if both := sorted(studies & set(start.studies)):
            raise NoStartError(f"its starting model has learnt from {', '.join(both)}")
        require_strangers(start, data, self._signatures)

    def _warnings(self, start: Start, studies: set[str]) -> tuple[str, ...]:
        warnings = []
        if copied := sorted((studies & set(STUDIES)) - set(self._names)):
            warnings.append(
                f"This study has nights of {', '.join(copied)}, which the shipped models learnt from. "
                f"The pretrained model therefore starts from {start.words}."
            )
        if isinstance(start, SavedStart) and start.model.simulated:
            warnings.append(
                f"The pretrained model starts from {start.words}, which learnt from simulated data."
            )
        if isinstance(start, SavedStart) and start.model.extraction.automatic_reference:
            warnings.append(
                f"The pretrained model starts from {start.words}, which learnt from an automatic reference."
            )
        if doubt := blind_spot(start):
            warnings.append(doubt)
        return tuple(warnings)


def _not_answered_by_apnea(tasks: Sequence[Task]) -> list[Task]:
    """An ``apnea`` run's estimates of the AHI enter the night experiments by themselves."""
    sets = {task.feature_set for task in tasks if task.experiment == "apnea"}
    return [
        task
        for task in tasks
        if not (is_about_the_ahi(task.experiment, task.target) and task.feature_set in sets)
    ]


def _listed(left: Sequence[Task], tasks: Sequence[Task]) -> str:
    """An experiment stands for all of its feature sets."""
    names = []
    for experiment in dict.fromkeys(task.experiment for task in left):
        left_sets, whole = (
            [task.feature_set for task in some if task.experiment == experiment] for some in (left, tasks)
        )
        names.append(experiment if left_sets == whole else f"{experiment} with {' or '.join(left_sets)}")
    return ", ".join(names)
