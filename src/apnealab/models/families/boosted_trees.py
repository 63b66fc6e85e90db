"""Gradient-boosted trees, by XGBoost."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xgboost

from apnealab.core.recording import Array
from apnealab.models.families import HUGE_ROWS, Refit, Sample, Shortcut, State, Steps
from apnealab.models.numerics import leaf_values
from apnealab.settings.learning import Candidate

PARAMETERS = (
    "n_estimators",
    "max_depth",
    "learning_rate",
    "subsample",
    "colsample_bytree",
    "colsample_bynode",
    "min_child_weight",
    "gamma",
    "reg_alpha",
    "reg_lambda",
    "max_bin",
    "class_weight",
)
SIZE = "n_estimators"
DEALS = 2
IN_PIECES = True
#: With fewer subjects the splits miss those of the block, and a whole fit for each is affordable.
SHORTCUT = Shortcut("splits shared within blocks", from_subjects=50, folds_only=True)
_OBJECTIVES = {0: "reg:squarederror", 2: "binary:logistic"}
#: XGBoost's own.
_DEFAULTS = {
    SIZE: 100,
    "max_bin": 256,
    "learning_rate": 0.3,
    "reg_lambda": 1,
    "reg_alpha": 0,
    "min_child_weight": 1,
}
_CHUNK_ROWS = 10_000
#: A class with a smaller share of the rows than this would fit inside a few quantile bins.
_RARE = 0.1
_ROWS_A_CLASS = 5000
_ROWS_FOR_BINS = 40_000


def _options(parameters: Candidate) -> dict[str, Any]:
    return _DEFAULTS | {name: value for name, value in parameters.items() if value is not None}


def fit(sample: Sample, parameters: Candidate) -> State:
    given = _options(parameters) | {"random_state": sample.seed}
    options: dict[str, Any] = given | {
        "nthread": 1,
        "objective": _OBJECTIVES.get(sample.n_classes, "multi:softprob"),
    }
    rounds = options.pop(SIZE)
    if sample.n_classes > 2:
        options["num_class"] = sample.n_classes
    key = (options["max_bin"], None if sample.weights is None else sample.weights.tobytes())
    rows = sample.shared("bins", key, lambda: _binned(sample, options["max_bin"]))
    booster = xgboost.Booster(options, [rows])
    # On a small table, the bookkeeping of xgboost.train costs as much as the trees.
    for number in range(rounds):
        booster.update(rows, number)
    if len(sample.y) > _CHUNK_ROWS:
        # Frees its gradients and predictions, at the price of writing the trees out and reading them back.
        booster.reset()
    return {"booster": booster, "binary": sample.n_classes == 2, "options": given}


def _binned(sample: Sample, max_bin: int) -> xgboost.QuantileDMatrix:
    """If a class is rare, the bins are quantiles of rows in which every class has the same weight."""
    options: dict[str, Any] = {"max_bin": max_bin, "nthread": 1}
    if sample.n_classes and len(sample.y) > max_bin and np.bincount(sample.y).min() < _RARE * len(sample.y):
        by_class = [np.flatnonzero(sample.y == number) for number in range(sample.n_classes)]
        rows = np.concatenate([members[:: len(members) // _ROWS_A_CLASS + 1] for members in by_class])
        weights = len(rows) / np.bincount(sample.y[rows])[sample.y[rows]]
        options["ref"] = xgboost.QuantileDMatrix(sample.x[rows], weight=weights, **options)
    if isinstance(sample.x, np.ndarray):
        return xgboost.QuantileDMatrix(sample.x, sample.y, weight=sample.weights, **options)
    if "ref" not in options:
        # Finding the quantiles of every row takes longer than growing the trees.
        some = np.sort(np.random.default_rng(sample.seed).permutation(len(sample.y))[:_ROWS_FOR_BINS])
        drawn_weights = None if sample.weights is None else sample.weights[some]
        options["ref"] = xgboost.QuantileDMatrix(sample.x[some], weight=drawn_weights, **options)
    return xgboost.QuantileDMatrix(_Pieces(sample), **options)


class _Pieces(xgboost.DataIter):
    """XGBoost goes through the rows several times, and keeps only their bins."""

    def __init__(self, sample: Sample) -> None:
        super().__init__()
        self._sample, self._at = sample, 0

    def reset(self) -> None:
        self._at = 0

    def next(self, input_data: Callable[..., None]) -> bool:
        sample, some = self._sample, slice(self._at, self._at + HUGE_ROWS)
        if self._at >= len(sample.y):
            return False
        weights = None if sample.weights is None else sample.weights[some]
        input_data(data=sample.x[some], label=sample.y[some], weight=weights)
        self._at = some.stop
        return True


def refitter(sample: Sample, parameters: Candidate, outside: Array, start: State) -> Refit:
    """A fold keeps the splits found without its block, and boosts the leaves anew on all its rows."""
    options = _options(parameters)
    booster = start["booster"][: options[SIZE]]
    leaves = _leaves(booster, sample.x)
    weights = 1.0 if sample.weights is None else sample.weights
    step = leaf_values.Step(
        *(options[name] for name in ("learning_rate", "reg_lambda", "reg_alpha", "min_child_weight"))
    )

    def refit(kept: Array) -> State:
        values = leaf_values.boost(leaves, sample.y, sample.n_classes, kept * weights, step)
        return {"booster": booster, "binary": start["binary"], "leaf_values": values}

    return refit


def _leaves(booster: xgboost.Booster, x: Array) -> Array:
    """The node in which each row ends, by tree and row."""
    parts = []
    for at in range(0, len(x), _CHUNK_ROWS):
        rows = xgboost.DMatrix(x[at : at + _CHUNK_ROWS].clip(-1e30, 1e30), nthread=1)
        nodes = booster.predict(rows, pred_leaf=True).reshape(rows.num_row(), -1)
        parts.append(nodes.T.astype(np.min_scalar_type(int(nodes.max())), order="C"))
    return np.concatenate(parts, axis=1)


def scores(state: State, x: Array, sizes: Sequence[int | None]) -> list[Array]:
    booster = state["booster"]
    if "leaf_values" in state:
        return [state["leaf_values"].scores(_leaves(booster, x))] * len(sizes)
    outputs = [booster.inplace_predict(x, iteration_range=(0, size or 0)) for size in sizes]
    columns = [output.astype(float).reshape(len(x), -1) for output in outputs]
    return [np.hstack([1 - column, column]) for column in columns] if state["binary"] else columns


def steps(state: State, n_features: int) -> Steps:
    objective = json.loads(state["booster"].save_config())["learner"]["objective"]["name"]
    kind = xgboost.XGBRegressor if objective == _OBJECTIVES[0] else xgboost.XGBClassifier
    estimator = kind(**state["options"] | {SIZE: state["booster"].num_boosted_rounds()}, n_jobs=1)
    estimator.load_model(state["booster"].save_raw())
    # Loading turns the fitted intercept into a parameter, which a clone would carry to other data.
    estimator.base_score = None
    return [("model", estimator)]
