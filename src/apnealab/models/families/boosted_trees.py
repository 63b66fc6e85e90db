"""Gradient-boosted trees, by XGBoost."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xgboost

from apnealab.models.families import Sample, State
from apnealab.recording import Array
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
_OBJECTIVES = {0: "reg:squarederror", 2: "binary:logistic"}


def fit(sample: Sample, parameters: Candidate) -> State:
    options: dict[str, Any] = {"max_bin": 256, **parameters, "seed": sample.seed, "nthread": 1}
    rounds = options.pop(SIZE, 100)
    options["objective"] = _OBJECTIVES.get(sample.n_classes, "multi:softprob")
    if sample.n_classes > 2:
        options["num_class"] = sample.n_classes
    rows = xgboost.QuantileDMatrix(
        sample.x, sample.y, weight=sample.weights, max_bin=options["max_bin"], nthread=1
    )
    booster = xgboost.train(options, rows, rounds)
    return {
        "booster": np.frombuffer(booster.save_raw("ubj"), np.uint8),
        "binary": np.array(sample.n_classes == 2),
    }


def scores(state: State, x: Array, sizes: Sequence[int | None]) -> list[Array]:
    booster = xgboost.Booster({"nthread": 1}, model_file=bytearray(state["booster"]))
    outputs = [booster.inplace_predict(x, iteration_range=(0, size or 0)) for size in sizes]
    columns = [output.astype(float).reshape(len(x), -1) for output in outputs]
    return [np.hstack([1 - column, column]) for column in columns] if state["binary"] else columns
