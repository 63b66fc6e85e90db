"""An experiment's rows, picked from the feature tables."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from apnealab.core.recording import Array
from apnealab.core.storage import text_to_hash
from apnealab.settings.extraction import CONTEXT_MARK

_ROWS_AT_ONCE = 20_000


def group_of(column: str) -> str:
    return column.partition(".")[0]


def direct_columns(columns: Sequence[str]) -> Array:
    """A mask of the features that describe their own row, and not its neighbours."""
    direct = np.array([CONTEXT_MARK not in column for column in columns], bool)
    return direct if direct.any() else ~direct


def has_signal(x: Array, direct: Array) -> Array:
    parts = np.array_split(x, len(x) // _ROWS_AT_ONCE + 1)
    return np.concatenate([(np.isfinite(part) & direct).any(axis=1) for part in parts])


@dataclass(frozen=True, eq=False)
class Dataset:
    #: ``recording``, ``subject``, the night's ``ahi``, ``onset_s`` for windows, and ``site`` if asked for.
    rows: pd.DataFrame
    x: Array
    #: Class numbers, or the values to estimate.
    y: Array
    columns: tuple[str, ...]
    #: The names of the classes. A regression has none.
    classes: tuple[str, ...]
    #: The target is the AHI, or the windows that add up to it, and not a target of the user's own.
    of_ahi: bool = True
    #: The ``rows`` and ``x`` of these recordings' windows that have no label. They are never learnt from or
    #: scored, but they are predicted and smoothed with the rest, as they would be in a new night.
    unlabelled: tuple[pd.DataFrame, Array] | None = None
    #: Where the rows are moments: the reference's events, by ``recording``, ``onset_s``, ``duration_s``,
    #: ``kind``.
    events: pd.DataFrame | None = None

    @property
    def n_classes(self) -> int:
        return len(self.classes)

    @property
    def level(self) -> str:
        if self.events is not None:
            return "event"
        return "window" if "onset_s" in self.rows else "night"

    @property
    def subjects(self) -> Array:
        """Each name is held once, and not for every row."""
        numbers, names = pd.factorize(self.rows["subject"])
        return names.to_numpy(dtype=object)[numbers]

    @cached_property
    def subject_numbers(self) -> Array:
        """From 0, in the order of the names. Rows that name no subject count as one each."""
        if "subject" not in self.rows:
            return np.arange(len(self.y))
        return pd.factorize(self.rows["subject"], sort=True)[0]

    @cached_property
    def with_signal(self) -> Array:
        return has_signal(self.x, direct_columns(self.columns))

    @cached_property
    def windows(self) -> pd.DataFrame:
        """All that is predicted: ``rows``, followed by the unlabelled windows."""
        return pd.concat([self.rows, self.unlabelled[0]], ignore_index=True) if self.unlabelled else self.rows

    def features(self, which: Array | None = None) -> Array:
        """The ``x`` of ``windows``, or of those that a mask or ascending positions pick."""
        if not self.unlabelled:
            return self.x if which is None else self.x[which]
        if which is None:
            return np.concatenate([self.x, self.unlabelled[1]])
        index, n_rows = np.flatnonzero(which) if which.dtype == bool else which, len(self.x)
        return np.concatenate(
            [self.x[index[index < n_rows]], self.unlabelled[1][index[index >= n_rows] - n_rows]]
        )

    def spread(self, by_row: Array) -> Array:
        """A value for each of ``windows``. An unlabelled one takes that of its recording's first row."""
        return np.concatenate([by_row, by_row[self._first_rows]]) if self.unlabelled else by_row

    @cached_property
    def _first_rows(self) -> Array:
        first = self.rows["recording"].reset_index(drop=True).drop_duplicates()
        return first.index.to_numpy()[
            pd.Index(first).get_indexer(self.windows["recording"][len(self.rows) :])
        ]

    @cached_property
    def windows_with_signal(self) -> Array:
        if not self.unlabelled:
            return self.with_signal
        return np.concatenate(
            [self.with_signal, has_signal(self.unlabelled[1], direct_columns(self.columns))]
        )

    def where(self, keep: Array) -> Dataset:
        rows, others, unlabelled = self.rows[keep].reset_index(drop=True), self.unlabelled, None
        if others and (theirs := keep[self._first_rows]).any():
            unlabelled = others[0][theirs].reset_index(drop=True), others[1][theirs]
        return replace(self, rows=rows, x=self.x[keep], y=self.y[keep], unlabelled=unlabelled)

    def digest(self, labelled_only: bool = False) -> str:
        """Runs of formats 1 and 2 hashed the labelled rows only."""
        digest = hashlib.sha256(repr((self.columns, self.classes, text_to_hash(self.rows))).encode())
        arrays = [self.x, self.y]
        if self.events is not None:
            digest.update(text_to_hash(self.events).encode())
        if self.unlabelled and not labelled_only:
            digest.update(text_to_hash(self.unlabelled[0]).encode())
            arrays.append(self.unlabelled[1])
        for values in arrays:
            digest.update(np.ascontiguousarray(values).data)
        return digest.hexdigest()[:16]
