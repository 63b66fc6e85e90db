"""A study's tables, read back for the steps that learn from them."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache

import pandas as pd

from apnealab.core.columns import ParquetColumns
from apnealab.core.fingerprints import digest
from apnealab.features import GROUPS
from apnealab.models.datasets.dataset import Dataset, group_of
from apnealab.models.datasets.experiments import Tables
from apnealab.models.datasets.targets import find_column, texts
from apnealab.settings.targets import Target
from apnealab.store.moments import StoredMoments
from apnealab.store.results import StudyResults
from apnealab.workflow.steps.specs import Task

_LABELS = ("recording", "subject", "onset_s", "apnea", "sound")


def load_tables(
    results: StudyResults, ahi_boundary: str, targets: Mapping[str, Target], site: str | None
) -> Tables:
    """The windows' features stay on disk until a dataset asks for them."""

    @cache
    def scoring() -> tuple[pd.DataFrame, Collection[str], float]:
        events = results.table("events.parquet").reindex(columns=[*_LABELS[:3], *_EVENT_COLUMNS])
        scored = {item["recording"] for item in results.about["recordings"] if item["reference"]}
        return events[events["counted"] == 1], scored, results.about["extraction"]["window_s"]

    stored, nights = ParquetColumns(results.folder / "windows.parquet"), results.table("nights.parquet")
    moments = cache(lambda: StoredMoments(results, GROUPS))
    return Tables(stored.table(_LABELS), nights, ahi_boundary, targets, site, scoring, stored, moments)


_EVENT_COLUMNS = ("duration_s", "kind", "subtype", "counted")


def tables_for(results: StudyResults, task: Task) -> Tables:
    targets = {task.experiment: task.target} if task.target else {}
    return load_tables(results, task.ahi_boundary, targets, task.site)


def dataset_of(tables: Tables, task: Task) -> Dataset:
    return tables.dataset(task.experiment, task.columns, task.classes)


def column_hash(nights: pd.DataFrame, name: str) -> str | None:
    """Of a sheet column's values by recording, if the study has that column."""
    nights = nights.set_index("recording", drop=False)
    column = find_column(nights, name)
    return digest(texts(nights[column]).dropna().to_dict()) if column else None


def hash_without(
    groups: Collection[str], results: StudyResults, tables: Tables, experiment: str, columns: Sequence[str]
) -> str:
    """What stands for a run's data while its plugins are not loaded: the rest of it, and the raw files."""
    rest = tables.dataset(experiment, [column for column in columns if group_of(column) not in groups])
    return digest(rest.digest(labelled_only=True), results.about["sources"], results.about["extraction"])
