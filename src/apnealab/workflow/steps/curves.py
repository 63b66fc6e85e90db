"""How each experiment's best model does with fewer subjects to learn from."""

import pandas as pd

from apnealab.core.storage import write_csv
from apnealab.extraction.plugins import all_groups
from apnealab.models.fitting.estimator import Learner
from apnealab.models.validation.learning_curve import learning_curve
from apnealab.settings.learning import Tuning, ValidationSettings
from apnealab.settings.targets import Target
from apnealab.store.results import Run, StudyResults
from apnealab.workflow.steps import job
from apnealab.workflow.steps.datasets import load_tables

_NAMES = ["experiment", "feature_set", "model"]


def draw(study: str, plugins: tuple[str, ...]) -> None:
    results, groups = StudyResults.of(study), all_groups(plugins)
    # A run that was made from windows fitted nothing: its curve is that of the apnea run.
    runs = [run for run in results.runs() if run.about["model"] != "baseline"]
    runs = [run for run in runs if not run.about.get("from_windows") and run.about["level"] != "event"]
    runs = [run for run in runs if run.about["level"] == "window" or "start" not in run.about["parameters"]]
    best = reversed({run.about["experiment"]: run for run in reversed(runs)}.values())
    curves = [_curve(results, run) for run in best if set(run.about.get("plugins", ())) <= set(groups)]
    table = pd.concat(curves or [pd.DataFrame()]).reindex(
        columns=[*_NAMES, "subjects", "repeat", "metric", "score"]
    )
    write_csv(results.folder / "learning_curves.csv", table)


def _curve(results: StudyResults, run: Run) -> pd.DataFrame:
    about, settings = run.about, run.about["settings"]
    targets = {about["experiment"]: Target(**about["target"])} if about.get("target") else {}
    tables = load_tables(results, settings["ahi_boundary"], targets, about.get("site"))
    validation = ValidationSettings(**settings["validation"])
    learner = Learner(about["model"], Tuning(**settings["tuning"]), validation.seed)
    data = tables.dataset(about["experiment"], run.columns)
    curve = learning_curve(data, learner, about["parameters"], validation, job.threads)
    return curve.assign(**{name: about[name] for name in _NAMES})
