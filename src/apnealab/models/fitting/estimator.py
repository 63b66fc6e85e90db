"""One fit: subsample, impute, scale, select, weigh and learn, all from the training rows alone."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from apnealab.core.errors import InputError
from apnealab.core.recording import Array
from apnealab.models.datasets.dataset import Dataset, direct_columns
from apnealab.models.families import HUGE_ROWS, ROWS_OF_HUGE, Sample, Shortcut, family
from apnealab.models.fitting.fitted import Fitted, StandardRows, answers
from apnealab.models.fitting.preparation import best_columns, class_weights, standardise, standardise_channels
from apnealab.settings.base import suggestion
from apnealab.settings.learning import BUILT_IN, OWN, Candidate, Tuning

__all__ = ["Fitted", "Learner", "answers"]

_CHUNK_ROWS = 20_000

#: A study of events with fewer moments than this is fitted on them all.
_FEW_MOMENTS = 5000


@dataclass(frozen=True)
class Learner:
    """A model family with its search settings."""

    model: str
    tuning: Tuning
    seed: int

    def __post_init__(self) -> None:
        if self.family == OWN and not self.tuning.estimator:
            raise self._refusal(f"name an estimator. {suggestion(self.model, list(BUILT_IN))}")
        if self.tuning.samples and self.family != OWN:
            raise self._refusal("samples needs an estimator of your own, which takes a 3-D array.")
        if self.tuning.samples and self.tuning.max_columns:
            raise self._refusal("max_columns cannot choose among samples. Lower their rate_hz instead.")
        known = self._module.PARAMETERS
        if self.family == OWN:
            with self._refusing():
                known = self._module.parameters_of(self.tuning)
        for name in (*self.tuning.grid, *self.tuning.ranges):
            if name not in known:
                raise self._refusal(f'unknown parameter "{name}". {suggestion(name, list(known))}')

    @property
    def family(self) -> str:
        return self.tuning.family(self.model)

    @property
    def modules(self) -> tuple[str, ...]:
        return self.tuning.modules(self.model)

    @property
    def _module(self) -> Any:
        return family(self.family)

    @property
    def _channels(self) -> int:
        return len(self.tuning.samples.channels) if self.tuning.samples else 0

    @property
    def is_quick(self) -> bool:
        return getattr(self._module, "QUICK", False)

    @property
    def deals(self) -> int:
        return getattr(self._module, "DEALS", 3)

    @property
    def adapter(self) -> Any:
        """That of a family that works on whole nights, and otherwise None."""
        return getattr(self._module, "adapter", None)

    def obstacle(self, data: Dataset) -> str | None:
        """Why this model cannot learn this target, if it cannot."""
        obstacle = getattr(self._module, "obstacle", None)
        return obstacle(data, self.tuning) if obstacle else None

    def shortcut(self, data: Dataset) -> Shortcut | None:
        """The whole table's size decides, so that the search, the folds and the final model are alike."""
        shortcut: Shortcut | None = getattr(self._module, "SHORTCUT", None)
        if not shortcut or (shortcut.max_rows and self.tuning.max_rows):
            return None
        grid, ranges = self.tuning.grid, self.tuning.ranges if self.tuning.search == "optuna" else {}
        if any(name in ranges or any(grid.get(name, ())) for name in shortcut.cannot_follow):
            return None
        if self.tuning.fitting != "auto":
            return shortcut if self.tuning.fitting == "fast" else None
        # Whoever caps the rows has chosen an exact fit on fewer of them.
        large = shortcut.above_rows < len(data.y) <= (self.tuning.max_rows or len(data.y))
        return shortcut if large and data.subject_numbers.max() + 1 >= shortcut.from_subjects else None

    def sized_for(self, data: Dataset) -> "Learner":
        """A learner that fits any part of ``data`` in the way that this one fits the whole."""
        if self.tuning.fitting != "auto" or not hasattr(self._module, "SHORTCUT"):
            return self
        fitting = "fast" if self.shortcut(data) else "exact"
        return replace(self, tuning=self.tuning.model_copy(update={"fitting": fitting}))

    def max_rows(self, data: Dataset, in_search: bool = False) -> int | None:
        """The cap on a fit's rows, if this table has more."""
        shortcut = self.shortcut(data)
        caps = [self.tuning.max_rows or (shortcut and (shortcut.max_rows or shortcut.rows_in_memory))]
        if data.level == "event" and self.tuning.fitting != "exact" and not self.tuning.max_rows:
            # Neighbouring moments are nearly copies. Unlabelled ones count, so that no label moves the cap.
            caps.append(max(int(data.windows_with_signal.sum()) // 2, _FEW_MOMENTS))
        if in_search and self.judges_one_in(data) > 1:
            caps.append(self.tuning.max_rows or ROWS_OF_HUGE)
        return min((cap for cap in caps if cap and cap < data.with_signal.sum()), default=None)

    def judges_one_in(self, data: Dataset) -> int:
        """The search of a huge table predicts one subject in so many, which is plenty to choose by."""
        return 1 if self.tuning.fitting == "exact" else math.ceil(len(data.y) / HUGE_ROWS)

    def shares_folds(self, data: Dataset) -> bool:
        capped = self.tuning.max_rows and self.max_rows(data)
        return bool(self.shortcut(data) and hasattr(self._module, "refitter") and not capped)

    def approximation(self, data: Dataset, shared_folds: bool = False) -> str:
        """A few words for each way in which a run on ``data`` is capped or approximate."""
        if self.family == "baseline":
            return ""
        shortcut, rows, searched = self.shortcut(data), self.max_rows(data), self.max_rows(data, True)
        columns, one_in = self.tuning.max_columns, self.judges_one_in(data)
        words = [
            shortcut and (shared_folds or not shortcut.folds_only) and shortcut.words,
            rows and f"at most {rows:,} of {data.with_signal.sum():,} rows",
            searched != rows and f"searched on {searched:,} rows",
            one_in > 1 and f"search scored on 1 subject in {one_in}",
            columns and columns < len(data.columns) and f"best {columns} of {len(data.columns)} features",
        ]
        return "; ".join(map(str, filter(None, words)))

    def fit(self, data: Dataset, rows: Array, candidate: Candidate) -> Fitted:
        """Fit on the rows that the mask ``rows`` marks."""
        return self._learn(*self._prepare(data, rows, self.max_rows(data)), candidate)

    def fit_all(self, data: Dataset, rows: Array, candidates: Sequence[Candidate]) -> list[Fitted]:
        """The search's fits. They share their preparation, and those that differ only in size share more."""
        blank, sample = self._prepare(data, rows, self.max_rows(data, in_search=True))
        size = self._module.SIZE or ""
        fits: dict[int, Fitted] = {}
        for numbers in self.alike(candidates):
            sizes: list[Any] = [self._size(candidates[number]) for number in numbers]
            largest = candidates[numbers[int(np.argmax([value or 0 for value in sizes]))]]
            fitted = self._learn(blank, sample, largest)
            fits |= {number: replace(fitted, size=candidates[number].get(size)) for number in numbers}
        return [fits[number] for number in range(len(candidates))]

    def alike(self, candidates: Sequence[Candidate]) -> list[list[int]]:
        """The candidates' numbers, by the fit that serves them."""
        groups: dict[str, list[int]] = {}
        for number, candidate in enumerate(candidates):
            groups.setdefault(repr({**candidate, self._module.SIZE or "": 0}), []).append(number)
        return list(groups.values())

    def fit_folds(
        self, data: Dataset, folds: Sequence[Array], candidate: Candidate, start: Fitted | None
    ) -> Iterator[Fitted]:
        """A fit without each of the masks ``folds``, which are the subjects of one block.

        They build on ``start``, the fit without the whole block. All that they share, from the scaling to
        bins and landmarks, comes from the rows outside the block, so none of it has seen any of them.
        """
        outside = ~np.any(folds, axis=0)
        start = start or self.fit(data, outside, candidate)
        index = self._drawn(np.flatnonzero(data.with_signal), self.max_rows(data))
        standard = StandardRows(start, data.x, index)
        sample = self._sample(data, index, start, standard if self._in_pieces(index) else standard[:])
        refit = None
        for out in folds:
            kept = ~out[index]
            y = data.y[index[kept]]
            lacks_a_class = data.n_classes and (len(start.seen) < 2 or not np.isin(y, start.seen).all())
            if lacks_a_class or not outside[index].any():
                yield self.fit(data, ~out, candidate)
                continue
            with self._refusing(candidate):
                refit = refit or self._module.refitter(
                    *self._weighed(start, sample, candidate), outside[index], start.state
                )
                state = refit(kept)
            yield replace(start, state=state, fallback=_fallback(y, data.n_classes), rows=len(y), size=None)

    def _in_pieces(self, index: Array) -> bool:
        """Whether a fit on these rows does without a copy of them. Choosing columns needs one."""
        able = getattr(self._module, "IN_PIECES", False) and not self.tuning.max_columns
        return able and len(index) > HUGE_ROWS

    def _drawn(self, index: Array, max_rows: int | None) -> Array:
        if not max_rows or len(index) <= max_rows:
            return index
        return np.sort(np.random.default_rng(self.seed).permutation(index)[:max_rows])

    def _prepare(self, data: Dataset, rows: Array, max_rows: int | None) -> tuple[Fitted, Sample]:
        """Rows without signal are left out: they would teach only whose sensor fell off."""
        if reason := self.obstacle(data):
            raise self._refusal(f"{reason}.")
        index = np.flatnonzero(rows & data.with_signal if data.with_signal[rows].any() else rows)
        index = self._drawn(index, max_rows)
        # The shortcuts that keep every row work in single precision, so their copy can be half the size.
        single = (shortcut := self.shortcut(data)) and not shortcut.max_rows
        # The baseline looks at no feature, so a sample gives the statistics that its saved model records.
        measured = self._drawn(index, _CHUNK_ROWS) if self.family == "baseline" else index
        shape = (len(measured), data.x.shape[1])
        x = None if self._in_pieces(index) else np.empty(shape, np.float32 if single else float)
        if self._channels and x is not None:
            centre, unit = standardise_channels(data.x, measured, x, self._channels)
        else:
            centre, unit = standardise(data.x, measured, x)
        y = data.y[index]
        seen, numbers = np.unique(y, return_inverse=True) if data.n_classes else (np.array([], int), y)
        limit = self.tuning.max_columns if measured is index else None
        kept = np.arange(len(centre)) if x is None else best_columns(x, numbers, len(seen), limit)
        preparation = (seen, direct_columns(data.columns), _fallback(y, data.n_classes), kept)
        blank = Fitted(
            self.model,
            self.family,
            data.n_classes,
            *preparation,
            centre[kept],
            unit[kept],
            {},
            data.of_ahi,
            len(y),
        )
        if x is None:
            return blank, self._sample(data, index, blank, StandardRows(blank, data.x, index))
        x = x if len(kept) == len(centre) else x.take(kept, axis=1)
        return blank, self._sample(data, index, blank, x)

    def _sample(self, data: Dataset, index: Array, prepared: Fitted, x: Any) -> Sample:
        y, seen = data.y[index], prepared.seen
        y = np.searchsorted(seen, y).clip(max=len(seen) - 1) if data.n_classes else y
        subjects, fast = data.subject_numbers[index], bool(self.shortcut(data))
        estimator = self.tuning.estimator or ""
        return Sample(x, y, len(seen), None, self.seed, subjects, fast, estimator, self._channels)

    def _learn(self, blank: Fitted, sample: Sample, candidate: Candidate) -> Fitted:
        if len(blank.seen) == 1:
            return replace(blank, state={})
        self._size(candidate)
        with self._refusing(candidate):
            return replace(blank, state=self._module.fit(*self._weighed(blank, sample, candidate)))

    def _weighed(self, prepared: Fitted, sample: Sample, candidate: Candidate) -> tuple[Sample, Candidate]:
        parameters = dict(candidate)
        if self.family == OWN and parameters.get("class_weight") == "balanced_subsample":
            return sample, parameters
        weights = class_weights(prepared.fallback, prepared.seen, parameters.pop("class_weight", None))
        return replace(sample, weights=None if weights is None else weights[sample.y]), parameters

    def _size(self, candidate: Candidate) -> int | None:
        size = self._module.SIZE
        if size not in candidate:
            return None
        if not (isinstance(value := candidate[size], int) and value > 0):
            raise self._refusal(f'{size} must be a whole number above 0, not "{value}".')
        return value

    @contextmanager
    def _refusing(self, candidate: Candidate | None = None) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            cause = str(error).partition("\n")[0]
            raise self._refusal(f"{candidate} cannot be fitted: {cause}" if candidate else cause) from error

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"params.yaml: under tuning.{self.model}, {cause}")


def _fallback(y: Array, n_classes: int) -> Array:
    return np.bincount(y, minlength=n_classes) / len(y) if n_classes else np.median(y, keepdims=True)
