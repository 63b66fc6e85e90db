"""The model families.

A fit's state is whatever scores rows quickly inside the validation. ``steps`` turns it into the estimators of
scikit-learn or XGBoost that end the saved pipeline. Beside what ``Family`` lists, a module may define:

``QUICK``
    True if a fit on a few dozen rows takes about a millisecond, so that a small study can be fully nested.
``DEALS``
    How many splits into blocks the search of a small study can afford to average over, if not 3.
``IN_PIECES``
    True if it only takes the length of ``sample.x`` and indexes its rows, so that a huge table is not copied.
``SHORTCUT``
    An approximation for large tables, which ``fit`` takes if ``sample.fast``.
``refitter(sample, parameters, outside, start)``
    Work that the folds of one block share. See ``Learner.fit_folds``.
``saved_scores(estimator, x, n_classes)``
    The scores of a loaded pipeline's last steps, if they are not those of ``outputs.scores_of``.
``answers(scores)``
    The class for each row of scores, if with three classes or more it is not always the largest.
``obstacle(data, tuning)``
    Why the family cannot serve this dataset, if it cannot.

A family that works on whole nights, and needs no search, defines these in place of ``fit``, ``scores`` and
``steps``. Its state is plain arrays.

``adapter(data, learner, settings)``
    A function from a mask of the training rows to a ``Predictor``.
``restore(predictor, folder, trusted)``
    That ``Predictor`` again, from the plain one that loading makes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Protocol

from apnealab.core.recording import Array
from apnealab.settings.learning import Candidate

State = dict[str, Any]
#: Named estimators, as a ``Pipeline`` takes them.
Steps = list[tuple[str, Any]]
#: From a mask of a sample's rows to a fit on them.
Refit = Callable[[Array], State]
#: From a table of more rows than the first, some 200 nights, a fit that cannot afford them draws the second.
HUGE_ROWS, ROWS_OF_HUGE = 100_000, 40_000


@dataclass(frozen=True)
class Shortcut:
    #: What the leaderboard says of a run that takes it.
    words: str
    #: With ``fitting: auto``, it takes a table of more rows than this, and of at least this many subjects.
    above_rows: int = 5000
    from_subjects: int = 0
    #: It draws this many of the training rows, if that is all that it does.
    max_rows: int | None = None
    #: Only the folds that leave out one subject take it, and ``fit`` is exact.
    folds_only: bool = False
    #: It works on a copy of the rows that is too large to hold for more than this many, so it draws them.
    rows_in_memory: int | None = None
    #: Parameters that it cannot treat as the library does. A search that sets one is fitted exactly.
    cannot_follow: tuple[str, ...] = ()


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
    #: A number for each row's subject.
    subjects: Array
    fast: bool = False
    #: The import path of a user's estimator.
    estimator: str = ""
    #: If it asks for raw samples: how many channels take turns in a row of ``x``.
    channels: int = 0
    _shared: dict[str, tuple[Any, Any]] = field(default_factory=dict)

    def shared(self, name: str, key: Any, make: Callable[[], Any]) -> Any:
        """Work that one candidate leaves for the next on the same rows, for as long as ``key`` stays."""
        if name not in self._shared or self._shared[name][0] != key:
            self._shared.pop(name, None)
            self._shared[name] = key, make()
        return self._shared[name][1]


class Family(Protocol):
    """What each module here defines."""

    #: The parameters that a grid may set.
    PARAMETERS: tuple[str, ...]
    #: A parameter whose smaller values come free with a fit of its largest, if there is one.
    SIZE: str | None

    def fit(self, sample: Sample, parameters: Candidate) -> State: ...

    def scores(self, state: State, x: Array, sizes: Sequence[int | None]) -> list[Array]:
        """For each size, a column per class whose largest value wins, or one column of estimates."""

    def steps(self, state: State, n_features: int) -> Steps:
        """Fitted estimators that take standardised rows. The last is named ``model``."""


def positive(parameters: Candidate, name: str, default: float) -> float:
    if not isinstance(value := parameters.get(name, default), int | float) or value <= 0:
        raise ValueError(f'{name} must be a number above 0, not "{value}"')
    return value


def family(name: str) -> Family:
    """Imported on demand, so that a job pays for one library alone."""
    return import_module(f"{__name__}.{name}")
