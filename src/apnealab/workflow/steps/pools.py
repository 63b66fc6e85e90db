"""Several studies' tables as those of one."""

from collections import Counter

import pandas as pd

from apnealab.core.fingerprints import digest
from apnealab.core.storage import (
    read_json,
    read_parquet_in_parts,
    write_json,
    write_parquet,
    write_parquet_in_parts,
)
from apnealab.io.studies.duplicates import same_signals
from apnealab.store.results import StudyResults
from apnealab.workflow.steps.tables import write_detector_scores

_NAMES = ("recording", "subject")


def pool(study: str, members: list[str], simulated: bool) -> None:
    """Recordings and subjects get their study's name in front, and the nights a column ``study``."""
    results, parts = StudyResults.of(study), list(map(StudyResults.of, members))
    for name in ("windows.parquet", "events.parquet"):
        tables = (
            _renamed(part, some) for part in parts for some in read_parquet_in_parts(part.folder / name)
        )
        write_parquet_in_parts(results.folder / name, tables)
    write_parquet(results.folder / "nights.parquet", _stacked(parts, "nights.parquet"))
    write_detector_scores(results, _stacked(parts, "detector_nights.csv"), simulated)
    signatures = signatures_of(parts)
    write_json(results.work / "signatures.json", signatures)
    about = parts[0].about | {
        "study": study,
        "sheet": None,
        "pool": members,
        "sources": digest([part.about["sources"] for part in parts]),
        "simulated": simulated,
        "warnings": [
            *(f"{text} Take one of them out, or the scores are too high." for text in shared_signals(parts)),
            *shared_names(parts),
            *(f"{part.name}: {warning}" for part in parts for warning in part.about["warnings"]),
        ],
        "recordings": [
            item | {name: f"{part.name}/{item[name]}" for name in _NAMES}
            for part in parts
            for item in part.about["recordings"]
        ],
    }
    write_json(results.folder / "study.json", about)


def _renamed(part: StudyResults, table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**{column: f"{part.name}/" + table[column].astype("str") for column in _NAMES})


def _stacked(parts: list[StudyResults], name: str) -> pd.DataFrame:
    tables = [_renamed(part, part.table(name)) for part in parts]
    if name == "nights.parquet":
        # A copy makes one block of a table that would otherwise warn of its many.
        tables = [table.copy().assign(study=part.name) for part, table in zip(parts, tables, strict=True)]
    stacked = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    # One sheet may have numbers in a column where another has text.
    return stacked.astype({column: "str" for column in stacked if stacked[column].dtype == object})


def signatures_of(parts: list[StudyResults]) -> dict[str, dict[str, list[int]]]:
    return {
        f"{part.name}/{recording}": marks
        for part in parts
        for recording, marks in read_json(part.work / "signatures.json").items()
    }


def shared_signals(parts: list[StudyResults]) -> list[str]:
    return [
        f"{first} and {second} hold the same {sensor} signal."
        for (first, second), sensor in same_signals(signatures_of(parts)).items()
        if first.split("/")[0] != second.split("/")[0]
    ]


def shared_names(parts: list[StudyResults]) -> list[str]:
    homes = Counter(name for part in parts for name in {item["subject"] for item in part.about["recordings"]})
    count = sum(number > 1 for number in homes.values())
    warning = f"{count} subject name(s) are in more than one study. Check that they are different people."
    return [warning] if count else []
