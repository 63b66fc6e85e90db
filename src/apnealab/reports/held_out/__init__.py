"""Each night beside its out-of-fold predictions: ``reports/<study>/nights/``, and their table."""

import fcntl
import os
import re
import shlex
from collections.abc import Collection
from pathlib import Path
from urllib.parse import quote

from markupsafe import Markup

from apnealab.core.errors import InputError
from apnealab.core.storage import write_csv, write_text
from apnealab.reports.held_out.night_page import render_page
from apnealab.reports.held_out.nights import HeldOut, page_of
from apnealab.reports.marks import marks_of
from apnealab.reports.page import render
from apnealab.settings.base import suggestion
from apnealab.store.results import REPORTS, StudyResults

_SECTION = re.compile(r'<section id="held-out-nights".*?</section>', re.DOTALL)


def write_nights(results: StudyResults, folder: Path, worst: int, earlier: Path) -> Markup:
    """Writes the table and the worst nights' pages into a report's folder, and returns the report's section.

    A page that the ``earlier`` report had is made again, so that one made on request is never out of date.
    """
    study = HeldOut.of(results)
    if not len(study.table):
        return Markup()
    drawable = [name for name in study.table["recording"] if study.has_signals(name)]
    made = {*drawable[:worst], *_with_pages(study, earlier)}
    for recording in made:
        write_text(folder / page_of(recording), render_page(study, recording))
    table = study.table.assign(**dict.fromkeys(marks_of(results.about), True))
    write_csv(folder / "tables" / "held_out_nights.csv", table)
    return _section(study, made)


def add_night(results: StudyResults, folder: Path, name: str) -> None:
    """Writes ``nights/<name>.html`` into a finished report, and links the report's table to it."""
    study, page = HeldOut.of(results), f"nights/{name}.html"
    recordings = {page_of(recording): recording for recording in study.nights.index}
    if page not in recordings:
        names = [address.removeprefix("nights/").removesuffix(".html") for address in recordings]
        raise InputError(f'{results.name} has no recording "{name}". {suggestion(name, names)[:300]}')
    write_text(folder / page, render_page(study, recordings[page]))
    report, lock = folder / "index.html", os.open(folder, os.O_RDONLY)
    try:
        # Several nights can be asked for at once.
        fcntl.flock(lock, fcntl.LOCK_EX)
        if len(study.table):
            section, before = _section(study, _with_pages(study, folder)), report.stat()
            write_text(report, _SECTION.sub(lambda _: section, report.read_text(encoding="utf-8")))
            # The report is the input of every night's page, which a new time would put out of date.
            os.utime(report, ns=(before.st_atime_ns, before.st_mtime_ns))
    finally:
        os.close(lock)


def _with_pages(study: HeldOut, folder: Path) -> list[str]:
    return [recording for recording in study.nights.index if (folder / page_of(recording)).is_file()]


def _section(study: HeldOut, made: Collection[str]) -> Markup:
    rows = study.table.to_dict("records")
    for row in rows:
        page = page_of(row["recording"])
        target = shlex.quote((REPORTS / study.results.name / page).as_posix())
        row["link"] = quote(page) if row["recording"] in made else None
        row["command"] = f"snakemake --cores 1 {target}" if study.has_signals(row["recording"]) else None
    return Markup(render("held_out/table.html", study=study, rows=rows).strip())
