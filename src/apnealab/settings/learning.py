"""How models are tuned and validated."""

from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, field_validator, model_validator

from apnealab.settings.base import Section

Value = bool | int | float | str | None
Candidate = dict[str, Value]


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

    search: Literal["grid", "optuna"] = "grid"
    grid: dict[str, Annotated[list[Value], Field(min_length=1)]] = {}
    ranges: dict[str, Range] = {}
    trials: PositiveInt = 20
    max_rows: Annotated[int, Field(ge=10)] | None = None
    max_columns: PositiveInt | None = None

    @field_validator("grid", mode="before")
    @classmethod
    def _allow_single_values(cls, grid: Any) -> Any:
        if not isinstance(grid, dict):
            return grid
        return {name: values if isinstance(values, list) else [values] for name, values in grid.items()}

    def candidates(self) -> list[Candidate]:
        """The grid in scikit-learn's order, so that ties fall the same way."""
        names = sorted(self.grid)
        combinations = product(*(self.grid[name] for name in names))
        return [dict(zip(names, values, strict=True)) for values in combinations]


class ValidationSettings(Section):
    outer: Literal["leave_one_subject_out", "grouped_k_fold"] = "leave_one_subject_out"
    blocks: Annotated[int, Field(ge=3)] = 5
    selection: Literal["pooled", "fold_mean"] = "pooled"
    calibration: Literal["windows", "all", "none"] = "windows"
    smoothing_windows: tuple[PositiveFloat, ...] = (1.0, 3.0, 10.0)
    sensitivity: Annotated[float, Field(gt=0, le=1)] | None = None
    resamples: Annotated[int, Field(ge=100)] = 1000
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0

    @property
    def description(self) -> str:
        if self.outer == "grouped_k_fold":
            return f"grouped {self.blocks}-fold by subject"
        return "leave-one-subject-out"
