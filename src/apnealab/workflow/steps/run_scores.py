"""The files of a run that follow from its predictions alone."""

from pathlib import Path

import pandas as pd

from apnealab.core.storage import write_csv, write_parquet
from apnealab.metrics.intervals import Scorer
from apnealab.models.datasets.targets import find_column, texts


def write_scores(
    folder: Path, scorer: Scorer, predictions: pd.DataFrame, nights: pd.DataFrame, subgroup: str | None
) -> dict[str, float]:
    """Returns the metrics. ``subgroup`` names a column of ``nights`` whose values are scored one by one."""
    write_parquet(folder / "predictions.parquet", predictions)
    if predictions.empty:
        write_csv(folder / "subjects.csv", predictions[["subject"]])
        return {}
    tables = {
        "confusion.csv": scorer.confusion(predictions),
        "subjects.csv": scorer.by_subject(predictions),
        "subgroups.csv": _by_subgroup(scorer, predictions, nights, subgroup),
    }
    write_tables(folder, tables)
    return scorer.summary(predictions)


def write_tables(folder: Path, tables: dict[str, pd.DataFrame]) -> None:
    """A table that does not apply is empty, and gets no file."""
    for name, table in tables.items():
        if len(table):
            write_csv(folder / name, table)


def _by_subgroup(
    scorer: Scorer, predictions: pd.DataFrame, nights: pd.DataFrame, subgroup: str | None
) -> pd.DataFrame:
    nights = nights.set_index("recording", drop=False)
    column = subgroup and find_column(nights, subgroup)
    groups = predictions.groupby(predictions["recording"].map(texts(nights[column]))) if column else ()
    return pd.DataFrame({"subgroup": name, **sizes(rows), **scorer.summary(rows)} for name, rows in groups)


def sizes(predictions: pd.DataFrame) -> dict[str, int]:
    return {
        "subjects": predictions["subject"].nunique(),
        "recordings": predictions["recording"].nunique(),
        "rows": len(predictions),
    }
