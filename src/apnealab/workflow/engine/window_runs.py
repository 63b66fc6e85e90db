"""The runs that take a window model's AHI into the night experiments. They follow from the other runs."""

from dataclasses import dataclass

from apnealab.core.code_keys import code_digest
from apnealab.core.errors import InputError
from apnealab.settings.project import Settings
from apnealab.settings.targets import Target, is_about_the_ahi
from apnealab.store.results import Run
from apnealab.workflow.engine.designs import Designs, Lineup
from apnealab.workflow.steps.specs import SOURCES, FromWindows

_STEP = "apnealab.workflow.steps.from_windows:score_nights"
#: Earlier formats describe a run too briefly.
_FIRST_FORMAT = 3
#: A key of ``SOURCES``, a feature set and a model.
Source = tuple[str, str, str]


@dataclass(frozen=True, eq=False)
class WindowRuns:
    settings: Settings
    designs: Designs

    def of(self, study: str) -> list[FromWindows]:
        """One for each pair of an ``apnea`` or ``events`` run and a night experiment on the leaderboard."""
        lineup = self.designs.lineup(study)
        experiments = {
            name: target for name, target in _experiments(lineup).items() if self._takes(name, target)
        }
        return [
            self._spec(study, lineup, name, target, source, key)
            for source, key in _sources(lineup).items()
            if source[0] == "events" or lineup.design.windows_give_ahi
            for name, target in experiments.items()
        ]

    def skipped(self, study: str) -> dict[str, str]:
        """Why window models are absent from night experiments that they could enter."""
        lineup = self.designs.lineup(study)
        about_ahi = {name: one for name, one in _experiments(lineup).items() if is_about_the_ahi(name, one)}
        if {*SOURCES.values()} & {*_experiments(lineup)}:
            left = [name for name, target in about_ahi.items() if not self._takes(name, target)]
            reason = "their estimates cannot be tuned to validation.sensitivity"
        else:
            left = list(about_ahi)
            reason = "`apnea` is not among the experiments. Add it: they often estimate the AHI best"
        sat_out = any(name.split()[0] == "apnea" for name in lineup.design.skipped)
        possible = left and lineup.design.windows_give_ahi and not sat_out
        return {f"the window models in {', '.join(left)}": reason} if possible else {}

    def named(self, study: str, experiment: str, feature_set: str, model: str, counted: str) -> FromWindows:
        """A target or a user's rule can name one whose ``apnea`` run is still to be made."""
        lineup = self.designs.lineup(study)
        target = _experiments(lineup).get(experiment, self.settings.targets.get(experiment))
        if not is_about_the_ahi(experiment, target):
            raise InputError(
                f'A window model gives an AHI, which does not answer the experiment "{experiment}".'
            )
        source, names = (counted, feature_set, model), {"feature_set": feature_set, "model": model}
        key = (
            _sources(lineup).get(source)
            or self.designs.spec(study=study, experiment=SOURCES[counted], **names).key
        )
        return self._spec(study, lineup, experiment, target, source, key)

    def source_is_stored(self, spec: FromWindows) -> bool:
        """Such a run is taken as it is. As a job's input, it would be trained again after an upgrade."""
        return spec.source in self.designs.lineup(spec.study).stored

    def _takes(self, experiment: str, target: Target | None) -> bool:
        """An estimate is cut at the cut-off itself, so it cannot honour a chosen sensitivity."""
        has_threshold = experiment not in ("ahi", "severity")
        return is_about_the_ahi(experiment, target) and not (
            has_threshold and self.settings.validation.sensitivity
        )

    def _spec(
        self, study: str, lineup: Lineup, experiment: str, target: Target | None, source: Source, key: str
    ) -> FromWindows:
        study_settings = self.settings.study(study)
        return FromWindows(
            study=study,
            experiment=experiment,
            target=target,
            ahi_boundary=study_settings.ahi_boundary,
            counted=source[0],
            feature_set=source[1],
            window_model=source[2],
            source_key=key,
            subgroup=study_settings.subgroup,
            columns={name: lineup.design.columns[name] for name in [study_settings.subgroup] if name},
            code=code_digest(_STEP),
        )


def _validated(lineup: Lineup) -> list[Run]:
    return [run for run in lineup.stored if not run.about["check"]]


def _experiments(lineup: Lineup) -> dict[str, Target | None]:
    stored = {run.about["experiment"]: run.about.get("target") for run in _validated(lineup)}
    found = {name: Target.model_validate(target) if target else None for name, target in stored.items()}
    # With `pretrained` as the only model, a night experiment has no run but these.
    found |= {task.experiment: task.target for task in lineup.design.tasks}
    return found | {spec.task.experiment: spec.task.target for spec in lineup.specs if not spec.check}


def _sources(lineup: Lineup) -> dict[Source, str]:
    """The key of each run that gives an AHI."""
    stored = [run.about for run in _validated(lineup) if run.about["format_version"] >= _FIRST_FORMAT]
    asked = [
        dict(spec.task) | {"model": spec.model, "key": spec.key} for spec in lineup.specs if not spec.check
    ]
    return {
        (counted, run["feature_set"], run["model"]): run["key"]
        for run in (*stored, *asked)
        for counted, experiment in SOURCES.items()
        if run["experiment"] == experiment
        and not (run["ablation_of"] or run["target"] or run["model"] == "baseline")
    }
