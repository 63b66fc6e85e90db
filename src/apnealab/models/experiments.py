"""What each experiment predicts, and whether a study's labels allow it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from apnealab.models.dataset import Dataset, has_signal, own_columns
from apnealab.recording import Array
from apnealab.settings.project import MIN_SUBJECTS
from apnealab.severity import SEVERITIES, exceeds, severity

#: Of two labels, one of these is the negative class.
_NEGATIVE_LABELS = ("normal", "healthy", "control", "negative", "none", "no", "false", "other", "0")


@dataclass(frozen=True, eq=False)
class Tables:
    """A study's features and labels."""

    windows: pd.DataFrame
    nights: pd.DataFrame
    ahi_boundary: str = "at_or_above"

    def source(self, experiment: str) -> pd.DataFrame:
        """A table of night features has no windows, so there the label stands for the night."""
        per_window = experiment == "apnea" or (experiment == "sound" and len(self.windows))
        return self.windows if per_window else self.nights

    def dataset(self, experiment: str, columns: Sequence[str], classes: Sequence[str] = ()) -> Dataset:
        """The labelled rows of the recordings that have any of ``columns``.

        A window without signal stays, so a dropout counts against the model and is not hidden from it.
        """
        table = self.source(experiment)
        y, classes = self._target(experiment, table, classes)
        x = table.reindex(columns=columns).to_numpy(dtype=float)
        keep = np.isfinite(y)
        if columns:
            sensed = table["recording"][has_signal(x, own_columns(columns))]
            keep &= table["recording"].isin(sensed).to_numpy()
        rows = table[["recording", "subject", *(["onset_s"] if table is self.windows else [])]][keep]
        ahi = self.nights.set_index("recording").reindex(columns=["ahi"])["ahi"]
        rows = rows.assign(ahi=rows["recording"].map(ahi).astype(float)).reset_index(drop=True)
        return Dataset(rows, x[keep], y[keep].astype(int if classes else float), tuple(columns), classes)

    def _target(
        self, experiment: str, table: pd.DataFrame, classes: Sequence[str]
    ) -> tuple[Array, tuple[str, ...]]:
        column = {"apnea": "apnea", "sound": "sound" if table is self.windows else "label"}
        given = table.reindex(columns=[column.get(experiment, "ahi")]).iloc[:, 0]
        if experiment == "sound":
            names = given.astype(object).map(str, na_action="ignore")
            found = sorted(set(names.dropna()), key=lambda name: (name.lower() not in _NEGATIVE_LABELS, name))
            numbers = {name: number for number, name in enumerate(classes or found)}
            return names.map(numbers).to_numpy(dtype=float), tuple(numbers)
        values = given.to_numpy(dtype=float, na_value=np.nan)
        if experiment == "apnea":
            return values, ("normal", "apnea")
        if experiment == "ahi":
            return values, ()
        if experiment == "severity":
            return np.where(np.isnan(values), np.nan, severity(values, self.ahi_boundary)), SEVERITIES
        bound = int(experiment.removeprefix("ahi"))
        signs = ("≤", ">") if self.ahi_boundary == "above" else ("<", "≥")
        positive = np.where(np.isnan(values), np.nan, exceeds(values, bound, self.ahi_boundary))
        return positive, tuple(f"AHI {sign} {bound}" for sign in signs)


def obstacle(data: Dataset) -> str | None:
    """Why these rows cannot be validated by subject, if they cannot."""
    n_subjects = len(set(data.subjects))
    if not n_subjects:
        return "no recording has its labels"
    if n_subjects < MIN_SUBJECTS:
        return f"it has {n_subjects} labelled subject(s), and leaving one out needs at least {MIN_SUBJECTS}"
    if len(np.unique(data.y)) == 1:
        only = f'one class, "{data.classes[data.y[0]]}"' if data.classes else f"one value, {data.y[0]:g}"
        return f"every {data.level} has {only}"
    return None
