"""Nearest neighbours by Euclidean distance."""

from collections.abc import Sequence

import numpy as np
from sklearn.neighbors import NearestNeighbors

from apnealab.models.families import Sample, State
from apnealab.recording import Array
from apnealab.settings.learning import Candidate

PARAMETERS = ("n_neighbors",)
SIZE = "n_neighbors"


def fit(sample: Sample, parameters: Candidate) -> State:
    votes = np.eye(sample.n_classes)[sample.y] if sample.n_classes else sample.y[:, None]
    return {"x": sample.x, "votes": votes, "k": np.array(parameters.get(SIZE, 5))}


def scores(state: State, x: Array, sizes: Sequence[int | None]) -> list[Array]:
    counts = [min(size or int(state["k"]), len(state["x"])) for size in sizes]
    search = NearestNeighbors(n_neighbors=max(counts), algorithm="brute").fit(state["x"])
    totals = state["votes"][search.kneighbors(x, return_distance=False)].cumsum(axis=1)
    return [totals[:, count - 1] / count for count in counts]
