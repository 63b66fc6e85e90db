"""Which runs a command makes: those that its settings ask for, and those that a target or a rule names."""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from apnealab.core.code_keys import code_digest, libraries
from apnealab.core.errors import InputError
from apnealab.core.file_hashes import FileHashes
from apnealab.core.fingerprints import digest
from apnealab.extraction.plugins import all_groups
from apnealab.settings.project import MODELS, Settings, require_known, site_of
from apnealab.store.results import Run, StudyResults
from apnealab.workflow.engine.jobs import Job
from apnealab.workflow.engine.run_lists import RunLists
from apnealab.workflow.steps.specs import Choices, Design, RunSpec
from apnealab.workflow.steps.start_specs import StartRequest

#: Is given a checkpoint and its wildcards, and does not return until that job is done.
WaitFor = Callable[..., None]
_STEP = "apnealab.workflow.steps.design:design"
#: The scope of the design that the settings ask for. Any other is "<experiment>.<feature set>".
_ASKED = "asked"
_ABLATED = re.compile(r"-(only|without)-\w+$")


@dataclass(frozen=True)
class Lineup:
    design: Design
    #: The runs to make, unless they are up to date.
    specs: list[RunSpec]
    #: The runs of earlier commands that are still valid, and stand beside them.
    stored: list[Run]


class Designs:
    def __init__(
        self, settings: Settings, tables: Callable[[str], Job], wait_for: WaitFor, hashes: FileHashes
    ) -> None:
        self._settings, self._tables, self._wait_for = settings, tables, wait_for
        self._lists = RunLists(settings, hashes)
        self._request, self._read = cache(self._make_request), cache(Design.read)
        self._asked, self._stored = cache(self._asked_specs), cache(self._stored_runs)
        self._lineup = cache(self._make_lineup)
        #: Each run whose files some job or target wants, with its wildcards.
        self._named: dict[Path, dict[str, str]] = {}
        self._specs: dict[Path, RunSpec] = {}

    # The checkpoint

    def job(self, study: str, scope: str) -> Job:
        key, arguments = self._request(study, scope)
        return Job(_STEP, {"out": (path := _path(study, scope, key)), **arguments}, [path])

    def finished(self, study: str, scope: str = _ASKED) -> dict[str, str]:
        """The design's wildcards, once it is made."""
        wildcards = {"study": study, "scope": scope, "key": self._request(study, scope)[0]}
        self._wait_for("design", **wildcards)
        return wildcards

    def _design(self, study: str, scope: str = _ASKED) -> Design:
        return self._read(_path(**self.finished(study, scope)))

    def _make_request(self, study: str, scope: str) -> tuple[str, dict[str, Any]]:
        """The design's file is named by its hash, so that an outdated one is never read."""
        settings, others = self._settings, self._settings.trained_on(study)
        models, choices = (*settings.models_of(study), *settings.audited_models), self._choices(study)
        if scope != _ASKED:
            experiment, name = scope.split(".")
            sets = {(whole := self._whole_set(name)): settings.feature_sets[whole]}
            narrowed = {"experiments": (experiment,), "feature_sets": sets, "ablation": whole != name}
            models, choices, others = tuple(settings.tuning), choices.narrowed(**narrowed), []
        tunings = {model: settings.tuning_of(study, model) for model in models}
        alone = len(settings.run) == 1 or not (settings.experiments or settings.features or settings.primary)
        arguments = {
            "study": study,
            "choices": choices,
            "trained_on": {other: self._choices(other) for other in others},
            "estimators": {model: tuning for model, tuning in tunings.items() if tuning.estimator},
            "pretrained": StartRequest.of(settings, [study, *others], models),
            "subgroup": settings.study(study).subgroup,
            "split": settings.split,
            "plugins": settings.plugins,
            "alone": alone and scope == _ASKED and study in settings.run,
        }
        tables = [self._tables(name).key for name in (study, *others)]
        return digest(arguments, tables, code_digest(_STEP), libraries(_STEP)), arguments

    def _choices(self, study: str) -> Choices:
        settings, study_settings = self._settings, self._settings.study(study)
        names = (*study_settings.features, *settings.sample_sets(study, settings.models_of(study)))
        return Choices(
            experiments=study_settings.experiments,
            feature_sets={name: settings.feature_sets[name] for name in names},
            targets=settings.targets,
            ablation=settings.ablation,
            ahi_boundary=study_settings.ahi_boundary,
            site=site_of(settings.validation),
            primary=study_settings.primary,
        )

    def _whole_set(self, name: str) -> str:
        return name if name in self._settings.feature_sets else _ABLATED.sub("", name)

    # The runs

    def _asked_specs(self, study: str) -> dict[Path, RunSpec]:
        design = self._design(study)
        others = {name: self._design(name) for name in self._settings.trained_on(study)}
        specs = [*self._lists.main(study, design), *self._lists.checks(study, design, others)]
        return {spec.run.folder: spec for spec in specs}

    def _stored_runs(self, study: str) -> dict[Path, Run]:
        return {run.folder: run for run in self._lists.stored(study, self._design(study))}

    def lineup(self, study: str) -> Lineup:
        return self._lineup(study, len(self._named))

    def _make_lineup(self, study: str, _named: int) -> Lineup:
        """It changes only when another run is named."""
        specs, stored = dict(self._asked(study)), self._stored(study)
        for folder, names in list(self._named.items()):
            if names["study"] == study:
                specs[folder] = self.spec(**names)
        whole = {folder for folder, run in stored.items() if folder in specs or self._lists.is_whole(run)}
        mended = [self._lists.to_mend(run) for folder, run in stored.items() if folder not in whole]
        mended += [
            self._as_now(study, *run.folder.parts[-3:])
            for run in _unreadable(study)
            if run.folder not in specs
        ]
        kept = [run for folder, run in stored.items() if folder in whole and folder not in specs]
        specs |= {spec.run.folder: spec for spec in mended if spec}
        return Lineup(self._design(study), list(specs.values()), kept)

    def _as_now(self, study: str, experiment: str, feature_set: str, model: str) -> RunSpec | None:
        """A run that no longer says what it was is made with the present settings, if they know its names."""
        try:
            return self.spec(study=study, experiment=experiment, feature_set=feature_set, model=model)
        except InputError as error:
            self._named.pop(StudyResults.of(study).run(experiment, feature_set, model).folder)
            print(f"Note: a damaged run is left out. {error} Or delete its folder.", file=sys.stderr)
            return None

    def spec(self, **names: str) -> RunSpec:
        """``names`` are the wildcards of ``train`` or ``check``."""
        study = names["study"]
        run = StudyResults.of(study).run(**{key: name for key, name in names.items() if key != "study"})
        self._named[run.folder] = names
        if run.folder not in self._specs:
            spec, stored = self._asked(study).get(run.folder), self._stored(study).get(run.folder)
            self._specs[run.folder] = (
                spec or (stored and self._lists.to_mend(stored)) or self._unasked(run, **names)
            )
        return self._specs[run.folder]

    def _unasked(
        self, run: Run, study: str, experiment: str, feature_set: str, model: str, check: str | None = None
    ) -> RunSpec:
        """A run that only a file's name asks for is made with the present settings."""
        settings, problem = self._settings, f"{run.folder} is asked for, but cannot be brought up to date"
        if check:
            raise InputError(f"{problem}. Pass the audit, split or transfer that makes it to --config.")
        plugins = run.about.get("plugins", ()) if run.is_readable else ()
        if absent := sorted(set(plugins) - set(all_groups(settings.plugins))):
            raise InputError(f'{problem}. Name the file that has its group "{absent[0]}" under plugins.')
        try:
            settings.require_experiments([experiment])
            require_known("feature set", [self._whole_set(feature_set)], settings.feature_sets)
            if not settings.tuning_of(study, model).estimator:
                require_known("model", [model], [*MODELS, *settings.tuning])
        except ValueError as error:
            raise InputError(f"{problem}: {error}") from None
        design = self._design(study, f"{experiment}.{feature_set}")
        lists = replace(self._lists, settings=settings.model_copy(update={"models": (model,)}))
        for spec in lists.main(study, design):
            if spec.run == run:
                return spec
        reasons = "; ".join(f"{name}: {reason}" for name, reason in design.skipped.items())
        raise InputError(f"{problem} ({reasons or 'the study has no such features'}).")


def _unreadable(study: str) -> list[Run]:
    """The runs that have lost their ``metrics.json``."""
    results = StudyResults.of(study)
    stamps = results.work.glob("stamps/train/*/*/*.json")
    runs = [results.run(*stamp.with_suffix("").parts[-3:]) for stamp in sorted(stamps)]
    return [run for run in runs if run.folder.is_dir() and not run.is_readable]


def _path(study: str, scope: str, key: str) -> Path:
    return StudyResults.of(study).work / "design" / scope / f"{key}.json"
