"""Trees grown on bootstrap samples. With ``max_features`` below 1.0 they are a random forest."""

from collections.abc import Sequence

import numpy as np
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

from apnealab.models.families import Sample, State
from apnealab.recording import Array
from apnealab.settings.learning import Candidate

PARAMETERS = ("n_estimators", "max_depth", "max_features", "max_samples", "min_samples_leaf", "class_weight")
SIZE = "n_estimators"


def fit(sample: Sample, parameters: Candidate) -> State:
    kind = RandomForestClassifier if sample.n_classes else RandomForestRegressor
    forest = kind(**parameters, random_state=sample.seed).fit(sample.x, sample.y, sample.weights)
    trees = [estimator.tree_ for estimator in forest.estimators_]
    counts = [tree.node_count for tree in trees]
    roots = np.cumsum([0, *counts[:-1]])
    children = np.concatenate([np.column_stack([tree.children_left, tree.children_right]) for tree in trees])
    return {
        "roots": roots,
        "children": np.where(children < 0, -1, children + np.repeat(roots, counts)[:, None]),
        "feature": np.concatenate([tree.feature for tree in trees]),
        "threshold": np.concatenate([tree.threshold for tree in trees]),
        "value": np.concatenate([tree.value[:, 0] for tree in trees]),
    }


def scores(state: State, x: Array, sizes: Sequence[int | None]) -> list[Array]:
    x = x.astype(np.float32)  # scikit-learn chose the thresholds at this precision
    n_trees, children = len(state["roots"]), state["children"]
    nodes = np.tile(state["roots"], len(x))
    moving = np.arange(len(nodes))
    while len(moving := moving[children[nodes[moving], 0] >= 0]):
        at = nodes[moving]
        goes_right = x[moving // n_trees, state["feature"][at]] > state["threshold"][at]
        nodes[moving] = children[at, goes_right.astype(int)]
    totals = state["value"][nodes.reshape(len(x), n_trees)].cumsum(axis=1)
    return [totals[:, (size or n_trees) - 1] / (size or n_trees) for size in sizes]
