"""A study sheet drafted from a folder: which files are one night, and whose."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import takewhile
from pathlib import Path
from typing import TypeVar

from apnealab.io.assembly.found_files import Found, has_scored_breathing, identify_files
from apnealab.io.assembly.night_names import (
    as_written,
    file_name,
    folder_names,
    names_a_person,
    recording_name,
    subject_name,
)
from apnealab.io.readers.parsing.source import simplified
from apnealab.io.studies.file_patterns import natural_key
from apnealab.io.studies.sheet import SIGNAL_COLUMNS
from apnealab.settings.reading import ReadingSettings

Words = tuple[str, ...]
Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Night:
    recording: str
    subject: str
    files: dict[str, list[Path]]


@dataclass
class Draft:
    nights: list[Night] = field(default_factory=list)
    #: Each file that is in no row, with the reason.
    unplaced: dict[Path, str] = field(default_factory=dict)


@dataclass
class _List:
    """A folder, as a list of files that are named by night."""

    folders: Words
    files: list[Found]
    names: set[Words]
    columns: set[str]

    def complements(self, other: _List) -> bool:
        if self.columns & other.columns or len(self.names & other.names) < 2:
            return False
        shared = len(set(self.folders) & set(other.folders))
        return shared >= max(len(self.folders), len(other.folders)) - 1


@dataclass
class _Group:
    """Files that belong together by their folder, name and date."""

    folders: Words
    words: Words
    night: date | None
    files: list[Found]

    @property
    def signals(self) -> list[Found]:
        return [file for file in self.files if file.column in SIGNAL_COLUMNS]


def draft_sheet(folder: Path, settings: ReadingSettings) -> Draft:
    found, unplaced = identify_files(folder, settings)
    draft, taken = Draft(unplaced=unplaced), Counter[str]()
    groups = [
        _Group(folders, words, night, together)
        for folders, files in _places(folder, found).items()
        for words, named in _by_name(folders, files)
        for night, together in _by_night(named, unplaced)
    ]
    nights = [group for group in groups if group.signals]
    _place_distant_scoring(
        [file for group in groups if not group.signals for file in group.files], nights, unplaced
    )
    shared = _shared_folders(nights)
    for group in nights:
        name = (
            recording_name(group.folders[shared:], group.words, group.night)
            or folder.resolve().name
            or "night"
        )
        name, subject = (as_written(text, group.files[0].path) for text in (name, subject_name(name)))
        taken[name.casefold()] += 1
        unique = name if taken[name.casefold()] == 1 else f"{name} ({taken[name.casefold()]})"
        files = _without_mere_notes(group.files, unplaced, settings)
        draft.nights.append(Night(unique, subject, _cells(files, unplaced)))
    # One person must not become two through the case of a file's name.
    spellings = {simplified(night.subject): night.subject for night in draft.nights}
    draft.nights = [replace(night, subject=spellings[simplified(night.subject)]) for night in draft.nights]
    draft.nights.sort(key=lambda night: natural_key(night.recording))
    return draft


def _grouped(files: Iterable[Found], key: Callable[[Found], Key]) -> dict[Key, list[Found]]:
    groups = defaultdict(list)
    for file in files:
        groups[key(file)].append(file)
    return dict(groups)


def _places(root: Path, found: Sequence[Found]) -> dict[Words, list[Found]]:
    """By folder. Folders that hold different kinds of file under the same names are one place."""
    places = _grouped(found, lambda file: folder_names(file.path.relative_to(root).parts[:-1]))
    lists: list[_List] = []
    for folders, files in places.items():
        names, columns = {file.name.identifier for file in files} - {()}, {file.column for file in files}
        listing = _List(folders, files, names, columns)
        other = (
            next((other for other in lists if other.complements(listing)), None) if len(names) > 1 else None
        )
        if other is None:
            lists.append(listing)
        else:
            other.folders = tuple(part for part in other.folders if part in folders)
            other.files += files
            other.columns |= columns
    merged: dict[Words, list[Found]] = defaultdict(list)
    for held in lists:
        merged[held.folders] += held.files
    return merged


def _place_distant_scoring(scoring: list[Found], nights: list[_Group], unplaced: dict[Path, str]) -> None:
    """Scoring that is kept apart joins the one night that has its name, as a file's or as a folder's."""
    by_name: dict[Words, list[_Group]] = defaultdict(list)
    for night in nights:
        names = [*(file.name for file in night.signals), *map(file_name, night.folders[-1:])]
        for identifier in {name.identifier for name in names} - {()}:
            by_name[identifier].append(night)
    with_signals = {folder for night in nights for file in night.signals for folder in file.path.parents}
    for file in scoring:
        # Another site's or person's folder can have the same file names, such as 1 or night1.
        signal_folders = {folder for folder in file.path.parents if folder in with_signals}
        people = set(filter(names_a_person, file.path.parent.parts))
        named = [
            night
            for night in by_name[file.name.identifier]
            if (not (file.night and night.night) or file.night == night.night)
            and signal_folders <= set(night.signals[0].path.parents)
            and people <= set(night.signals[0].path.parts)
        ]
        if len(named) == 1:
            named[0].files.append(file)
        elif named:
            unplaced[file.path] = f"is scoring, and {len(named)} nights have its name."
        else:
            unplaced[file.path] = "is scoring, and no signal shares its name or folder."


def _shared_folders(nights: list[_Group]) -> int:
    """How many folders lie above all nights, where each night's own folder names it well enough."""
    levels = zip(*(night.folders[:-1] for night in nights), strict=False)
    depth = len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    for night in nights:
        folder_id = file_name(night.folders[-1]).identifier if night.folders else ()
        is_named = any(file.name.identifier == folder_id != () for file in night.signals)
        subject = subject_name(recording_name(night.folders[depth:], night.words, night.night))
        if not (is_named and subject) or any(map(names_a_person, night.folders[:depth])):
            return 0
    return depth


def _clash(files: Sequence[Found]) -> bool:
    """Whether differently named files give the same thing, so that they are not of one night."""
    names = defaultdict(set)
    for file in files:
        for gift in file.gives:
            names[gift].add(file.name.words if file.column in SIGNAL_COLUMNS else file.name.identifier)
    return any(len(found) > 1 for found in names.values())


def _by_name(folders: Words, files: list[Found]) -> Iterator[tuple[Words, list[Found]]]:
    identifiers = {file.name.identifier for file in files}
    # In a night's own folder each device names its file as it likes. Elsewhere, only the names connect them.
    is_night_folder = bool(folders) and not _are_numbered_alike(identifiers)
    if not _clash(files) and (is_night_folder or len(identifiers - {()}) < 2):
        yield max(identifiers) if len(identifiers) == 1 or not folders else (), files
        return
    for identifier, alike in _grouped(
        files, lambda file: file.name.identifier or file.name.words[:1]
    ).items():
        if _clash(alike):
            yield from _grouped(alike, lambda file: file.name.words).items()
        else:
            yield identifier, alike


def _are_numbered_alike(identifiers: set[Words]) -> bool:
    """As ``p01`` and ``p02`` are, which are two nights even if one lacks what the other has."""
    shapes = ["".join("0" if c.isdigit() else c for c in " ".join(words)) for words in identifiers]
    return len(set(shapes)) < len(shapes)


def _by_night(files: list[Found], unplaced: dict[Path, str]) -> Iterator[tuple[date | None, list[Found]]]:
    """Files that are named alike can be several nights of one person, which their dates tell apart."""
    dates = _grouped(files, lambda file: file.night)
    if len({file.name.night for file in files} - {None}) < 2 and not any(
        len({file.night for file in column} - {None}) > 1
        for column in _grouped(files, lambda file: file.column).values()
    ):
        yield None, files
        return
    for file in dates.pop(None, ()):
        unplaced[file.path] = "has no date, and its name or folder has several nights."
    yield from sorted(dates.items(), key=lambda item: item[0] or date.min)


def _without_mere_notes(
    files: list[Found], unplaced: dict[Path, str], settings: ReadingSettings
) -> list[Found]:
    """A file in the events column overrules an EDF's own scoring, which one with no apnea must not."""
    notes = [file for file in files if file.column == "events" and not file.gives]
    polygraphs = [file for file in files if file.column == "edf"] if notes else []
    if not (scored := next((file for file in polygraphs if has_scored_breathing(file, settings)), None)):
        return files
    for file in notes:
        unplaced[file.path] = f'has no apnea or hypopnea that is recognised, and "{scored.path.name}" has.'
    return [file for file in files if file not in notes]


def _cells(files: list[Found], unplaced: dict[Path, str]) -> dict[str, list[Path]]:
    """A cell takes consecutive parts, and files that give different things. It takes nothing twice."""
    cells: dict[str, list[Found]] = defaultdict(list)
    for file in sorted(files, key=lambda file: file.rank):
        rival = next((other for other in cells[file.column] if not file.goes_with(other)), None)
        if rival:
            unplaced[file.path] = f'is a second file for {file.column}; its night has "{rival.path.name}".'
        else:
            cells[file.column].append(file)
    return {
        column: [file.path for file in sorted(held, key=lambda f: f.order)] for column, held in cells.items()
    }
