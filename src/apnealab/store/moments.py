"""A study's moments, read straight from the store of nights: a table that is too long to be written whole."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np
import pandas as pd

from apnealab.core.columns import Columns
from apnealab.core.recording import Array
from apnealab.core.storage import open_parquet
from apnealab.features.group import Group, lagged_columns
from apnealab.features.moments import with_lags
from apnealab.store.nights import BASE, MOMENTS, StoredNight
from apnealab.store.results import StudyResults


def stored_nights(results: StudyResults) -> dict[str, StoredNight]:
    """By recording. A pool's are its members', under the names that the pool gives them."""
    studies = {f"{name}/": StudyResults.of(name) for name in results.about.get("pool") or ()} or {"": results}
    return {
        prefix + item["recording"]: StoredNight.of(study, item["recording"])
        for prefix, study in studies.items()
        if (study.folder / "study.json").exists()
        for item in study.about["recordings"]
    }


class StoredMoments(Columns):
    """Of the nights whose events were scored one by one. A column is a trace at some lag."""

    def __init__(self, results: StudyResults, groups: Mapping[str, Group]) -> None:
        subjects = {item["recording"]: item["subject"] for item in results.about["recordings"]}
        nights = {
            name: night
            for name, night in stored_nights(results).items()
            if night.file(BASE, MOMENTS).exists()
        }
        labels = [night.table(BASE, MOMENTS) for night in nights.values()]
        tables = [
            table.assign(recording=name, subject=subjects[name])
            for name, table in zip(nights, labels, strict=True)
            if table is not None
        ]
        #: ``recording``, ``subject``, ``onset_s``, and ``event``, which is the label.
        self.rows = pd.concat(
            tables or [pd.DataFrame(columns=["recording", "subject", "onset_s", "event"])], ignore_index=True
        )
        self._nights, self._counts = list(nights.values()), [len(table) for table in tables]
        self._traces = lru_cache(maxsize=len(groups))(self._read_traces)
        files = [
            night.file(name, MOMENTS)
            for night in self._nights
            for name in groups
            if MOMENTS in night.parts[name]["files"]
        ]
        traces = {trace for file in files for trace in open_parquet(file).schema_arrow.names}
        super().__init__(lagged_columns(groups, traces), [0, *accumulate(self._counts)])

    def _read_traces(self, part: int, group: str) -> dict[str, Array]:
        table = self._nights[part].table(group, MOMENTS)
        return {} if table is None else {str(name): column.to_numpy() for name, column in table.items()}

    def _read(self, part: int, names: Sequence[str]) -> list[Array]:
        groups = {name.partition(".")[0] for name in names}
        traces = {name: trace for group in groups for name, trace in self._traces(part, group).items()}
        return list(with_lags(traces, names, self._counts[part]).T)

    def by_night(self, traces: Sequence[str]) -> pd.DataFrame:
        """Each recording's mean and standard deviation of these traces."""
        values = pd.DataFrame(self.values(np.ones(len(self.rows), bool), traces, np.float32))
        return values.groupby(self.rows["recording"]).agg(["mean", "std"])
