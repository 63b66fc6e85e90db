"""scikit-learn's random forest. With ``max_features`` at 1.0 it is plain bagging of trees."""

import math
from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from apnealab.core.recording import Array
from apnealab.models.families import Refit, Sample, Shortcut, State, Steps
from apnealab.models.numerics.forests import Nodes, filled
from apnealab.settings.learning import Candidate

if TYPE_CHECKING:
    from apnealab.models.numerics.binned_trees import Binned

PARAMETERS = ("n_estimators", "max_depth", "max_features", "max_samples", "min_samples_leaf", "class_weight")
SIZE = "n_estimators"
DEALS = 2
#: Bootstrap samples of a handful of subjects are too few to make a forest.
#: scikit-learn weighs a class by drawing its rows more often, and ``max_samples`` counts rows.
SHORTCUT = Shortcut("bagged by subject", from_subjects=10, cannot_follow=("class_weight", "max_samples"))
#: scikit-learn's own.
_DEFAULTS = {SIZE: 100, "max_depth": None, "max_samples": None, "min_samples_leaf": 1}


def fit(sample: Sample, parameters: Candidate) -> State:
    if not sample.fast:
        forest = _forest(sample, _options(sample, parameters)).fit(sample.x, sample.y, sample.weights)
        return {"estimator": forest}
    everyone = np.ones(len(sample.y), bool)
    return refitter(sample, parameters, everyone, {})(everyone)


def _forest(sample: Sample, options: dict[str, Any]) -> Any:
    kind = RandomForestClassifier if sample.n_classes else RandomForestRegressor
    return kind(**options, random_state=sample.seed)


def refitter(sample: Sample, parameters: Candidate, outside: Array, start: State) -> Refit:
    """Each tree draws subjects. A fold takes the first trees that happened not to draw its subject."""
    options, n_rows = _options(sample, parameters), int(outside.sum())
    binned = sample.shared("bins", None, lambda: _binned(sample, outside))
    names, subjects = np.unique(sample.subjects, return_inverse=True)
    limits = _limits(options, n_rows, sample.x.shape[1])
    grown: dict[int, Nodes] = {}

    def lacking(left_out: Array) -> Iterator[Nodes]:
        for number in count():
            rng = np.random.default_rng([sample.seed, number])
            times = np.bincount(rng.integers(len(names), size=len(names)), minlength=len(names))
            if times[left_out].any():
                continue
            if number not in grown:
                grown[number] = binned.tree(sample.y, sample.n_classes, times[subjects], limits, rng)
            yield grown[number]

    return lambda kept: {
        "trees": list(islice(lacking(np.unique(subjects[~kept])), options[SIZE])),
        "unfitted": _forest(sample, options),
    }


def _binned(sample: Sample, known: Array) -> "Binned":
    """Imported late, since numba takes a second to start and a small table does not need it."""
    from apnealab.models.numerics.binned_trees import Binned

    return Binned.of(sample.x, known, sample.y if sample.n_classes else None)


def _options(sample: Sample, parameters: Candidate) -> dict[str, Any]:
    options = _DEFAULTS | {"max_features": "sqrt" if sample.n_classes else 1.0} | parameters
    others: dict[str, Any] = {
        "max_depth": [None],
        "max_features": [None, "sqrt", "log2"],
        "max_samples": [None],
    }
    for name, value in options.items():
        share = name != "max_depth" and isinstance(value, float) and 0 < value <= 1
        if not (share or (type(value) is int and value > 0) or value in others.get(name, [])):
            raise ValueError(f'{name} cannot be "{value}"')
    if type(options["max_features"]) is int:
        options["max_features"] = min(options["max_features"], sample.x.shape[1])
    return options


def _limits(options: dict[str, Any], n_rows: int, n_features: int) -> tuple[int, int, int]:
    """The greatest depth, the features tried at a node, and the fewest rows in a leaf."""
    tried, leaf = options["max_features"], options["min_samples_leaf"]
    named = {None: n_features, "sqrt": math.sqrt(n_features), "log2": math.log2(n_features or 1)}
    tried = named.get(tried, tried * n_features if isinstance(tried, float) else tried)
    leaf = leaf if isinstance(leaf, int) else math.ceil(leaf * n_rows)
    return options["max_depth"] or n_rows, max(1, int(tried)), leaf


def scores(state: State, x: Array, sizes: Sequence[int | None]) -> list[Array]:
    """A smaller forest is the first trees of a larger one."""
    x = x.clip(-1e30, 1e30).astype(np.float32)  # the thresholds were chosen at this precision
    if "trees" in state:
        from apnealab.models.numerics.binned_trees import leaves

        outputs = [
            tree.value[leaves(tree.children, tree.feature, tree.threshold, x)] for tree in state["trees"]
        ]
    else:
        outputs = [tree.tree_.predict(x).reshape(len(x), -1) for tree in state["estimator"].estimators_]
    totals = np.cumsum(outputs, axis=0)
    return [totals[(size or len(totals)) - 1] / (size or len(totals)) for size in sizes]


def steps(state: State, n_features: int) -> Steps:
    if "trees" in state:
        return [("model", filled(state["unfitted"], state["trees"], n_features))]
    return [("model", state["estimator"])]
