"""Screening every row of a study sheet, a night to a core."""

from __future__ import annotations

import gc
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import cached_property
from multiprocessing import get_context
from pathlib import Path

from threadpoolctl import threadpool_limits

from apnealab.core.errors import InputError
from apnealab.core.storage import read_json, write_csv, write_text
from apnealab.io.studies.sheet import MOST_MISSING, Row, scan_sheet
from apnealab.reports.night.sheet_index import Entry, nights_table, render_index, summarise_sheet
from apnealab.screen_night import OUTPUTS, Screener, check_folder, events_edf, is_uri, local_folder, paths_of
from apnealab.settings.project import Settings

TABLE, INDEX = "nights.csv", "index.html"
#: What the files that an earlier run wrote have near their start.
_MARKS = {TABLE: b"recording,subject,folder,", INDEX: b"apnealab</title>"}
_CRASHED = "The process that screened this night was stopped, perhaps for lack of memory."
_LONGEST_NAME = 100


@dataclass(frozen=True, eq=False)
class _Job:
    """What every worker is told once."""

    out: Path
    model: str | Path | None
    settings: Settings
    given: tuple[str, ...]

    @cached_property
    def screener(self) -> Screener:
        return Screener.load(self.model, self.settings, self.given)

    def run(self, row: Row, folder: str) -> Entry:
        try:
            check_folder(self.out / folder, paths_of(row))
            night = self.screener.screen(row, self.out / folder, back=f"../{INDEX}").night
        except InputError as error:
            return Entry(row.recording, row.subject, error=str(error))
        # A fault that one night brings out, in a reader or a plugin, must not cost the others their results.
        except Exception as error:
            return Entry(row.recording, row.subject, error=f"Unexpected {type(error).__name__}: {error}")
        return Entry(row.recording, row.subject, folder, night)


def screen_sheet(
    path: Path,
    out: Path,
    model: str | None,
    settings: Settings,
    cores: int | None,
    progress: Callable[[float], None],
) -> str:
    """Write a folder for each night, ``nights.csv`` and ``index.html``. Returns a summary for a terminal."""
    sheet, bad_cells = scan_sheet(path, settings, MOST_MISSING)
    rows, inputs = sheet.rows, [path, *(file for row in sheet.rows for file in paths_of(row))]
    _check_outputs(out, inputs, alone=len(rows) == 1)
    given = tuple(rows[0].features)
    job = _Job(out, local_folder(model) if model and is_uri(model) else model, settings, given)
    # A model or plugin that cannot be loaded stops the run here, and does not fail every night in turn.
    screener = Screener.load(job.model, settings, given)
    folders = _folder_names([row.recording for row in rows])

    entries = {
        number: Entry(row.recording, row.subject, error=" ".join(bad_cells[row.where]))
        for number, row in enumerate(rows)
        if bad_cells.get(row.where)
    }
    nights = {number: (row, folders[number]) for number, row in enumerate(rows) if number not in entries}
    summary = ""
    if len(rows) == 1 and nights:
        # The only night of a sheet also has its results in the folder itself, like any single night.
        result = screener.screen(rows[0], out, progress)
        entries[0] = Entry(rows[0].recording, rows[0].subject, ".", result.night)
        summary = f"{result.summary}\n\nReport: {out / 'report.html'}"
    else:
        for number, entry in _in_parallel(job, nights, cores or _cores()):
            entries[number] = entry
            progress(len(entries) / len(rows))
    in_order = [entries[number] for number in range(len(rows))]
    for entry, folder in zip(in_order, folders, strict=True):
        if entry.error:
            _remove_stale(out / folder, entry.recording, inputs)
    write_csv(out / TABLE, nights_table(in_order))
    write_text(out / INDEX, render_index(path.name, in_order, sheet.warnings))
    if all(entry.error for entry in in_order):
        raise InputError(
            f"No night of {path} could be screened; {out / TABLE} says why. The first: {in_order[0].error}"
        )
    return (
        summary
        or f"{summarise_sheet(in_order, sheet.warnings)}\n\nTable: {out / TABLE}\nReport: {out / INDEX}"
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _check_outputs(out: Path, inputs: Sequence[Path], alone: bool) -> None:
    check_folder(out, inputs, OUTPUTS if alone else ())
    for name, mark in _MARKS.items():
        if (path := out / name).exists() and not (path.is_file() and mark in path.read_bytes()[:2000]):
            raise InputError(f"The results would replace {path}. Choose another folder with --out.")


def _folder_names(recordings: Sequence[str]) -> list[str]:
    """A recording's name, made safe for any file system and distinct from the others in any letter case."""
    taken, folders = {TABLE, INDEX}, []
    for recording in recordings:
        name = plain = re.sub(r"[^\w .+-]|^[. ]|[. ]$", "_", recording[:_LONGEST_NAME]) or "_"
        copies = 1
        while name.casefold() in taken:
            name = f"{plain}-{(copies := copies + 1)}"
        taken.add(name.casefold())
        folders.append(name)
    return folders


def _remove_stale(folder: Path, recording: str, inputs: Sequence[Path]) -> None:
    """An earlier run's report would pass for the result of a night that has failed since."""
    try:
        check_folder(folder, inputs)
        ours = read_json(folder / "night.json")["recording"] == recording
    except (InputError, OSError, ValueError, LookupError, TypeError):
        return
    for name in OUTPUTS if ours else ():
        (folder / name).unlink(missing_ok=True)
    if ours and events_edf.is_replaceable(folder / events_edf.NAME, inputs):
        (folder / events_edf.NAME).unlink(missing_ok=True)


_job: _Job


def _start_worker(job: _Job, threads: int) -> None:
    global _job
    _job = job
    os.environ["OMP_NUM_THREADS"] = str(threads)
    threadpool_limits(threads)
    # Reading a table sets off the garbage collector, which need not run that often or search the libraries.
    gc.freeze()
    gc.set_threshold(50_000, 20)


def _work(row: Row, folder: str) -> Entry:
    return _job.run(row, folder)


def _in_parallel(job: _Job, nights: Mapping[int, tuple[Row, str]], cores: int) -> Iterator[tuple[int, Entry]]:
    """A worker that dies takes the pool with it. The first unfinished night is then tried alone."""
    left = dict(nights)
    while left:
        for number, entry in _until_a_crash(job, left.copy(), cores):
            del left[number]
            yield number, entry
        if left:
            number = min(left)
            row, folder = left.pop(number)
            crashed = number, Entry(row.recording, row.subject, error=_CRASHED)
            yield next(iter(list(_until_a_crash(job, {number: (row, folder)}, cores))), crashed)


def _until_a_crash(
    job: _Job, nights: Mapping[int, tuple[Row, str]], cores: int
) -> Iterator[tuple[int, Entry]]:
    workers = min(cores, len(nights))
    # Forking a process that has threads, such as the progress bar's, can hang the child.
    pool = ProcessPoolExecutor(workers, get_context("spawn"), _start_worker, (job, cores // workers))
    try:
        futures = {pool.submit(_work, *night): number for number, night in nights.items()}
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BrokenProcessPool:
        return
    finally:
        pool.shutdown(cancel_futures=True)
