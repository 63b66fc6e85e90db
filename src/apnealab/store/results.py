"""Where a study's results are kept, and reading them back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apnealab.core.errors import InputError
from apnealab.core.storage import read_json, read_parquet

if TYPE_CHECKING:
    import pandas as pd

RESULTS = Path("results")
REPORTS = Path("reports")
TABLES = (
    "windows.parquet",
    "nights.parquet",
    "events.parquet",
    "detectors.csv",
    "detector_nights.csv",
    "study.json",
    ".work/signatures.json",
)
#: On the leaderboard, in place of the feature set of a fixed rule, which has no run. No set can have this
#: name.
UNTRAINED = "(detector)"
PRIMARY = "primary.json"
RUN_FILES = ("metrics.json", "predictions.parquet", "subjects.csv", "model/model.json", "model/arrays.npz")
_TEXT_COLUMNS = (
    "recording",
    "subject",
    "study",
    "experiment",
    "model",
    "other_model",
    "feature_set",
    "other_feature_set",
    "truth",
    "held_out_block",
    "subgroup",
    "comparator",
)


def _read_table(path: Path) -> pd.DataFrame:
    import pandas as pd

    if path.suffix == ".parquet":
        return read_parquet(path) if path.exists() else pd.DataFrame()
    if not path.exists() or not path.read_bytes().strip():
        return pd.DataFrame()
    table = pd.read_csv(path, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=[""])
    for column in table.columns.intersection(_TEXT_COLUMNS):
        # Undoes the guard against spreadsheet formulas.
        table[column] = table[column].str.replace(r"^'(?=[-=+@\t\r])", "", regex=True)
    return table


@dataclass(frozen=True)
class Run:
    """One model's results for one experiment and feature set."""

    folder: Path

    @property
    def files(self) -> list[Path]:
        """Those that every run has."""
        return [self.folder / name for name in RUN_FILES]

    @property
    def is_whole(self) -> bool:
        return all(file.exists() for file in self.files)

    @property
    def is_readable(self) -> bool:
        try:
            return "key" in self.about
        except (OSError, ValueError, KeyError, TypeError):
            return False

    @property
    def columns(self) -> list[str]:
        """The features that it learnt from. Format 1 lists them in the model alone."""
        model = self.folder / "model" / "model.json"
        return self.about.get("columns") or (read_json(model)["columns"] if model.exists() else [])

    @property
    def inputs(self) -> list[str]:
        """The features that its answers rest on. A pretrained model takes only some of its feature set's."""
        return self.about.get("inputs") or self.columns

    @cached_property
    def _stored(self) -> dict[str, Any]:
        return read_json(self.folder / "metrics.json")

    @property
    def about(self) -> dict[str, Any]:
        """What was run, on what data, and with which settings."""
        return self._stored["run"]

    @property
    def metrics(self) -> dict[str, float | None]:
        """None where a metric is undefined."""
        return {name: value for name, value in self._stored.items() if name != "run"}

    def table(self, name: str) -> pd.DataFrame:
        """Such as ``predictions.parquet`` or ``confusion.csv``. One that does not apply is empty."""
        return _read_table(self.folder / name)


@dataclass(frozen=True)
class StudyResults:
    """The folder ``results/<study>``."""

    folder: Path

    @classmethod
    def of(cls, study: str) -> StudyResults:
        return cls(RESULTS / study)

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def work(self) -> Path:
        """What the workflow's steps hand to each other. No later release need read it."""
        return self.folder / ".work"

    @cached_property
    def about(self) -> dict[str, Any]:
        """Who was included, the signals' quality, and all warnings."""
        if not (self.folder / "study.json").exists():
            raise InputError(f"{self.folder} holds no results. Run the workflow first.")
        return read_json(self.folder / "study.json")

    @property
    def primary_questions(self) -> list[dict[str, Any]]:
        """As declared, in order: the ``question`` in words, and whether that was ``after_results``."""
        return list(read_json(path)["declared"]) if (path := self.folder / PRIMARY).exists() else []

    def table(self, name: str) -> pd.DataFrame:
        """Such as ``nights.parquet`` or ``leaderboard.csv``. One that does not apply is empty."""
        return _read_table(self.folder / name)

    def run(self, experiment: str, feature_set: str, model: str, check: str | None = None) -> Run:
        """A run that was validated by subject, or else one of the ``checks``."""
        return Run(
            (self.folder / "checks" / check if check else self.folder) / experiment / feature_set / model
        )

    def stored_runs(self) -> list[Run]:
        """Every run and check in the folder, whether or not its data has changed since."""
        files = [
            *self.folder.glob("[!.]*/*/[!.]*/metrics.json"),
            *self.folder.glob("checks/*/*/*/[!.]*/metrics.json"),
        ]
        runs = [run for file in sorted(files) if (run := Run(file.parent)).is_readable]
        # A copy that someone keeps beside a run is not a second run.
        names = ("experiment", "feature_set", "model", "check")
        return [run for run in runs if run == self.run(*(run.about[name] for name in names))]

    def runs(self) -> list[Run]:
        """The leaderboard's runs, each experiment's primary or else its best first."""
        rows = self.table("leaderboard.csv").to_dict("records")
        order = list(dict.fromkeys(row["experiment"] for row in rows))
        rows.sort(
            key=lambda row: (order.index(row["experiment"]), not row.get("primary"), row.get("rank", 0))
        )
        rows = [row for row in rows if row["feature_set"] != UNTRAINED]
        return [self.run(row["experiment"], row["feature_set"], row["model"]) for row in rows]

    def checks(self) -> list[Run]:
        """The leakage audit, the declared split and the transfers from other studies."""
        rows = self.table("checks.csv").to_dict("records")
        return [self.run(row["experiment"], row["feature_set"], row["model"], row["check"]) for row in rows]
