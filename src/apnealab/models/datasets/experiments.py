"""What each experiment predicts, and whether a study's labels allow it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from apnealab.core.columns import Columns, FrameColumns
from apnealab.core.recording import EVENT_CLASSES, RESPIRATORY_KINDS, Array
from apnealab.core.severity import SEVERITIES, exceeds, severity
from apnealab.models.datasets.dataset import Dataset, direct_columns
from apnealab.models.datasets.targets import column_values, event_classes, find_column, made_from, texts
from apnealab.models.families import HUGE_ROWS
from apnealab.settings.extraction import CONTEXT_MARK
from apnealab.settings.project import MIN_SUBJECTS
from apnealab.settings.targets import EVENTS, Target, cut_off
from apnealab.store.moments import StoredMoments

_EVENT_COLUMNS = ["recording", "onset_s", "duration_s", "kind"]
#: Of two labels, one of these is the negative class.
_NEGATIVE_LABELS = ("normal", "healthy", "control", "negative", "none", "no", "false", "other", "0")


@dataclass(frozen=True, eq=False)
class Tables:
    """A study's features and labels."""

    #: With ``stored``, only the names, onsets and labels.
    windows: pd.DataFrame
    nights: pd.DataFrame
    ahi_boundary: str = "at_or_above"
    #: The user's own, by the experiment's name.
    targets: Mapping[str, Target] = field(default_factory=dict)
    #: The column of ``nights`` that says where each was recorded, if sites are to be kept apart.
    site: str | None = None
    #: The reference events that count, the recordings that were scored by events, and the windows' length.
    scoring: Callable[[], tuple[pd.DataFrame, Collection[str], float]] | None = None
    #: Where the features of ``windows`` are read from when they are needed, row for row.
    stored: Columns | None = None
    #: Reads the rows from which events are learnt, when they are first needed.
    moments: Callable[[], StoredMoments] | None = None

    def learns_events(self, experiment: str) -> bool:
        return experiment == EVENTS and experiment not in self.targets

    def source(self, experiment: str) -> pd.DataFrame:
        """A table of night features has no windows, so there the label stands for the night."""
        if target := self.targets.get(experiment):
            return self.windows if target.per_window else self.nights
        if self.learns_events(experiment) and self.moments:
            return self.moments().rows
        per_window = experiment == "apnea" or (experiment == "sound" and len(self.windows))
        return self.windows if per_window else self.nights

    def columns_of(self, table: pd.DataFrame) -> Columns:
        """The features of a table that ``source`` gave."""
        if self.moments and table is not self.windows and table is not self.nights:
            return self.moments()
        return self.stored if self.stored and table is self.windows else FrameColumns(table)

    def present(self, table: pd.DataFrame) -> list[str]:
        """The features of ``windows`` or of ``nights`` that have any value."""
        features = self.columns_of(table)
        return features.filled([name for name in features.names if "." in name])

    def usable(self, experiment: str, columns: Sequence[str]) -> list[str]:
        """``columns`` without the target's own, those worked out from it, and any copy of it."""
        target = self.targets.get(experiment)
        if not (target and target.column and (column := find_column(self.nights, target.column))):
            return list(columns)
        table, taken = self.source(experiment), made_from(column, columns)
        values = pd.to_numeric(self._of_nights(column, table), errors="coerce").to_numpy(dtype=float)
        known, features = np.isfinite(values), self.columns_of(table)
        copies = {name for name in columns if known.any() and features.equals(name, known, values)}
        return [c for c in columns if c not in taken and c.partition(CONTEXT_MARK)[0] not in copies]

    def dataset(self, experiment: str, columns: Sequence[str], classes: Sequence[str] = ()) -> Dataset:
        """The labelled rows of the recordings that have any of ``columns``.

        A window without signal stays, so a dropout counts against the model and is not hidden from it.
        """
        table, target = self.source(experiment), self.targets.get(experiment)
        y, classes = self._target(experiment, table, classes)
        keep, features = np.isfinite(y), self.columns_of(table)
        night, names = pd.factorize(table["recording"])
        taken = np.bincount(night[keep], minlength=len(names)) > 0
        if columns:
            direct = [
                name for name, is_direct in zip(columns, direct_columns(columns), strict=True) if is_direct
            ]
            taken = features.groups_with_a_number(night, taken, direct)
        keep &= taken[night]
        # Only moments and yes/no windows are smoothed and added up to an AHI, so only they need their
        # neighbours.
        others = ~keep & taken[night]
        # Single precision halves the memory of a huge table.
        of_events = self.learns_events(experiment)
        precision = np.float32 if len(table) > HUGE_ROWS or of_events else float
        needed = (of_events or (table is self.windows and len(classes) == 2)) and columns and others.any()
        return Dataset(
            self._rows(table, keep),
            features.values(keep, columns, precision),
            y[keep].astype(int if classes else float),
            tuple(columns),
            classes,
            not target or bool(target.ahi),
            (self._rows(table, others), features.values(others, columns, precision)) if needed else None,
            self._scored_events(names[taken]) if of_events else None,
        )

    def _scored_events(self, recordings: Collection[str]) -> pd.DataFrame:
        events = self.scoring()[0] if self.scoring else pd.DataFrame(columns=_EVENT_COLUMNS)
        wanted = events["kind"].isin(RESPIRATORY_KINDS) & events["recording"].isin(recordings)
        return events[wanted][_EVENT_COLUMNS].reset_index(drop=True)

    def _rows(self, table: pd.DataFrame, keep: Array) -> pd.DataFrame:
        rows = table[["recording", "subject", *([] if table is self.nights else ["onset_s"])]][keep]
        rows = rows.assign(ahi=self._of_nights("ahi", rows).astype(float)).reset_index(drop=True)
        if self.site:
            rows["site"] = texts(self._of_nights(self.site, rows))
        return rows

    def _of_nights(self, column: str, table: pd.DataFrame) -> pd.Series:
        by_recording = self.nights.set_index("recording", drop=False).reindex(columns=[column])[column]
        return table["recording"].map(by_recording)

    def _target(
        self, experiment: str, table: pd.DataFrame, classes: Sequence[str]
    ) -> tuple[Array, tuple[str, ...]]:
        target = self.targets.get(experiment)
        if target and not target.ahi:
            return self._user_target(target, table, classes)
        if self.learns_events(experiment):
            return table.reindex(columns=["event"])["event"].to_numpy(float), EVENT_CLASSES
        column = {"apnea": "apnea", "sound": "sound" if table is self.windows else "label"}
        given = table.reindex(columns=[column.get(experiment, "ahi")]).iloc[:, 0]
        if experiment == "sound":
            return _numbered(given.astype(object).map(str, na_action="ignore"), classes)
        values = given.to_numpy(dtype=float, na_value=np.nan)
        if experiment == "apnea":
            return values, ("normal", "apnea")
        if experiment == "ahi":
            return values, ()
        if experiment == "severity":
            return np.where(np.isnan(values), np.nan, severity(values, self.ahi_boundary)), SEVERITIES
        bound = (target.ahi if target else cut_off(experiment)) or 0
        signs = ("≤", ">") if self.ahi_boundary == "above" else ("<", "≥")
        positive = np.where(np.isnan(values), np.nan, exceeds(values, bound, self.ahi_boundary))
        return positive, tuple(f"AHI {sign} {bound:g}" for sign in signs)

    def _user_target(
        self, target: Target, table: pd.DataFrame, classes: Sequence[str]
    ) -> tuple[Array, tuple[str, ...]]:
        if not target.column and self.scoring:
            return event_classes(table, *self.scoring(), target)
        if not (target.column and (column := find_column(self.nights, target.column))):
            return np.full(len(table), np.nan), ()
        values = column_values(self.nights[column], target)
        by_row = table["recording"].map(values.set_axis(self.nights["recording"]))
        return (by_row.to_numpy(dtype=float), ()) if values.dtype == float else _numbered(by_row, classes)


def _numbered(names: pd.Series, classes: Sequence[str]) -> tuple[Array, tuple[str, ...]]:
    found = sorted(set(names.dropna()), key=lambda name: (name.lower() not in _NEGATIVE_LABELS, name))
    numbers = {name: number for number, name in enumerate(classes or found)}
    return names.map(numbers).to_numpy(dtype=float), tuple(numbers)


def obstacle(data: Dataset) -> str | None:
    """Why these rows cannot be validated by subject, if they cannot."""
    n_subjects = data.rows["subject"].nunique()
    if not n_subjects:
        if data.level == "event":
            return (
                "no recording has its events scored one by one: scoring by whole minutes or epochs holds none"
            )
        return "no recording has its labels"
    if n_subjects < MIN_SUBJECTS:
        return f"it has {n_subjects} labelled subject(s), and leaving one out needs at least {MIN_SUBJECTS}"
    if len(np.unique(data.y)) == 1:
        only = f'one class, "{data.classes[data.y[0]]}"' if data.classes else f"one value, {data.y[0]:g}"
        return f"every {data.level} has {only}"
    return None
