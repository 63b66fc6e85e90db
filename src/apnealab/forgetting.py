"""Finding all that a project has made from some recordings, and removing it.

Every model, score and figure of a study depends on each of its nights. So a study loses everything but the
other nights' cached features, and no file is edited to take a night out of it.
"""

import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from apnealab.core.errors import InputError
from apnealab.core.fingerprints import digest
from apnealab.core.storage import read_json
from apnealab.io.studies import forgotten
from apnealab.io.studies.sheet import SIGNAL_COLUMNS, Row, scan_sheet
from apnealab.models.shipped import STUDIES as SHIPPED_STUDIES
from apnealab.settings.base import suggestion
from apnealab.settings.project import Settings
from apnealab.store.nights import night_folder
from apnealab.store.results import REPORTS, RESULTS, StudyResults
from apnealab.tracking.erasing import Erasure, artifact_folders, logged_studies, plan_erasure
from apnealab.tracking.local_state import ARTIFACTS

_SNAKEMAKE = Path(".snakemake")
#: Software environments, and locks that are in use.
_SPARED = ("conda", "conda-archive", "singularity", "locks", "lock")
_RANKINGS = (
    "leaderboard.csv",
    "comparisons.csv",
    "comparators.csv",
    "checks.csv",
    "confounders.csv",
    "learning_curves.csv",
)


@dataclass(frozen=True)
class _Study:
    """What the project knows of a study, from its results and from its runs in MLflow, however old."""

    name: str
    settings: Settings

    @property
    def results(self) -> StudyResults:
        return StudyResults.of(self.name)

    @cached_property
    def about(self) -> dict[str, Any]:
        return _json(self.results.folder / "study.json")

    @cached_property
    def sheet(self) -> str:
        earlier = [one.sheet for one in forgotten.listed() if one.study == self.name and one.sheet]
        listed = self.settings.studies.get(self.name)
        return self.about.get("sheet") or (earlier[-1] if earlier else listed and listed.sheet) or ""

    @cached_property
    def rows(self) -> Sequence[Row]:
        with suppress(InputError):
            return scan_sheet(Path(self.sheet), self.settings)[0].rows if self.sheet else ()
        return ()

    @cached_property
    def subjects(self) -> dict[str, str]:
        """By recording, of the last run and of the sheet."""
        last = {item["recording"]: item["subject"] for item in self.about.get("recordings", ())}
        return last | {row.recording: row.subject for row in self.rows}

    def _tables(self, *names: str) -> Iterator[Any]:
        for folder in (self.results.folder, *artifact_folders(self.name)):
            for path in (path for name in names for path in folder.rglob(name)):
                with suppress(OSError, ValueError):
                    yield StudyResults(path.parent).table(path.name)

    @cached_property
    def recordings(self) -> set[str]:
        tables = self._tables("nights.parquet", "predictions.parquet", "nights.csv")
        found = {name for table in tables if "recording" in table for name in table["recording"].unique()}
        return {*found, *self.subjects, *(file["recording"] for file in self.raw_files)} - {""}

    @cached_property
    def raw_files(self) -> list[dict[str, str]]:
        """The run of a pool or a transfer also lists those of other studies."""
        rows = (row for table in self._tables("raw_files.csv") for row in table.fillna("").to_dict("records"))
        return list({str(row): row for row in rows if row.get("study", self.name) == self.name}.values())

    def signals(self) -> set[tuple[str, str]]:
        """Each recording with the hash of each of its signal files."""
        files = (file for file in self.raw_files if file.get("column") in SIGNAL_COLUMNS)
        return {(file["recording"], file["sha256"]) for file in files if file.get("sha256")}

    def knows(self, recording: str) -> bool:
        return (
            recording in self.recordings
            or night_folder(self.results, recording).exists()
            or digest(recording) in forgotten.in_study(self.name)
            or self.mentions([f'recording "{recording}"'])
        )

    def mentions(self, texts: Collection[str]) -> bool:
        """In a log or a warning."""
        folder = self.results.folder
        files = [*folder.glob("logs/**/*.log"), *folder.glob(".work/*.txt"), *folder.glob(".work/*.json")]
        return any(text.encode() in file.read_bytes() for file in files for text in texts)

    def bookkeeping(self) -> list[Path]:
        return [path for path in self.results.work.glob("*") if path.name != "nights"]


@dataclass(frozen=True)
class Forgetting:
    #: By study that has one of the nights: their names in it. A pool has them under its members' names.
    nights: Mapping[str, Collection[str]]
    #: By other study: its runs that learnt from one of those studies.
    runs: Mapping[str, Sequence[Path]]
    erasure: Erasure
    paths: Sequence[Path]
    listed: Sequence[forgotten.Forgotten]
    #: What else the user must see to in this project.
    warnings: Sequence[str]

    def carry_out(self) -> None:
        """If it is interrupted, the same command finishes it."""
        forgotten.add(self.listed)
        self.erasure.erase_rows()
        for path in self.paths:
            try:
                shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink(
                    missing_ok=True
                )
            except OSError as error:
                raise InputError(
                    f"{error.filename or path} cannot be removed: {error.strerror}. Mend that, and give this "
                    "command again."
                ) from error


def plan_forgetting(study: str, recordings: Sequence[str], settings: Settings) -> Forgetting:
    """Changes nothing."""
    studies = {name: _Study(name, settings) for name in _study_names()}
    if study not in studies:
        raise InputError(
            f'This project has no results of a study "{study}". {suggestion(study, list(studies))}'
        )
    asked = studies[study]
    _require_recordings(asked, recordings)
    nights = _same_nights(asked, set(recordings), studies.values())
    listed = [
        forgotten.Forgotten.of(
            name,
            studies[name].sheet,
            one,
            (sha256 for night, sha256 in studies[name].signals() if night == one),
        )
        for name in nights
        for one in nights[name]
    ]
    pooled = {f"{name}/{recording}" for name in nights for recording in nights[name]}
    nights |= {name: found for name, other in studies.items() if (found := pooled & other.recordings)}

    runs = {name: _runs_from(nights, other.results) for name, other in studies.items() if name not in nights}
    runs = {name: found for name, found in runs.items() if found or studies[name].mentions(pooled)}
    abouts = [_json(run / "metrics.json").get("run", {}) for found in runs.values() for run in found]
    models = [folder.name for folder in Path(ARTIFACTS).glob("*/models/*") if _learnt_from(nights, folder)]
    erasure = plan_erasure(nights, {about["key"] for about in abouts if about}, models)

    # What shows which studies are concerned goes last, so that a second attempt finds the same ones.
    paths = [*_project_files(nights)]
    for name, folders in runs.items():
        folder = studies[name].results.folder
        paths += [*(folder / file for file in (*_RANKINGS, "logs")), *(REPORTS / name).glob("*")]
        # With their stamps, its other runs need not be trained again.
        paths += [*(path for path in studies[name].bookkeeping() if path.name != "stamps"), *folders]
    paths += erasure.paths
    for name in reversed(nights):
        paths += _files_of(studies[name], nights[name], asked)
    paths = [path for path in paths if path.exists() or path.is_symlink()]
    _spare_raw_files(paths, studies.values())
    warnings = [*_other_nights(asked, recordings), *_copied_starts(abouts), *_links(paths)]
    return Forgetting(nights, runs, erasure, paths, listed, warnings)


def _json(path: Path) -> dict[str, Any]:
    """A damaged file must not stand in the way."""
    with suppress(OSError, ValueError):
        return found if isinstance(found := read_json(path), dict) else {}
    return {}


def _study_names() -> list[str]:
    folders = [path.name for path in (*RESULTS.glob("[!.]*"), *REPORTS.glob("[!.]*")) if path.is_dir()]
    runs = (_json(file).get("run", {}) for file in Path(ARTIFACTS).glob("*/*/artifacts/metrics.json"))
    logged = {*logged_studies(), *(run["study"] for run in runs if "study" in run)}
    # A name from MLflow becomes a path, and anyone can edit a tag.
    logged = {name for name in logged if name and Path(name).name == name and name[0] != "."}
    return sorted({*folders, *logged, *(one.study for one in forgotten.listed())})


def _require_recordings(study: _Study, recordings: Sequence[str]) -> None:
    """To report success for a mistyped name would leave the real night in place."""
    if members := study.about.get("pool"):
        raise InputError(
            f"{study.name} is a pool. Name the study that the night is from, {' or '.join(members)}, and the "
            "pool is cleared with it."
        )
    for name in (name for name in recordings if not study.knows(name)):
        if theirs := [recording for recording, subject in study.subjects.items() if subject == name]:
            raise InputError(f'"{name}" is a subject. Name their recordings: {", ".join(theirs)}.')
        raise InputError(
            f'{study.name} has no recording "{name}", and nothing was removed. '
            f"{suggestion(name, sorted(study.recordings))}"
        )


def _same_nights(asked: _Study, recordings: set[str], studies: Collection[_Study]) -> dict[str, set[str]]:
    """Another study may read the same sheet, or have the same files under another name."""
    hashes = {code for recording, code in asked.signals() if recording in recordings}
    nights = {asked.name: recordings}
    for other in (study for study in studies if study is not asked):
        found = {recording for recording, code in other.signals() if code in hashes}
        if found := found | (recordings if forgotten.same_sheet(other.sheet, asked.sheet) else set()):
            nights[other.name] = found
    return nights


def _learnt_from(studies: Collection[str], folder: Path) -> bool:
    """A transfer keeps a copy of the other study's model, and a pretrained model one of its start."""
    return any(_json(file).get("study") in studies for file in folder.rglob("model.json"))


def _runs_from(studies: Collection[str], results: StudyResults) -> list[Path]:
    folders = [*results.folder.glob("[!.]*/*/*/model"), *results.folder.glob("checks/*/*/*/*/model")]
    return sorted(folder.parent for folder in folders if _learnt_from(studies, folder))


def _project_files(studies: Collection[str]) -> Iterator[Path]:
    """Logs and caches of all studies together. The next run makes again those that it needs."""
    for folder in (_SNAKEMAKE, _SNAKEMAKE / "apnealab", RESULTS / ".work"):
        yield from (path for path in folder.glob("*") if path.name not in (*_SPARED, "apnealab"))
    yield REPORTS / "index.html"
    if set(studies) & set(SHIPPED_STUDIES):
        yield RESULTS / "shipped_models"


def _files_of(study: _Study, recordings: Collection[str], asked: _Study) -> Iterator[Path]:
    results = study.results
    cached = set(results.work.glob("nights/[!.]*"))
    if study.subjects:
        # A folder that is no listed night's may be that of this night, under an earlier name.
        cached &= {night_folder(results, name) for name in study.subjects}
    if study is not asked and not forgotten.same_sheet(study.sheet, asked.sheet):
        # Its link to these nights is about to go, so a night that is forgotten next could not be found in it.
        cached.clear()
    kept = cached - {night_folder(results, name) for name in recordings}
    yield from (path for path in results.work.glob("nights/*") if path not in kept)
    yield from (*study.bookkeeping(), *(REPORTS / study.name).glob("*"))
    inside = [path for path in results.folder.glob("*") if path != results.work]
    yield from sorted(inside, key=lambda path: path.name in ("study.json", "raw_files.csv"))


def _spare_raw_files(paths: Sequence[Path], studies: Collection[_Study]) -> None:
    doomed = {path.parent.resolve() / path.name for path in paths}
    for study in studies:
        in_sheet = (file for row in study.rows for files in row.files.values() for file in files)
        for name in filter(None, {study.sheet, *in_sheet, *(file.get("path") for file in study.raw_files)}):
            raw = Path(name).resolve()
            if doomed.intersection([raw, *raw.parents]) and raw.exists():
                raise InputError(
                    f"{name} is a raw file of {study.name}, and lies among the results that would go. Move "
                    "it elsewhere first. Nothing was removed."
                )


def _other_nights(study: _Study, recordings: Collection[str]) -> Iterator[str]:
    people = {study.subjects.get(name) for name in recordings}
    if left := [name for name, who in study.subjects.items() if who in people and name not in recordings]:
        yield f"Other recordings of the same subject, which you did not name: {', '.join(left)}."


def _copied_starts(abouts: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    starts = {about["settings"]["tuning"].get("start") for about in abouts if about}
    for start in sorted(filter(None, starts)):
        if not Path(start).resolve().is_relative_to(RESULTS.resolve()):
            yield f"{start}, which learnt from the study. Delete it, or `pretrained` starts from it again."


def _links(paths: Sequence[Path]) -> Iterator[str]:
    for path in paths:
        for link in (one for one in (path, *path.rglob("*")) if one.is_symlink()):
            yield f"{link.resolve()}, since {link} is only a link to it."
