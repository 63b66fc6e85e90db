"""What ``apnealab check --out`` adds."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

from apnealab.cli.preview import Sensor
from apnealab.core.errors import InputError
from apnealab.core.recording import Events, Recording
from apnealab.core.storage import write_text
from apnealab.detectors.breaths import FLOWS
from apnealab.detectors.detection import valid_spans
from apnealab.detectors.sensors import prepared
from apnealab.extraction import extract_groups
from apnealab.extraction.detect import run_detectors
from apnealab.features import GROUPS
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.assembly.check import Finding
from apnealab.io.assembly.coverage import Coverage, coverage_of
from apnealab.io.simulator import is_simulated
from apnealab.io.studies.sheet import Sheet
from apnealab.reports.held_out.nights import page_of
from apnealab.reports.night import render_night
from apnealab.reports.quality import write_quality
from apnealab.screen_night import paths_of
from apnealab.screening.screened_night import ScreenedNight
from apnealab.settings.project import Settings

_FILES = ("quality.csv", "quality.html")
_PAGES = "quality-nights"
#: A check should stay quick. A page takes under a second, and its sound some seconds an hour.
_MOST_PAGES, _MOST_SOUND_S = 30, 10 * 3600


class Overview:
    """Gathers the nights as they are checked. A folder that cannot be used is refused before the first."""

    def __init__(self, sheet: Sheet, folder: Path, warnings: Sequence[str], settings: Settings) -> None:
        self._settings = settings
        self._sheet, self._folder, self._warnings = sheet, folder, tuple(warnings)
        self._nights: list[Coverage] = []
        self._files = [path for row in sheet.rows for paths in row.files.values() for path in paths]
        inputs = {path.resolve() for path in (sheet.path, *self._files)}
        if taken := [folder / name for name in _FILES if (folder / name).resolve() in inputs]:
            raise InputError(f"{taken[0]} is one of the study's own files. Name another folder with --out.")
        with self._writing():
            folder.mkdir(parents=True, exist_ok=True)

    def add(
        self,
        finding: Finding,
        sensors: Mapping[str, Sensor],
        problems: Sequence[str],
        warnings: Sequence[str],
    ) -> None:
        sound = sensors["audio"].usable if "audio" in sensors else None
        night = coverage_of(finding, sound, problems, warnings)
        self._nights.append(replace(night, countable=self._countable(finding.recording)))

    def _countable(self, recording: Recording | None) -> Events | None:
        """A cannula that has come off still gives readings, and only the detector can tell."""
        if recording is None or set(FLOWS).isdisjoint(recording.signals):
            return None
        found = run_detectors(prepared(replace(recording, audio=None)), self._settings.extraction().methods)
        return valid_spans(found.detections["aasm"].searched) if "aasm" in found.detections else Events.none()

    def write(self) -> Path:
        """Returns the page."""
        title = self._sheet.path.resolve().parent.name or self._sheet.path.name
        with self._writing():
            simulated = is_simulated(self._files)
            write_quality(self._nights, self._folder, title, self._warnings, simulated, self._draw)
        return self._folder / _FILES[1]

    def _draw(self, nights: Sequence[Coverage]) -> dict[str, str]:
        """A page for each of the first nights, in place of an earlier check's. No model is applied."""
        for page in (self._folder / _PAGES).glob("*.html"):
            page.unlink()
        links: dict[str, str] = {}
        sound_s = 0.0
        for night in (night for night in nights if night.duration_s and not night.problems):
            heard_s = night.analysed_s if "audio" in night.recorded else 0.0
            if len(links) == _MOST_PAGES or sound_s + heard_s > _MOST_SOUND_S:
                continue
            sound_s += heard_s
            row, recording = night.row, load_recording(night.row, self._settings)
            found = extract_groups(recording, self._settings.extraction(), GROUPS)
            findings = ScreenedNight(recording, found, is_simulated(paths_of(row)), stated_ahi=row.ahi)
            page = Path(_PAGES, Path(page_of(row.recording)).name)
            write_text(self._folder / page, render_night(findings, back=f"../{_FILES[1]}"))
            links[row.recording] = quote(page.as_posix())
        return links

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(f"{self._folder} cannot be written: {error.strerror}.") from error
