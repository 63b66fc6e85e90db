"""A table's numbers, a few rows and columns at a time, whether it is in memory or in a parquet file."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from apnealab.core.recording import Array
from apnealab.core.storage import open_parquet

_ROWS_AT_ONCE = 20_000
_COLUMNS_AT_ONCE = 32


class Columns(ABC):
    """Only the parts that hold a wanted row are read, and of those only the wanted columns."""

    def __init__(self, names: Sequence[str], bounds: Sequence[int]) -> None:
        self.names, self._known = list(names), set(names)
        self._parts = [slice(*pair) for pair in pairwise(bounds)]

    @abstractmethod
    def _read(self, part: int, names: Sequence[str]) -> list[Array]:
        """These columns of one part, as floats."""

    def _parts_with(self, rows: Array) -> Iterator[tuple[int, slice]]:
        return ((number, span) for number, span in enumerate(self._parts) if rows[span].any())

    def values(self, rows: Array, names: Sequence[str], precision: type = float) -> Array:
        """By row of the mask ``rows``, and by name. A column that the table lacks is NaN."""
        x: Array = np.empty((rows.sum(), len(names)), precision)
        x[:, [place for place, name in enumerate(names) if name not in self._known]] = np.nan
        places, done = [place for place, name in enumerate(names) if name in self._known], 0
        for number, span in self._parts_with(rows):
            block = x[done : (done := done + rows[span].sum())]
            for first in range(0, len(places), _COLUMNS_AT_ONCE):
                some = places[first : first + _COLUMNS_AT_ONCE]
                read = np.array(self._read(number, [names[place] for place in some]))
                with np.errstate(over="ignore"):
                    block[:, some] = read[:, rows[span]].T
        return x

    def filled(self, names: Sequence[str]) -> list[str]:
        """Those of ``names`` that have a value in some row."""
        empty = [name for name in names if name in self._known]
        for number in range(len(self._parts)):
            still = (np.isnan(self._read(number, [name])[0]).all() for name in empty)
            empty = [name for name, is_empty in zip(empty, still, strict=True) if is_empty]
        return [name for name in names if name in self._known and name not in empty]

    def groups_with_a_number(self, groups: Array, wanted: Array, names: Sequence[str]) -> Array:
        """For each group of the mask ``wanted``, whether any of its rows is finite in any of these columns.

        ``groups`` has each row's group number. Reading stops as soon as the answer is known.
        """
        found = np.zeros_like(wanted)
        for number, span in enumerate(self._parts):
            for name in (name for name in names if name in self._known):
                if not (wanted & ~found)[groups[span]].any():
                    break
                found[groups[span][np.isfinite(self._read(number, [name])[0])]] = True
        return found & wanted

    def equals(self, name: str, rows: Array, values: Array) -> bool:
        """Whether a column has ``values``, which has one for each row of the table, in the mask ``rows``."""
        return name in self._known and all(
            np.array_equal(self._read(number, [name])[0][rows[span]], values[span][rows[span]])
            for number, span in self._parts_with(rows)
        )


class FrameColumns(Columns):
    def __init__(self, table: pd.DataFrame) -> None:
        super().__init__(list(table.columns), [*range(0, len(table), _ROWS_AT_ONCE), len(table)])
        self._table = table

    def _read(self, part: int, names: Sequence[str]) -> list[Array]:
        return [self._table[name].iloc[self._parts[part]].to_numpy(dtype=float) for name in names]


class ParquetColumns(Columns):
    """A part is a row group. The file stays open, so all that is read comes from one version of it."""

    def __init__(self, path: Path) -> None:
        self._file = open_parquet(path)
        sizes = [self._file.metadata.row_group(n).num_rows for n in range(self._file.num_row_groups)]
        super().__init__(self._file.schema_arrow.names, [0, *accumulate(sizes)])

    def table(self, names: Collection[str]) -> pd.DataFrame:
        """Every row of those of ``names`` that it has, in their stored types."""
        read = self._file.read([name for name in self.names if name in names], use_threads=False)
        return read.to_pandas(use_threads=False)

    def _read(self, part: int, names: Sequence[str]) -> list[Array]:
        read = self._file.read_row_group(part, list(dict.fromkeys(names)), use_threads=False)
        return [read[name].cast("double", safe=False).to_numpy() for name in names]
