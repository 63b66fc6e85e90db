"""How models are tuned and validated."""

import re
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_validator

from apnealab.settings.base import Section, suggestion
from apnealab.settings.samples import Samples

_Scalar = bool | int | float | str | None
Value = _Scalar | tuple[_Scalar, ...]
Candidate = dict[str, Value]
#: The modules in ``models/families`` that a model can be named after.
BUILT_IN = ("linear", "knn", "svm", "bagged_trees", "boosted_trees", "pretrained", "baseline")
#: The family of every estimator that is named by its import path.
OWN = "own"
#: The family that adapts a model which has learnt elsewhere.
PRETRAINED = "pretrained"


class Range(Section):
    """An interval for Optuna. It holds whole numbers if both ends are whole."""

    low: int | float
    high: int | float
    log: bool = False

    @model_validator(mode="after")
    def _is_an_interval(self) -> Self:
        if self.low > self.high or (self.log and self.low <= 0):
            raise ValueError("low must not exceed high, and must be above 0 on a log scale.")
        return self


class Tuning(Section):
    """One model's search."""

    #: A built-in model's name, or the import path of an estimator or of a function that gives one.
    estimator: str | None = None
    #: For a user's estimator: it takes these, as windows × channels × samples, in place of features.
    samples: Samples | None = None
    search: Literal["grid", "optuna"] = "grid"
    grid: dict[str, Annotated[list[Value], Field(min_length=1)]] = {}
    ranges: dict[str, Range] = {}
    trials: PositiveInt = 20
    max_rows: Annotated[int, Field(ge=10)] | None = None
    max_columns: PositiveInt | None = None
    #: Whether to take the family's shortcut for large tables. With ``auto``, the study's size decides.
    fitting: Literal["auto", "exact", "fast"] = "auto"
    #: For ``pretrained``: the folder of a saved window model to start from, in place of a shipped one.
    start: str | None = None
    #: For ``pretrained``: studies that its starting model must not have learnt from. Its own are added.
    without: tuple[str, ...] = ()
    #: For ``pretrained``: the types that ``start`` may hold. The general ``trusted_types`` are added.
    trusted_types: tuple[str, ...] = ()

    @field_validator("estimator")
    @classmethod
    def _is_a_family_or_a_path(cls, name: str | None) -> str | None:
        if name is None or name in BUILT_IN or re.fullmatch(r"[^\W\d]\w*(\.[^\W\d]\w*)+", name):
            return name
        raise ValueError(
            f'"{name}" is neither an import path, such as sklearn.linear_model.LogisticRegression, nor a '
            f"built-in model. {suggestion(name, list(BUILT_IN))}"
        )

    @field_validator("grid", mode="before")
    @classmethod
    def _allow_single_values(cls, grid: Any) -> Any:
        if not isinstance(grid, dict):
            return grid
        return {name: values if isinstance(values, list) else [values] for name, values in grid.items()}

    @field_validator("grid", "ranges")
    @classmethod
    def _in_one_order(cls, parameters: dict[str, Any]) -> dict[str, Any]:
        """The order in which they are written must not make another run."""
        return dict(sorted(parameters.items()))

    def family(self, model: str) -> str:
        """The module in ``models/families`` that fits the model of this name."""
        name = self.estimator or model
        return name if name in BUILT_IN else OWN

    def takes(self, model: str, feature_set: str) -> bool:
        """Raw samples go to the estimator that asks for them, which takes nothing else, and to a baseline."""
        if self.samples:
            return feature_set == self.samples.name
        return self.family(model) == "baseline" or not Samples.named(feature_set)

    def modules(self, model: str) -> tuple[str, ...]:
        """The names of the modules that do its fitting: the family's, then that of a user's estimator."""
        theirs = (self.estimator or "").rpartition(".")[0]
        return (f"apnealab.models.families.{self.family(model)}", *filter(None, [theirs]))

    def candidates(self) -> list[Candidate]:
        """The grid in scikit-learn's order, so that ties fall the same way."""
        names = sorted(self.grid)
        combinations = product(*(self.grid[name] for name in names))
        return [dict(zip(names, values, strict=True)) for values in combinations]


class ValidationSettings(Section):
    outer: Literal["leave_one_subject_out", "grouped_k_fold", "leave_one_site_out"] = "leave_one_subject_out"
    #: The sheet column whose values ``leave_one_site_out`` leaves out in turn.
    site: str = "study"
    blocks: Annotated[int, Field(ge=3)] = 5
    #: How often the search deals the subjects into blocks. With None, the study's size decides.
    search_repeats: PositiveInt | None = None
    selection: Literal["pooled", "fold_mean"] = "pooled"
    calibration: Literal["windows", "all", "none"] = "windows"
    smoothing_windows: tuple[PositiveFloat, ...] = (1.0, 3.0, 10.0)
    sensitivity: Annotated[float, Field(gt=0, le=1)] | None = None
    resamples: Annotated[int, Field(ge=100)] = 1000
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0

    @property
    def by_site(self) -> bool:
        return self.outer == "leave_one_site_out"

    @property
    def description(self) -> str:
        if self.by_site:
            return f"leave-one-{self.site}-out"
        if self.outer == "grouped_k_fold":
            return f"grouped {self.blocks}-fold by subject"
        return "leave-one-subject-out"
