"""Support vector machines, one against one for several classes."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import expit
from sklearn.svm import SVC, SVR

from apnealab.models.families import Sample, State
from apnealab.recording import Array
from apnealab.settings.learning import Candidate

PARAMETERS = ("kernel", "C", "gamma", "class_weight")
SIZE = None
_CHUNK_ROWS = 1000
#: Up to here the kernel matrix fits in memory, where BLAS computes it many times faster than libsvm.
_MAX_PRECOMPUTED_ROWS = 6000


def _kernel(x: Array, vectors: Array, gamma: float) -> Array:
    """Linear if ``gamma`` is 0, and otherwise radial."""
    products = x @ vectors.T
    if not gamma:
        return products
    products *= 2 * gamma
    products -= gamma * (x**2).sum(axis=1)[:, None]
    products -= gamma * (vectors**2).sum(axis=1)
    return np.exp(products, out=products)


def _gamma(x: Array, parameters: Candidate) -> float:
    kernel, gamma = parameters.get("kernel", "rbf"), parameters.get("gamma", "scale")
    if kernel not in ("linear", "rbf"):
        raise ValueError(f'kernel must be "linear" or "rbf", not "{kernel}"')
    if gamma == "scale":
        gamma = 1 / (x.shape[1] * (x.var() or 1))
    if not isinstance(gamma, int | float) or gamma <= 0:
        raise ValueError(f'gamma must be "scale" or a number above 0, not "{gamma}"')
    return 0.0 if kernel == "linear" else gamma


def fit(sample: Sample, parameters: Candidate) -> State:
    gamma = _gamma(sample.x, parameters)
    machine = (SVC if sample.n_classes else SVR)(C=parameters.get("C", 1.0))
    if len(sample.x) <= _MAX_PRECOMPUTED_ROWS:
        inputs = _kernel(sample.x, sample.x, gamma)
        machine.set_params(kernel="precomputed")
    else:
        inputs = sample.x
        machine.set_params(kernel="rbf" if gamma else "linear", gamma=gamma or "scale")
    # An estimate is learnt in standard deviations, so that one grid of C serves classes and AHI alike.
    centre, unit = (0, 1) if sample.n_classes else (sample.y.mean(), sample.y.std() or 1.0)
    machine.fit(inputs, sample.y if sample.n_classes else (sample.y - centre) / unit, sample.weights)
    return {
        "vectors": sample.x[machine.support_],
        "weights": _pair_weights(machine) if sample.n_classes > 2 else machine.dual_coef_.T * unit,
        "intercepts": machine.intercept_ * unit + centre,
        "gamma": np.array(gamma),
        "n_classes": np.array(sample.n_classes),
    }


def _pair_weights(machine: SVC) -> Array:
    """libsvm's packed coefficients, as a column for each pair of classes."""
    owner = np.repeat(machine.classes_, machine.n_support_)
    packed = machine.dual_coef_
    pairs = combinations(machine.classes_, 2)
    return np.column_stack([packed[b - 1] * (owner == a) + packed[a] * (owner == b) for a, b in pairs])


def scores(state: State, x: Array, sizes: Sequence[int | None]) -> list[Array]:
    chunks = np.array_split(x, len(x) // _CHUNK_ROWS + 1)
    sums = [_kernel(chunk, state["vectors"], float(state["gamma"])) @ state["weights"] for chunk in chunks]
    margins, n_classes = np.concatenate(sums) + state["intercepts"], int(state["n_classes"])
    if n_classes == 0:
        return [margins]
    if n_classes == 2:
        # Not calibrated: this only puts the margin on a probability's scale.
        return [expit(2 * np.hstack([-margins, margins]))]
    votes = np.zeros((len(x), n_classes))
    for margin, (first, second) in zip(margins.T, combinations(range(n_classes), 2), strict=True):
        votes[:, first] += margin > 0
        votes[:, second] += margin <= 0
    return [votes / margins.shape[1]]
