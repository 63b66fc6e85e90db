"""Validating one model on a feature table, from Python and outside the workflow."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from apnealab.core.errors import InputError
from apnealab.extraction.plugins import all_groups
from apnealab.metrics.intervals import Scorer
from apnealab.models.adaptation.starts import blind_spot, courses_of
from apnealab.models.datasets.experiments import Tables, obstacle
from apnealab.models.datasets.feature_sets import groups_behind_reference, leaky_columns, select_columns
from apnealab.models.datasets.targets import require_column
from apnealab.models.fitting.estimator import Learner
from apnealab.models.saving.saved import SavedModel
from apnealab.models.validation.protocol import cross_validate
from apnealab.settings import load_settings
from apnealab.settings.project import MODELS, Settings, require_known, site_of
from apnealab.settings.targets import EVENTS


@dataclass(frozen=True, eq=False)
class Evaluation:
    """What `evaluate` returns.

    Attributes:
        predictions: The held-out prediction for each labelled row, as in a run's `predictions.parquet`.
        metrics: The scores and their 95% intervals, as in `metrics.json`. An undefined one is NaN.
        model: The final model, tuned and fitted on all the subjects, as `load_model` would return it.
        feature_importance: As in a run's `feature_importance.csv`.
    """

    predictions: pd.DataFrame
    metrics: dict[str, float]
    model: SavedModel
    feature_importance: pd.DataFrame


def evaluate(
    table: pd.DataFrame,
    experiment: str,
    *,
    features: str | Sequence[str] = "everything",
    model: str = "boosted_trees",
    settings: Settings | None = None,
) -> Evaluation:
    """Tune and validate ``model`` by subject, as the workflow does. Nothing is written or logged.

    Args:
        table: Laid out like `windows.parquet` or `nights.parquet`: `recording`, `subject`, the label, and
            features named `<group>.<name>`. A table with `onset_s` is one of windows.
        experiment: What to predict, such as `apnea`, `ahi15`, `ahi` or one of the settings' `targets`.
        features: The name of a feature set, or a list of groups and column patterns.
        model: A built-in model, or one that the settings define under `tuning`.
        settings: From `load_settings`. By default, those of the working folder's `params.yaml`.

    Returns:
        The held-out predictions, their scores, and the final model.

    Raises:
        InputError: If a name is unknown, or the table has too few subjects or classes to validate on.
    """
    settings = settings or load_settings()
    try:
        settings.require_experiments([experiment])
        require_known("model", [model], {**MODELS, **settings.tuning, **settings.own_study.tuning})
        require_known("feature set", [features] if isinstance(features, str) else [], settings.feature_sets)
    except ValueError as error:
        raise InputError(f"evaluate: {error}") from None
    if experiment == EVENTS and experiment not in settings.targets:
        raise InputError(
            "evaluate: the experiment events needs each night's signals and scored events, which a table "
            "of features does not hold. Run it in the workflow: snakemake --config experiments=events."
        )
    if not {"recording", "subject"} <= set(table) or table[["recording", "subject"]].isna().any(axis=None):
        raise InputError('evaluate: every row of the table needs a "recording" and a "subject".')
    boundary, validation = settings.own_study.ahi_boundary, settings.validation
    facts = [name for name in table if "." not in str(name)]
    nights = table[facts].drop_duplicates("recording") if "onset_s" in table else table
    site = (
        require_column(nights, name, "validation.site", "evaluate") if (name := site_of(validation)) else None
    )
    windows = table if "onset_s" in table else table[:0]
    if "onset_s" in table and experiment not in settings.targets:
        nights = nights.drop(columns=["ahi", "label"], errors="ignore")
    tables = Tables(windows, nights, boundary, settings.targets, site)
    patterns = settings.feature_sets[features] if isinstance(features, str) else features
    groups = all_groups(settings.plugins)
    behind = groups_behind_reference(groups, settings.extraction().automatic_reference)
    columns = select_columns(table.columns, patterns, leaky_columns(table.columns, groups), behind)
    if len(tables.source(experiment)) and set(columns) <= set(tables.source(experiment)):
        columns = tables.usable(experiment, columns)
    if not columns:
        raise InputError(f"evaluate: the table has no <group>.<name> column that {features} takes.")
    data = tables.dataset(experiment, columns)
    if reason := obstacle(data):
        raise InputError(f"evaluate: the table does not allow the experiment {experiment}, as {reason}.")
    learner = Learner(model, settings.tuning_of(None, model), validation.seed)
    outcome = cross_validate(data, learner, validation)
    if doubt := blind_spot(getattr(outcome.final, "start", None)):
        warnings.warn(doubt, stacklevel=2)
    scorer = Scorer(data.classes, boundary if data.of_ahi else None, validation.resamples, validation.seed)
    names = ("evaluate", experiment, features if isinstance(features, str) else ",".join(features))
    saved = SavedModel(
        *names,
        data.level,
        settings.own_study.simulated,
        data.columns,
        settings.extraction(),
        outcome.final,
        training_nights=courses_of(data),
    )
    return Evaluation(
        outcome.predictions, scorer.summary(outcome.predictions), saved, outcome.feature_importance
    )
