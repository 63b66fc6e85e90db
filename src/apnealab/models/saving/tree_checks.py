"""Checking the indices in stored decision trees, which scikit-learn follows without looking at them."""

from functools import partial
from types import MethodType
from typing import Any

import numpy as np

from apnealab.core.recording import Array
from apnealab.models.numerics.forests import depth_of

#: Until an estimator states how many features it takes, no tree inside it may split on any.
_NO_WIDTH = 0


def check_trees(model: Any) -> None:
    """Raises ``ValueError`` if a tree anywhere in ``model`` would read outside its nodes or its input."""
    waiting: list[tuple[Any, int]] = [(model, _NO_WIDTH)]
    seen: dict[tuple[int, int], Any] = {}
    while waiting:
        item, width = waiting.pop()
        if (id(item), width) in seen or isinstance(item, type | str | int | float):
            continue
        seen[id(item), width] = item
        kind = f"{type(item).__module__}.{type(item).__name__}"
        if kind == "sklearn.tree._tree.Tree":
            _check_tree(item, width)
        elif kind.startswith("sklearn.") and kind.endswith(".TreePredictor"):
            nodes = item.nodes
            left, right = (
                np.where(nodes["is_leaf"], -1, nodes[side].astype(int)) for side in ("left", "right")
            )
            check_nodes(left, right, nodes["feature_idx"], width)
        else:
            # An ensemble hands its own input to its trees unchecked, so its width binds them too.
            declared = getattr(item, "__dict__", {}).get("n_features_in_")
            width = (
                width
                if declared is None
                else min(declared, width)
                if hasattr(item, "tree_") and width
                else declared
            )
            waiting += [(part, _NO_WIDTH if kind.endswith(".Pipeline") else width) for part in _parts(item)]


def _parts(item: Any) -> list[Any]:
    if isinstance(item, dict):
        return list(item.values())
    if isinstance(item, list | tuple | set):
        return list(item)
    if isinstance(item, np.ndarray):
        return list(item.flat) if item.dtype == object else []
    if isinstance(item, MethodType):
        return [item.__self__]
    if isinstance(item, partial):
        return [item.func, item.args, item.keywords]
    return list(getattr(item, "__dict__", {}).values())


def _check_tree(tree: Any, width: int) -> None:
    if not 0 < tree.node_count <= tree.capacity:
        raise ValueError("a decision tree states a wrong number of nodes")
    check_nodes(tree.children_left, tree.children_right, tree.feature, min(width, tree.n_features))
    if tree.max_depth < depth_of(tree.children_left, tree.children_right):
        raise ValueError("a decision tree is deeper than it states")


def check_nodes(left: Array, right: Array, feature: Array, width: int) -> None:
    splits = np.flatnonzero(left != -1)
    children = np.concatenate([left[splits], right[splits]])
    one_parent_each = len(left) and np.array_equal(np.sort(children), np.arange(1, len(left)))
    if not (one_parent_each and (children > np.tile(splits, 2)).all() and (right[left == -1] == -1).all()):
        raise ValueError("a decision tree's nodes do not form a tree")
    if ((feature[splits] < 0) | (feature[splits] >= width)).any():
        raise ValueError("a decision tree splits on a feature that the model does not have")
