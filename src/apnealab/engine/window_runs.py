"""The runs that take a window model's AHI into the night experiments. They follow from the other runs."""

from dataclasses import dataclass

from apnealab.core.code_keys import code_digest
from apnealab.core.errors import InputError
from apnealab.engine.designs import Designs, Lineup
from apnealab.results import Run
from apnealab.settings.project import Settings
from apnealab.settings.targets import Target, cut_off
from apnealab.steps.specs import FromWindows

_STEP = "apnealab.steps.from_windows:score_nights"
#: Earlier formats describe a run too briefly.
_FIRST_FORMAT = 3


@dataclass(frozen=True, eq=False)
class WindowRuns:
    settings: Settings
    designs: Designs

    def of(self, study: str) -> list[FromWindows]:
        """One for each pair of an ``apnea`` run and a night experiment on the leaderboard."""
        lineup = self.designs.lineup(study)
        if not lineup.design.windows_give_ahi:
            return []
        experiments = {
            name: target for name, target in _experiments(lineup).items() if self._takes(name, target)
        }
        return [
            self._spec(study, lineup, name, target, feature_set, model, key)
            for (feature_set, model), key in _window_models(lineup).items()
            for name, target in experiments.items()
        ]

    def skipped(self, study: str) -> dict[str, str]:
        """Why window models are absent from night experiments that they could enter."""
        lineup = self.designs.lineup(study)
        about_ahi = {name: one for name, one in _experiments(lineup).items() if _is_about_the_ahi(name, one)}
        if "apnea" in _experiments(lineup):
            left = [name for name, target in about_ahi.items() if not self._takes(name, target)]
            reason = "their estimates cannot be tuned to validation.sensitivity"
        else:
            left = list(about_ahi)
            reason = "`apnea` is not among the experiments. Add it: they often estimate the AHI best"
        possible = left and lineup.design.windows_give_ahi and "apnea" not in lineup.design.skipped
        return {f"the window models in {', '.join(left)}": reason} if possible else {}

    def named(self, study: str, experiment: str, feature_set: str, model: str) -> FromWindows:
        """A target or a user's rule can name one whose ``apnea`` run is still to be made."""
        lineup = self.designs.lineup(study)
        target = _experiments(lineup).get(experiment, self.settings.targets.get(experiment))
        if not _is_about_the_ahi(experiment, target):
            raise InputError(
                f'A window model gives an AHI, which does not answer the experiment "{experiment}".'
            )
        key = _window_models(lineup).get((feature_set, model))
        key = (
            key
            or self.designs.spec(study=study, experiment="apnea", feature_set=feature_set, model=model).key
        )
        return self._spec(study, lineup, experiment, target, feature_set, model, key)

    def source_is_stored(self, spec: FromWindows) -> bool:
        """Such a run is taken as it is. As a job's input, it would be trained again after an upgrade."""
        return spec.source in self.designs.lineup(spec.study).stored

    def _takes(self, experiment: str, target: Target | None) -> bool:
        """An estimate is cut at the cut-off itself, so it cannot honour a chosen sensitivity."""
        has_threshold = experiment not in ("ahi", "severity")
        return _is_about_the_ahi(experiment, target) and not (
            has_threshold and self.settings.validation.sensitivity
        )

    def _spec(
        self,
        study: str,
        lineup: Lineup,
        experiment: str,
        target: Target | None,
        feature_set: str,
        model: str,
        key: str,
    ) -> FromWindows:
        own = self.settings.study(study)
        return FromWindows(
            study=study,
            experiment=experiment,
            target=target,
            ahi_boundary=own.ahi_boundary,
            feature_set=feature_set,
            window_model=model,
            source_key=key,
            subgroup=own.subgroup,
            columns={name: lineup.design.columns[name] for name in [own.subgroup] if name},
            code=code_digest(_STEP),
        )


def _is_about_the_ahi(experiment: str, target: Target | None) -> bool:
    return bool(target.ahi) if target else experiment in ("ahi", "severity") or bool(cut_off(experiment))


def _validated(lineup: Lineup) -> list[Run]:
    return [run for run in lineup.stored if not run.about["check"]]


def _experiments(lineup: Lineup) -> dict[str, Target | None]:
    stored = {run.about["experiment"]: run.about.get("target") for run in _validated(lineup)}
    found = {name: Target.model_validate(target) if target else None for name, target in stored.items()}
    # With `pretrained` as the only model, a night experiment has no run but these.
    found |= {task.experiment: task.target for task in lineup.design.tasks}
    return found | {spec.task.experiment: spec.task.target for spec in lineup.specs if not spec.check}


def _window_models(lineup: Lineup) -> dict[tuple[str, str], str]:
    """The key of each ``apnea`` run, by its feature set and model."""
    stored = (run.about for run in _validated(lineup) if run.about["format_version"] >= _FIRST_FORMAT)
    keys = {
        (about["feature_set"], about["model"]): about["key"]
        for about in stored
        if about["experiment"] == "apnea" and not about["ablation_of"]
    }
    keys |= {
        (spec.task.feature_set, spec.model): spec.key
        for spec in lineup.specs
        if spec.task.experiment == "apnea" and not (spec.check or spec.task.ablation_of)
    }
    return {names: key for names, key in keys.items() if names[1] != "baseline"}
