"""One night, from its files to its features, events, estimate and report."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from apnealab.core.errors import InputError
from apnealab.core.storage import atomic, csv_text, write_csv, write_json, write_text
from apnealab.extraction import Extraction, extract_groups
from apnealab.extraction.plugins import all_groups
from apnealab.features.group import Group
from apnealab.features.samples import sample_groups
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.simulator import is_simulated
from apnealab.io.studies.sheet import FILE_COLUMNS, SIGNAL_COLUMNS, Row
from apnealab.models.datasets.dataset import group_of
from apnealab.reports.night import render_night, summarise
from apnealab.screening import events_edf
from apnealab.screening.estimate import Estimate
from apnealab.screening.own_model import OwnModel
from apnealab.screening.screened_night import ScreenedNight
from apnealab.screening.shipped_model import apply_shipped
from apnealab.settings import load_settings
from apnealab.settings.base import suggestion
from apnealab.settings.project import Settings

Files = Mapping[str, str | Path | Iterable[str | Path]]

OUTPUTS = ("night.json", "events.csv", "windows.csv", "report.html")
_NO_MODEL = "none"


@dataclass(frozen=True, eq=False)
class Screening:
    """The contents of ``night.json``, ``events.csv`` and ``windows.csv``, and a few lines for a terminal."""

    night: dict[str, Any]
    events: pd.DataFrame
    windows: pd.DataFrame
    summary: str


@dataclass(frozen=True, eq=False)
class Screener:
    """The settings and the model, loaded once for any number of nights."""

    settings: Settings
    groups: Mapping[str, Group]
    user_model: OwnModel | None
    #: No model is applied, not even a shipped one.
    turned_off: bool

    @classmethod
    def load(cls, model: str | Path | None, settings: Settings, given: Collection[str]) -> Screener:
        """``given`` names the features that the sheet supplies."""
        groups = all_groups(settings.plugins)
        turned_off = isinstance(model, str) and model.lower() == _NO_MODEL
        user_model = (
            OwnModel.load(local_folder(model), settings, groups, given) if model and not turned_off else None
        )
        if user_model:
            samples = sample_groups(set(map(group_of, user_model.saved.columns)))
            groups, user_model = (
                groups | samples,
                replace(user_model, groups={**user_model.groups, **samples}),
            )
        return cls(settings, groups, user_model, turned_off)

    def screen(
        self,
        row: Row,
        out: Path | None,
        progress: Callable[[float], None] | None = None,
        back: str | None = None,
    ) -> Screening:
        """``back`` is the report's link to the page that lists this night."""
        settings, groups, user_model = self.settings, self.groups, self.user_model
        recording = load_recording(row, settings)
        recording = replace(recording, warnings=(*row.doubts, *recording.warnings))
        if recording.duration_s <= 0:
            flags = ", ".join(f"--{column}" for column in SIGNAL_COLUMNS)
            raise InputError(f'"{row.recording}" has no signal to screen. Give at least one of {flags}.')
        if user_model:
            user_model.require_sensors(recording)
        # Only the user's own settings may name code to run.
        extraction = user_model.saved.extraction if user_model else settings.extraction()
        extraction = extraction.model_copy(update={"plugins": settings.plugins})
        found = extract_groups(
            recording,
            extraction,
            groups,
            progress,
            with_moments=bool(user_model and user_model.facts.finds_events),
        )
        with_sheet = replace(found, night={**found.night, **row.features})
        if user_model:
            estimate = user_model.apply(recording, with_sheet)
        elif self.turned_off:
            estimate = Estimate(reason="No model was asked for.")
        else:
            estimate = apply_shipped(recording, found)
        writes_edf = out is not None and events_edf.is_replaceable(out / events_edf.NAME, paths_of(row))
        if out is not None and not writes_edf and "aasm" in found.events:
            kept = (
                f'"{out / events_edf.NAME}" was kept, since it was edited, is not ours, or is an input. '
                "The events that this run counted are in events.csv."
            )
            recording = replace(recording, warnings=(*recording.warnings, kept))
        findings = ScreenedNight(
            recording, with_sheet, is_simulated(paths_of(row)), estimate, row.ahi, groups
        )

        predicted = [] if estimate.windows is None else [estimate.windows]
        windows = pd.concat([found.windows, *predicted], axis=1)
        result = Screening(findings.flat(), _events(found, estimate), windows, summarise(findings))
        if out is not None:
            _write(out, result, render_night(findings, back))
            if writes_edf:
                events_edf.replace_file(out / events_edf.NAME, _annotations(findings))
        return result


def screen(
    files: Files | Row,
    out: str | Path | None = None,
    *,
    model: str | Path | None = None,
    settings: Settings | None = None,
    progress: Callable[[float], None] | None = None,
) -> Screening:
    """Estimate one night's AHI, and analyse it with every method that its sensors allow.

    Args:
        files: Paths by sheet column, such as `{"audio": ["1.m4a", "2.m4a"], "oximetry": "spo2.csv"}`, or a
            row of a study sheet. Several files in one column are consecutive parts of the night.
        out: A folder for `report.html`, `night.json`, `events.csv`, `windows.csv` and, with airflow,
            `events.edf`. Without it nothing is written.
        model: A run's folder or an MLflow model URI, whose feature settings replace those of `settings`.
            The default is the shipped model that fits the night, and `"none"` applies no model.
        settings: From `load_settings`. The default is the working folder's `params.yaml`, if there is one.
        progress: Called with the share of the work that is done, from 0 to 1.

    Returns:
        The results. `night` is the contents of `night.json`, `events` and `windows` are the two tables, and
        `summary` is the text that the command prints.

    Raises:
        InputError: If a file cannot be read, or the model needs a sensor that the night lacks.
    """
    row = files if isinstance(files, Row) else _row_of(files)
    folder = None if out is None else Path(out)
    if folder:
        check_folder(folder, paths_of(row))
    return Screener.load(model, settings or load_settings(), row.features).screen(row, folder, progress)


def is_uri(model: str) -> bool:
    """A scheme of one letter is a Windows drive."""
    return bool(re.match(r"[\w+-]{2,}:/", model))


def local_folder(model: str | Path) -> Path:
    """The model's own folder, or a copy of the one that an MLflow URI names."""
    if isinstance(model, str) and is_uri(model):
        from apnealab.tracking import fetch_model

        return fetch_model(model)
    return Path(model)


def paths_of(row: Row) -> list[Path]:
    return [path for group in row.files.values() for path in group]


def _row_of(files: Files) -> Row:
    paths = {}
    for column, given in files.items():
        if column not in FILE_COLUMNS:
            raise InputError(f'"{column}" is not a kind of file. {suggestion(column, list(FILE_COLUMNS))}')
        if group := tuple(map(Path, [given] if isinstance(given, str | Path) else given)):
            paths[column] = group
    signals = [path.absolute() for column in SIGNAL_COLUMNS for path in paths.get(column, ())]
    if not signals:
        flags = ", ".join(f"--{column}" for column in SIGNAL_COLUMNS)
        raise InputError(f"There is no signal to screen. Give at least one of {flags}.")
    # Several files, or one that is named for its sensor, say less than their folder does.
    by_folder = len({path.stem for path in signals}) > 1 or signals[0].stem.lower() in SIGNAL_COLUMNS
    name = (signals[0].parent.name if by_folder else "") or signals[0].stem
    return Row(recording=name, subject=name, files=paths)


def check_folder(out: Path, inputs: Collection[Path], names: Collection[str] = OUTPUTS) -> None:
    """Refuse before the long work, and never write over an input, such as a night's own ``events.csv``."""
    existing = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(
            f"The results cannot go to {out}: {existing} is not a folder that can be written to."
        )
    targets = {(out / name).resolve() for name in names}
    taken = [path for path in inputs if path.resolve() in targets]
    if "events.csv" in names and (out / "events.csv").exists() and not _is_our_table(out / "events.csv"):
        taken.append(out / "events.csv")
    if taken:
        raise InputError(f"The results would replace {taken[0]}. Choose another folder with --out.")


def _is_our_table(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(9) == b"detector,"


def _events(found: Extraction, estimate: Estimate) -> pd.DataFrame:
    """The detectors' events, and then a model's, under its name."""
    of_model = {estimate.model.name: estimate.events} if estimate.model and estimate.events else {}
    return replace(found, events={**found.events, **of_model}).events_table()


def _annotations(findings: ScreenedNight) -> bytes | None:
    found = findings.extraction
    if "aasm" not in found.events:
        return None
    return events_edf.events_edf(findings.recording, found.events["aasm"], found.searched["aasm"])


def _write(out: Path, result: Screening, report: str) -> None:
    write_json(out / "night.json", result.night)
    write_csv(out / "events.csv", result.events)
    _write_windows(out / "windows.csv", result.windows)
    write_text(out / "report.html", report)


def _write_windows(path: Path, windows: pd.DataFrame) -> None:
    """Arrow writes numbers ten times as fast as pandas, which is a fifth of an oximeter night's time."""
    import pyarrow as pa
    from pyarrow import csv

    if any(dtype.kind not in "fi" for dtype in windows.dtypes):
        write_csv(path, windows)
        return
    with atomic(path) as scratch, scratch.open("wb") as file:
        file.write(csv_text(windows[:0]).encode())
        arrow = pa.table({name: pa.array(column) for name, column in windows.items()})
        csv.write_csv(arrow, file, csv.WriteOptions(include_header=False))
