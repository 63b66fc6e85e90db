"""The model families.

A fitted model is a handful of plain arrays. It is stored without a pickle, and opens whatever version of
scikit-learn is installed later.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Protocol

from apnealab.recording import Array
from apnealab.settings.learning import Candidate

State = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Sample:
    """Standardised training rows."""

    x: Array
    #: Class numbers from 0, all of which occur, or the values to estimate.
    y: Array
    #: 0 for a regression.
    n_classes: int
    weights: Array | None
    seed: int


class Family(Protocol):
    """What each module here defines."""

    #: The parameters that a grid may set.
    PARAMETERS: tuple[str, ...]
    #: A parameter whose smaller values come free with a fit of its largest, if there is one.
    SIZE: str | None

    def fit(self, sample: Sample, parameters: Candidate) -> State: ...

    def scores(self, state: State, x: Array, sizes: Sequence[int | None]) -> list[Array]:
        """For each size, a column per class whose largest value wins, or one column of estimates."""


def family(name: str) -> Family:
    """Imported on demand, so that a job pays for one library alone."""
    return import_module(f"{__name__}.{name}")
