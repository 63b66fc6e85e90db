"""What each file under a folder holds, and so which column of a sheet it belongs in."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from apnealab.core.errors import InputError
from apnealab.core.recording import RESPIRATORY_KINDS, Stage
from apnealab.io.assembly.night_names import Name, evening_of, file_name
from apnealab.io.readers import read_contents
from apnealab.io.readers.parsing.containers.edf_file import is_edf, open_edf
from apnealab.io.readers.parsing.scored.bookkeeping import without_bookkeeping
from apnealab.io.readers.parsing.scored.names import meaning_of
from apnealab.io.readers.parsing.sensors.channels import places_of
from apnealab.io.readers.parsing.source import Contents, Source, short_name
from apnealab.io.readers.parsing.times.clock import Basis, Clock, spoken
from apnealab.io.studies.file_patterns import in_natural_order
from apnealab.io.studies.sheet import SIGNAL_COLUMNS
from apnealab.settings.reading import ReadingSettings

MAX_FILES = 200_000
_POLYGRAPH_SIGNALS = ("spo2", "pulse", "ecg", "accel_x")
_COLUMNS = {
    "audio": "audio",
    "spo2": "oximetry",
    "beats": "beats",
    "pulse": "oximetry",
    "accel": "motion",
    "mattress": "mattress",
}
_APP_FILES = ("audio.pcm", "tfile.txt", "ifile.txt", "xfile.txt", "yfile.txt", "zfile.txt")
_PAPERWORK = re.compile(r"(?i)(readme|licen[cs]e|records|sha\d+sums|md5sums?)(\.(txt|md))?|.*\.(pdf|docx?)")
_CLUTTER = ("thumbs.db", "desktop.ini", "simulated.txt", "__macosx")
#: Formats with no signature or headings, which a small stray file can fit, and how long they must be.
_BY_PATTERN, _LEAST_S = ("list of", "Nonin"), 300


@dataclass(frozen=True)
class Found:
    path: Path
    #: Its place among all the files, in natural order.
    order: int
    name: Name
    column: str
    #: Its signals, or the kinds of breathing event that it lists.
    gives: frozenset[str]
    format: str
    clock: Clock | None

    @property
    def night(self) -> date | None:
        dated = self.clock and self.clock.basis is not Basis.TIME_OF_DAY and not self.clock.swapped
        return self.name.night or (evening_of(self.clock.start) if self.clock and dated else None)

    @property
    def rank(self) -> tuple[bool, bool, bool, int]:
        """Which of a cell's candidates comes first. The NSRR gives each scoring in two formats."""
        return not self.gives, "spo2" not in self.gives, self.format != "NSRR XML", self.order

    def goes_with(self, other: Found) -> bool:
        if self.column not in SIGNAL_COLUMNS:
            alike = self.format == other.format and (self.clock is None) == (other.clock is None)
            return alike and not self.gives & other.gives
        starts_apart = self.clock and other.clock and self.clock.start != other.clock.start
        numbered = (self.name.may_be_part or other.name.may_be_part) and self.name.series == other.name.series
        is_part = numbered or bool(starts_apart)
        return not self.gives & other.gives or (is_part and self.path.suffix == other.path.suffix)


def identify_files(folder: Path, settings: ReadingSettings) -> tuple[list[Found], dict[Path, str]]:
    """The files that apnealab can use, and the reason for each of the others."""
    found: list[Found] = []
    unplaced: dict[Path, str] = {}
    for order, path in enumerate(in_natural_order(_files(folder, unplaced))):
        try:
            found.append(_identify(path, order, settings))
        except InputError as error:
            unplaced[path] = str(error).removeprefix(f'"{short_name(path)}"').lstrip(", ")
    # A WFDB header without its signals still gives the rate and start of the annotations beside it.
    for file in found:
        if file.format.startswith("WFDB"):
            unplaced.pop(file.path.with_suffix(".hea"), None)
    return found, unplaced


def has_scored_breathing(file: Found, settings: ReadingSettings) -> bool:
    """Whether an EDF has apneas or hypopneas among its annotations."""
    source = Source(file.path, settings)
    with suppress(InputError), source.reading():
        notes = without_bookkeeping(source, open_edf(source).annotations()[1]) if is_edf(source) else []
        return any(meaning_of(text, source) in RESPIRATORY_KINDS for text in {note.text for note in notes})
    return False


def _files(folder: Path, unplaced: dict[Path, str]) -> Iterator[Path]:
    def refused(error: OSError) -> None:
        unplaced[Path(error.filename)] = f"cannot be read: {error.strerror}."

    seen, count = set(), 0
    for place, folders, names in os.walk(folder, onerror=refused, followlinks=True):
        here = Path(place)
        seen.add(here.resolve())
        folders[:] = [name for name in folders if _is_data(name) and (here / name).resolve() not in seen]
        if (count := count + len(names)) > MAX_FILES:
            raise InputError(f"{folder} holds more than {MAX_FILES:,} files. Name the study's own folder.")
        paths = [here / name for name in names if _is_data(name)]
        companions = _companions(paths)
        yield from (path for path in paths if path.name not in companions)


def _is_data(name: str) -> bool:
    return not name.startswith((".", "~$")) and name.lower() not in _CLUTTER


def _companions(paths: list[Path]) -> set[str]:
    """Files that are read through another: those that a WFDB header lists, and those of the phone app."""
    names = {path.name.lower(): path.name for path in paths}
    app = [names[name] for name in _APP_FILES if name in names]
    companions = set(app[1:]) if "tfile.txt" in names or "ifile.txt" in names else set()
    for path in paths:
        if path.suffix == ".hea" and path.is_file() and os.access(path, os.R_OK):
            with path.open(errors="replace") as file:
                rows = [line.split() for line in file.read(1 << 20).splitlines() if not line.startswith("#")]
            listed = [row[0] for row in rows if row][1:]
            companions |= {*listed, *(f"{name}.hea" for name in listed)} - {path.name}
    return companions


def _identify(path: Path, order: int, settings: ReadingSettings) -> Found:
    name, source = file_name(path.name), Source(path, settings)
    if _PAPERWORK.fullmatch(path.name):
        raise source.error("is taken for a document, by its name.")
    with source.reading():
        # The header is enough, and spares a search for every heartbeat of a cohort.
        if is_edf(source):
            file = open_edf(source)
            labels = [channel.label for channel in file.channels]
            if signals := {signal for signal in _POLYGRAPH_SIGNALS if places_of(source, signal, labels)}:
                return Found(path, order, name, "edf", frozenset(signals), "EDF", file.clock)
    contents = read_contents(path, settings)
    column, gives = _column(source, contents)
    stages, length_s = contents.recording.stages, contents.recording.duration_s
    # W and R can be anything, and N2 cannot.
    names_sleep = stages is not None and (stages.values >= Stage.N1).any()
    if contents.format.startswith(_BY_PATTERN) and not names_sleep and (length_s < _LEAST_S or stages):
        raise source.error(f"could be {spoken(length_s)} of {column}, but has too little in it to tell.")
    return Found(path, order, name, column, frozenset(gives), contents.format, contents.clock)


def _column(source: Source, contents: Contents) -> tuple[str, set[str]]:
    recording = contents.recording
    signals = {name.partition("_")[0] for name in recording.signals}
    signals |= {
        name for name, held in (("audio", recording.audio), ("beats", recording.beats_s)) if held is not None
    }
    is_polygraphs = contents.format.startswith(("EDF", "BDF")) or source.path.suffix == ".hea"
    if signals and is_polygraphs:
        return "edf", signals
    for signal, column in _COLUMNS.items():
        if signal in signals:
            return column, signals
    if recording.epoch_labels is not None:
        return "events", set(RESPIRATORY_KINDS)
    if recording.events is not None:
        breathing = recording.events.of_kind(*RESPIRATORY_KINDS)
        subtypes = breathing.details.get("subtype", [""] * len(breathing))
        # A technician's notes in an EDF are not a scoring that found no apneas.
        # A file with no channel and no note is one, unless it is ResMed's log of periodic breathing.
        is_empty = not (len(recording.events) or contents.labels or source.path.stem.upper().endswith("_CSL"))
        # Nor is a diary of lights and positions.
        has_marks = recording.lights_off_s is not None or recording.lights_on_s is not None
        is_diary = (
            bool(len(recording.events) or has_marks)
            and set(recording.events.kind) <= {"other"}
            and not any(recording.events.details.get("unknown", ()))
            and recording.stages is None
        )
        if is_diary and not is_polygraphs and "table" in contents.format:
            raise source.error("has notes, such as lights or positions, and no scored events.")
        if len(breathing) or is_empty or not is_polygraphs:
            return "events", {f"{kind} {sub}" for kind, sub in zip(breathing.kind, subtypes, strict=True)}
    if recording.stages is not None:
        return "stages", {"stages"}
    said = [warning.removeprefix(f'"{source.name}" ') for warning in recording.warnings]
    raise source.error(said[-1] if said else "holds nothing that apnealab uses.")
