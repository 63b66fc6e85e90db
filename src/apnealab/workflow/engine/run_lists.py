"""The runs that a study's leaderboard is to hold: those asked for now, and those stored that still hold."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from apnealab.core.code_keys import code_digest, libraries
from apnealab.core.file_hashes import FileHashes
from apnealab.core.fingerprints import digest, user_code, versions
from apnealab.extraction.plugins import Plugin, all_groups, load_plugin
from apnealab.features.group import Group
from apnealab.settings.learning import PRETRAINED, Tuning
from apnealab.settings.project import Settings
from apnealab.store.results import Run, StudyResults
from apnealab.store.stamps import Stamp
from apnealab.workflow.engine.jobs import stamp_path
from apnealab.workflow.steps.specs import Check, Design, OwnCode, RunSpec, Task, outdated_runs

_FITTING = "apnealab.models.validation.protocol"
#: All three audits use k folds and no smoothing, which shuffled windows would break. Only the unit differs.
_AUDIT = {"outer": "grouped_k_fold", "calibration": "none", "sensitivity": None}


def _stamp(run: Run) -> Stamp:
    """A run from before release 1.3 has none."""
    keys = ("study", "experiment", "feature_set", "model", "check")
    names = {key: run.about[key] for key in keys if run.about[key]}
    return Stamp.read(stamp_path("check" if "check" in names else "train", **names))


@dataclass(frozen=True, eq=False)
class RunLists:
    settings: Settings
    hashes: FileHashes

    @cached_property
    def _plugins(self) -> dict[str, Plugin]:
        return {name: load_plugin(name) for name in self.settings.plugins}

    @cached_property
    def _groups(self) -> dict[str, Group]:
        return all_groups(self.settings.plugins)

    def main(self, study: str, design: Design) -> Iterator[RunSpec]:
        for task in design.tasks:
            for model in self._suited(study, design, task, self.settings.models_of(study)):
                sits_out = self._is_pretrained(study, model) and task.run_name(model) not in design.starts
                if not sits_out:
                    yield self._spec(study, design, task, model)

    def _suited(self, study: str, design: Design, task: Task, models: Iterable[str]) -> list[str]:
        able = (model for model in models if model not in design.unfit.get(task.experiment, ()))
        return [m for m in able if self.settings.tuning_of(study, m).takes(m, task.feature_set)]

    def _is_pretrained(self, study: str, model: str) -> bool:
        return self.settings.tuning_of(study, model).family(model) == PRETRAINED

    def checks(self, study: str, design: Design, sources: Mapping[str, Design]) -> Iterator[RunSpec]:
        settings = self.settings
        for task in (task for task in design.tasks if not task.ablation_of):
            suited = self._suited(study, design, task, (*settings.models_of(study), *settings.audited_models))
            for model in settings.audited_models if task.level == "window" else ():
                # A pretrained model takes whole nights, which shuffled windows are not.
                audited = model in suited and not self._is_pretrained(study, model)
                for check in _audits(task) if audited else ():
                    spec = self._spec(study, design, task, model, check)
                    yield spec.model_copy(update={"validation": spec.validation.model_copy(update=_AUDIT)})
            for model in settings.models_of(study) if settings.split in design.columns else ():
                has_start = task.level == "window" and task.run_name(model) in design.starts
                if model in suited and (has_start or not self._is_pretrained(study, model)):
                    yield self._spec(
                        study, design, task, model, Check(name="declared-split", split=settings.split)
                    )
        for source, tasks in design.transfers.items():
            tested = {(task.experiment, task.feature_set): task for task in tasks}
            for trained in self.main(source, sources[source]):
                if trained.start and trained.task.run_name(trained.model, source) not in design.testable:
                    continue
                if task_here := tested.get((trained.task.experiment, trained.task.feature_set)):
                    yield self._transferred(trained, self._spec(study, design, task_here, "baseline"))

    def _transferred(self, trained: RunSpec, here: RunSpec) -> RunSpec:
        check = Check(
            name=f"trained-on-{trained.study}",
            trained_on=trained.study,
            source_key=trained.key,
            source_data_hash=trained.task.data_hash,
            trusted_types=self.settings.trusted_types if trained.tuning.estimator or trained.start else (),
        )
        changes = {name: getattr(here, name) for name in ("study", "task", "subgroup", "columns")}
        changes |= {"check": check, "simulated": here.simulated or trained.simulated}
        return self._with_code(trained.model_copy(update=changes))

    def _spec(
        self, study: str, design: Design, task: Task, model: str, check: Check | None = None
    ) -> RunSpec:
        chosen, tuning = self.settings.study(study), self.settings.tuning_of(study, model)
        if start := design.starts.get(task.run_name(model)):
            tuning = tuning.model_copy(update={"without": start.without})
        used = {column.partition(".")[0] for column in task.columns} & {*self._groups}
        used |= {detector for name in used for detector in self._groups[name].plugin_detectors}
        spec = RunSpec(
            study=study,
            task=task,
            model=model,
            tuning=tuning,
            validation=self.settings.validation,
            extraction=self.settings.extraction(study),
            simulated=chosen.simulated,
            subgroup=chosen.subgroup,
            columns={name: design.columns[name] for name in (chosen.subgroup, check and check.split) if name},
            check=check,
            start=start,
            groups={
                name: OwnCode(plugin=given, fingerprint=self._groups[name].fingerprint or "")
                for given, plugin in self._plugins.items()
                for name in plugin.groups
                if name in used
            },
        )
        return self._with_code(spec)

    def _with_code(self, spec: RunSpec) -> RunSpec:
        modules = spec.tuning.modules(spec.model)
        ours = [module for module in modules if module.startswith("apnealab.")]
        estimator, theirs = self._estimator(spec.tuning)
        used = libraries(_FITTING, *ours) | (theirs if estimator else versions(modules))
        return spec.model_copy(
            update={"estimator": estimator, "code": code_digest(spec.step, *ours), "libraries": used}
        )

    def _estimator(self, tuning: Tuning) -> tuple[OwnCode | None, dict[str, str]]:
        module, _, name = (tuning.estimator or "").rpartition(".")
        for given, plugin in sorted(self._plugins.items(), key=lambda item: item[1].module != module):
            if file := plugin.file_of(module):
                code, _, used = user_code(file, plugin.root, [name])
                return OwnCode(plugin=given, fingerprint=digest(code), module=module), used
        return None, {}

    def stored(self, study: str, design: Design) -> Iterator[Run]:
        """Whichever command made them. A transfer goes when the data of either study changes."""
        for run in StudyResults.of(study).stored_runs():
            about = run.about
            # These are worked out again from the others.
            if about.get("from_windows"):
                continue
            home = StudyResults.of(about["trained_on"])
            source = home.run(about["experiment"], about["feature_set"], about["model"])
            moved_on = about.get("source_data_hash") and not (
                source.is_readable
                and source.about["data_hash"] == about["source_data_hash"]
                and source.about["key"] not in outdated_runs(home)
            )
            if about["key"] not in design.superseded and not moved_on:
                yield run

    def is_whole(self, run: Run) -> bool:
        return run.is_whole and _stamp(run).is_whole(self.hashes)

    def to_mend(self, run: Run) -> RunSpec | None:
        """How to make a stored run again that has a damaged file, unless that cannot be done."""
        if (
            "spec" not in (arguments := _stamp(run).arguments)
            or run.about["trained_on"] != run.about["study"]
        ):
            return None
        spec = RunSpec.model_validate(arguments["spec"])
        needed = {code.plugin for code in (*spec.groups.values(), spec.estimator) if code}
        possible = needed <= set(self._plugins) and spec.task.data_hash == run.about["data_hash"]
        return self._with_code(spec) if possible else None


def _audits(task: Task) -> Iterator[Check]:
    yield Check(name="audit-shuffled-LEAKS", kept_apart="window")
    by_recording = "audit-by-recording-LEAKS" if task.repeats else "audit-by-recording"
    yield Check(name=by_recording, kept_apart="recording")
    yield Check(name="audit-by-subject", kept_apart="subject")
