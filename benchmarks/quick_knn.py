"""The nested validation of KNN in plain NumPy, for simulations that need it ten thousand times.

It keeps no tables and allows no missing value. tests/metrics/test_claims.py holds its predictions to those of
``cross_validate``.
"""

import numpy as np
import pandas as pd
from simulated_studies import answered

from apnealab.metrics.classification import kappa
from apnealab.models.datasets.dataset import Dataset
from apnealab.models.validation.splits import deal

BLOCKS = 5


def validate(
    data: Dataset, new: Dataset | None, sizes: list[int]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The held-out predictions, and the final model's for ``new``. The target is yes or no, or a number."""
    blocks, subjects, choices = deal(data.subjects, BLOCKS, 0), data.subject_numbers, np.array(sizes)
    # By the outer block, or last for the final model; then by row and size.
    inner = np.empty((BLOCKS + 1, len(data.y), len(sizes)))
    for first in range(BLOCKS):
        for second in range(first + 1, BLOCKS + 1):
            out = (blocks == first) | (blocks == second)
            scores = _votes(data, ~out, data.x[out], choices)
            for outer, other in ((first, second), (second, first)):
                inner[outer, blocks == other] = scores[blocks[out] == other]
    chosen = [choices[[_best(data, blocks != block, inner[block])]] for block in range(BLOCKS + 1)]
    held_out = np.empty(len(data.y))
    for subject in range(subjects.max() + 1):
        out = subjects == subject
        held_out[out] = _votes(data, ~out, data.x[out], chosen[blocks[out][0]])[:, 0]
    final = new and answered(new, _votes(data, subjects >= 0, new.x, chosen[-1])[:, 0])
    return answered(data, held_out), final


def _votes(data: Dataset, train: np.ndarray, x: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    known, sizes = data.x[train], np.minimum(sizes, train.sum())
    distances = (x[:, None] - known) ** 2 @ (1 / known.var(axis=0))
    return data.y[train][distances.argsort(axis=1)].cumsum(axis=1)[:, sizes - 1] / sizes


def _best(data: Dataset, rows: np.ndarray, scores: np.ndarray) -> int:
    truth, scores = data.y[rows], scores[rows]
    if not data.classes:
        return int(np.abs(scores - truth[:, None]).mean(axis=0).argmin())
    counts = np.einsum("ri,rsj->sij", np.eye(2)[truth], np.eye(2)[1 * (scores > 0.5)])
    return int(np.nan_to_num(kappa(counts)).argmax())
