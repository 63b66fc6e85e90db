"""Which experiments and feature sets a study's labels and sensors allow."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from apnealab.core.errors import InputError
from apnealab.core.storage import write_json, write_text
from apnealab.extraction.plugins import all_groups
from apnealab.models.datasets.dataset import Dataset, group_of
from apnealab.models.datasets.experiments import Tables, obstacle
from apnealab.models.datasets.feature_sets import groups_behind_reference, leaky_columns, select_columns
from apnealab.models.datasets.targets import find_column, require_column
from apnealab.models.fitting.estimator import Learner
from apnealab.models.validation.splits import site_obstacle
from apnealab.settings.learning import Tuning, ValidationSettings
from apnealab.settings.project import MIN_SUBJECTS
from apnealab.settings.samples import Samples
from apnealab.settings.targets import EXPERIMENTS, USUAL, cut_off
from apnealab.store.results import StudyResults
from apnealab.workflow.steps import primary
from apnealab.workflow.steps.datasets import column_hash, load_tables
from apnealab.workflow.steps.outdated import StoredRuns
from apnealab.workflow.steps.specs import OUTDATED, Choices, Design, Task
from apnealab.workflow.steps.start_specs import StartRequest
from apnealab.workflow.steps.starts import Starts

_MANY_NIGHTS = 500
#: With fewer on a side of a cut-off, a fold that leaves one out has at most one to learn from.
_LEAST_ON_A_SIDE = 3
#: The sensors that can hear a snore.
_MICROPHONES = ("audio", "mattress")


def design(
    study: str,
    choices: Choices,
    trained_on: dict[str, Choices],
    estimators: dict[str, Tuning],
    pretrained: StartRequest,
    subgroup: str | None,
    split: str | None,
    plugins: tuple[str, ...],
    alone: bool,
    out: Path,
) -> None:
    """``alone`` is false if the choices were made for several studies, and need not suit this one."""
    this_study = _Study(StudyResults.of(study), choices, plugins)
    results, tables = this_study.results, this_study.tables
    if subgroup:
        require_column(tables.nights, subgroup, "subgroup", study)
    tasks, skipped = this_study.tasks()
    if alone and not choices.primary:
        _refuse_a_study_with_nothing_to_run(results, choices.experiments, tasks, skipped)
    unfit: dict[str, list[str]] = {}
    for experiment in dict.fromkeys(task.experiment for task in tasks):
        for model, tuning in estimators.items():
            if reason := Learner(model, tuning, 0).obstacle(tables.dataset(experiment, ())):
                unfit.setdefault(experiment, []).append(model)
                skipped[f"{experiment} with {model}"] = reason
    here = Starts(results, tables, choices.feature_sets, plugins, pretrained)
    starts, left_out = here.plan(tasks)
    transfers = {}
    testable: list[str] = []
    for source, theirs in trained_on.items():
        other = _Study(StudyResults.of(source), theirs, plugins)
        transfers[source] = list(this_study.as_tested(other))
        there = replace(here, results=other.results, tables=other.tables)
        allowed, refused = here.transfers(there, transfers[source])
        testable, left_out = testable + allowed, left_out | refused
    outdated = StoredRuns(
        results, tables, choices.feature_sets, this_study.groups, this_study.select
    ).outdated()
    made = Design(
        tasks=tasks,
        transfers=transfers,
        skipped=skipped | left_out,
        starts=starts,
        testable=testable,
        unfit=unfit,
        columns={
            name: code for name in (subgroup, split) if name and (code := column_hash(tables.nights, name))
        },
        superseded=list(outdated),
        windows_give_ahi=this_study.windows_give_ahi(),
    )
    if question := choices.primary:
        if not (reason := primary.why_unanswered(question, made, pretrained.tunings[study])):
            primary.record(results, question)
        elif alone:
            raise InputError(f"{study} cannot answer the primary question ({question.words}). {reason}.")
        else:
            made.skipped[primary.NOT_RUN] = reason
    for earlier in out.parent.glob("*.json"):
        earlier.unlink()
    write_json(results.work / OUTDATED, outdated)
    write_text(out, made.model_dump_json())


class _Study:
    def __init__(self, results: StudyResults, choices: Choices, plugins: Sequence[str]) -> None:
        self.results, self.choices, self.groups = results, choices, all_groups(plugins)
        self.tables = load_tables(results, choices.ahi_boundary, choices.targets, None)
        if choices.site:
            site = require_column(self.tables.nights, choices.site, "validation.site", results.name)
            self.tables = replace(self.tables, site=site)
        self._withheld = leaky_columns(self.tables.nights.columns, self.groups)
        self._behind = groups_behind_reference(self.groups, results.about.get("automatic_reference", False))

    def select(self, columns: Sequence[str], patterns: Sequence[str]) -> list[str]:
        return select_columns(columns, patterns, self._withheld, self._behind)

    def tasks(self) -> tuple[list[Task], dict[str, str]]:
        tasks, skipped = [], {}
        for experiment in self._experiments():
            target = self.choices.targets.get(experiment)
            if target and target.column and not find_column(self.tables.nights, target.column):
                skipped[experiment] = f'the sheet has no column "{target.column}"'
            elif self._too_long_unasked(experiment):
                skipped[experiment] = (
                    f"over {_MANY_NIGHTS:,} nights need gigabytes for it. Name it under experiments"
                )
            elif reason := self._obstacle(
                experiment, self.tables.dataset(experiment, ())
            ) or self._lacks_sensor(experiment):
                skipped[experiment] = reason
            for name, columns, whole in () if experiment in skipped else self._sets(experiment):
                data = self.tables.dataset(experiment, columns)
                if (
                    reason := self._obstacle(experiment, data) or self._site_obstacle(data)
                    if columns
                    else self._why_empty(name)
                ):
                    skipped[f"{experiment} with {name}"] = reason
                else:
                    tasks.append(self._task(self.tables, experiment, name, data, whole))
                # Otherwise a large study's features are held twice while the next set is read.
                del data
        return tasks, skipped | (_without_ablation(tasks) if self.choices.ablation else {})

    def _experiments(self) -> list[str]:
        names = list(self.choices.experiments or self._worth_trying())
        if USUAL in names and USUAL not in self.choices.targets:
            labelled = ["sound"] if self.tables.nights["label"].notna().any() else []
            names[(place := names.index(USUAL)) : place + 1] = [
                "apnea",
                *labelled,
                "ahi15",
                "ahi",
                *self.choices.targets,
            ]
        return list(dict.fromkeys([*self._of_the_primary(), *names]))

    def _of_the_primary(self) -> list[str]:
        question = self.choices.primary
        return list(filter(None, [question.source, question.experiment])) if question else []

    def _obstacle(self, experiment: str, data: Dataset) -> str | None:
        target = self.choices.targets.get(experiment)
        if (reason := obstacle(data)) or not (target.ahi if target else cut_off(experiment)):
            return reason
        sides = data.rows["subject"].groupby(data.y).nunique()
        if sides.min() >= _LEAST_ON_A_SIDE:
            return None
        few = f"only {sides.min()} {'person has' if sides.min() == 1 else 'people have'}"
        return f"{few} an {data.classes[int(sides.idxmin())]}, and each side needs {_LEAST_ON_A_SIDE}"

    def _too_long_unasked(self, experiment: str) -> bool:
        many = len(self.tables.nights) > _MANY_NIGHTS
        asked = self.choices.experiments or experiment in self._of_the_primary()
        return many and self.tables.learns_events(experiment) and not asked

    def _why_empty(self, feature_set: str) -> str:
        if Samples.named(feature_set):
            qualities = (item["quality"] or {} for item in self.results.about["recordings"])
            live = dict.fromkeys(sensor for quality in qualities for sensor in quality if quality[sensor])
            return f"no recording has all of its channels. The study's sensors are: {', '.join(live)}"
        present = {group_of(column) for column in self.tables.nights.dropna(axis=1, how="all")}
        if withheld := ", ".join(group for group in self._behind if group in present):
            return f"it has no features, and the automatic reference withholds {withheld} unless named"
        return "it has no features"

    def _lacks_sensor(self, experiment: str) -> str | None:
        """The classes of a sheet's ``label`` are the user's own, and may show in any sensor."""
        if experiment != "sound" or self.tables.nights["label"].notna().any():
            return None
        qualities = (item["quality"] or {} for item in self.results.about["recordings"])
        heard = any(quality.get(sensor) for quality in qualities for sensor in _MICROPHONES)
        return None if heard else "no recording has sound"

    def _site_obstacle(self, data: Dataset) -> str | None:
        by_site = ValidationSettings(outer="leave_one_site_out", site=self.choices.site or "")
        return site_obstacle(data, by_site) if self.choices.site else None

    def _worth_trying(self) -> list[str]:
        """Without labels or scored snores, ``sound`` would only repeat ``apnea``."""
        nights, windows = self.tables.nights, self.tables.windows
        repeats_apnea = nights["label"].isna().all() and not (windows["sound"] == "snore").any()
        return list(
            dict.fromkeys(
                [
                    *(name for name in EXPERIMENTS if not (name == "sound" and repeats_apnea)),
                    *self.choices.targets,
                ]
            )
        )

    def _sets(self, experiment: str) -> Iterator[tuple[str, list[str], str | None]]:
        """Each feature set's name and columns, and the set that it is an ablation of."""
        present = self.tables.usable(experiment, self.tables.present(self.tables.source(experiment)))
        sets = {name: self.select(present, patterns) for name, patterns in self.choices.feature_sets.items()}
        if self.tables.dataset(experiment, ()).level != "window":
            sets = {name: columns for name, columns in sets.items() if not Samples.named(name)}
        yield from ((name, columns, None) for name, columns in sets.items())
        for name, columns in sets.items() if self.choices.ablation else ():
            groups = list(dict.fromkeys(map(group_of, columns)))
            for group in groups if len(groups) > 1 else ():
                yield f"{name}-only-{group}", [c for c in columns if group_of(c) == group], name
                # Of two groups, the set without one is the set with only the other.
                if len(groups) > 2:
                    yield f"{name}-without-{group}", [c for c in columns if group_of(c) != group], name

    @staticmethod
    def _task(tables: Tables, experiment: str, name: str, data: Dataset, whole: str | None) -> Task:
        return Task(
            experiment=experiment,
            feature_set=name,
            ablation_of=whole,
            target=tables.targets.get(experiment),
            ahi_boundary=tables.ahi_boundary,
            site=tables.site,
            columns=data.columns,
            classes=data.classes,
            level=data.level,
            repeats=data.rows["recording"].nunique() > data.rows["subject"].nunique(),
            data_hash=data.digest(),
        )

    def as_tested(self, source: "_Study") -> Iterator[Task]:
        """The other study's tasks whose sensors and labels this one has, and does not withhold."""
        tables = replace(self.tables, ahi_boundary=source.tables.ahi_boundary, site=None)
        for task in (task for task in source.tasks()[0] if not task.ablation_of):
            data = tables.dataset(task.experiment, task.columns, task.classes)
            here = tables.columns_of(tables.source(task.experiment)).names
            sensed = set(map(group_of, task.columns)) <= set(map(group_of, here))
            patterns = source.choices.feature_sets[task.feature_set]
            if select_columns(task.columns, patterns, (), self._behind) != select_columns(
                task.columns, patterns
            ):
                continue
            if sensed and len(data.y) and (data.level, data.classes) == (task.level, task.classes):
                yield self._task(tables, task.experiment, task.feature_set, data, None)
            del data

    def windows_give_ahi(self) -> bool:
        """The AHI's scale is learnt without the held-out subject, so it takes one more than a model does."""
        rows = self.tables.dataset("apnea", ()).rows
        return bool(rows["subject"][rows["ahi"].notna()].nunique() > MIN_SUBJECTS)


def _without_ablation(tasks: Sequence[Task]) -> dict[str, str]:
    """Why each feature set that has a single group in some experiment gets no ablation there."""
    single: dict[tuple[str, str], list[str]] = {}
    for task in tasks:
        group, *others = set(map(group_of, task.columns))
        if not (others or task.ablation_of):
            single.setdefault((task.feature_set, group), []).append(task.experiment)
    return {
        f"the ablation of {name} in {', '.join(experiments)}": (
            f'the study has only one of its feature groups, "{group}", and an ablation needs two or more'
        )
        for (name, group), experiments in single.items()
    }


def _refuse_a_study_with_nothing_to_run(
    results: StudyResults,
    experiments: tuple[str, ...] | None,
    tasks: Sequence[Task],
    skipped: Mapping[str, str],
) -> None:
    # A study with only one class gets a regression alone only if it asks for it.
    asked = experiments not in (None, (USUAL,))
    one_class = any("has one class" in reason for reason in skipped.values())
    if any(task.experiment != "ahi" or asked or not one_class for task in tasks):
        return
    by_reason: dict[str, list[str]] = {}
    for name, reason in skipped.items():
        by_reason.setdefault(reason, []).append(name)
    reasons = "; ".join(f"{', '.join(names)}: {reason}" for reason, names in by_reason.items())
    sheet = results.about["sheet"] or results.name
    hint = " A study needs two classes or more." if one_class else ""
    hint += " To estimate the AHI all the same, pass --config experiments=ahi." if tasks else ""
    recordings = results.about["recordings"]
    if results.about.get("automatic_reference") and not any(item["reference"] for item in recordings):
        first = next(item["warnings"][0] for item in recordings if item["warnings"])
        raise InputError(f"{sheet}: the detector aasm can score none of its nights. The first: {first}")
    raise InputError(f"{sheet} allows no experiment ({reasons}).{hint}")
