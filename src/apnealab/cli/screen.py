"""``apnealab screen``."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from apnealab.core.errors import InputError

if TYPE_CHECKING:
    from apnealab.io.studies.sheet import Row
    from apnealab.settings.project import Settings

_LOG_EVERY_S = 15
_TAKE_SEVERAL = (
    "--audio",
    "--oximetry",
    "--beats",
    "--motion",
    "--mattress",
    "--edf",
    "--events",
    "--stages",
)


class ScreenCommand(TyperCommand):
    """Reads ``--audio a b``, which is what a shell makes of a glob, as ``--audio a --audio b``."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelt_out: list[str] = []
        flag = ""
        for word in args:
            if word.startswith("-"):
                flag = word.partition("=")[0]
            elif flag in _TAKE_SEVERAL and spelt_out[-1] != flag:
                spelt_out.append(flag)
            spelt_out.append(word)
        return super().parse_args(ctx, spelt_out)


def _file(about: str, metavar: str = "FILE...") -> Any:
    return typer.Option(help=about, metavar=metavar, rich_help_panel="The night's files")


def screen(
    out: Annotated[Path, typer.Option(help="The folder for the results.", metavar="DIR")],
    audio: Annotated[list[Path] | None, _file("Sound. Several files are consecutive parts.")] = None,
    oximetry: Annotated[list[Path] | None, _file("SpO2 and pulse.")] = None,
    beats: Annotated[list[Path] | None, _file("Heartbeat times or intervals, or an ECG.")] = None,
    motion: Annotated[list[Path] | None, _file("A chest-worn accelerometer.")] = None,
    mattress: Annotated[list[Path] | None, _file("A sensor mattress's log.")] = None,
    edf: Annotated[list[Path] | None, _file("A polygraph's EDF, BDF, WFDB record or table.")] = None,
    events: Annotated[list[Path] | None, _file("Scored events to compare with. Several add up.")] = None,
    stages: Annotated[list[Path] | None, _file("Scored sleep stages.")] = None,
    sheet: Annotated[
        Path | None, _file("A study sheet. Every row is screened, unless --recording names one.", "FILE")
    ] = None,
    recording: Annotated[str | None, _file("The one row of the sheet to screen.", "NAME")] = None,
    model: Annotated[
        str | None,
        typer.Option(
            help="A run's folder under results/, or an MLflow model URI. Without it, a model that ships with "
            "apnealab is applied where one fits; `none` turns that off.",
            metavar="M",
        ),
    ] = None,
    params: Annotated[Path | None, typer.Option(help="Settings, if not params.yaml.", metavar="FILE")] = None,
    plugin: Annotated[
        list[str] | None, typer.Option(help="Your own feature groups. Repeat it for more.", metavar="FILE")
    ] = None,
    trust: Annotated[
        list[str] | None,
        typer.Option(
            help="A type that the model may load, as in package.Class. Repeat it for more.", metavar="TYPE"
        ),
    ] = None,
    cores: Annotated[
        int | None,
        typer.Option(
            help="How many of a sheet's nights to screen at once. The default is every core.",
            metavar="N",
            min=1,
        ),
    ] = None,
) -> None:
    """Estimate the AHI of one night, or of every night in a sheet, and write a report."""
    from apnealab import screen_night
    from apnealab.settings import load_settings

    named = {"audio": audio, "oximetry": oximetry, "beats": beats, "motion": motion, "mattress": mattress}
    named |= {"edf": edf, "events": events, "stages": stages}
    files = {column: _expanded(paths) for column, paths in named.items() if paths}
    if recording and not sheet:
        raise InputError("--recording names a row of a study sheet. Give the sheet with --sheet.")
    settings = load_settings(params)
    for key, more in (("plugins", plugin), ("trusted_types", trust)):
        if more:
            settings = settings.model_copy(
                update={key: tuple(dict.fromkeys([*getattr(settings, key), *more]))}
            )
    if sheet and recording is None and not files:
        _screen_sheet(sheet, out, model, settings, cores)
        return
    night = _sheet_row(sheet, recording, files, settings) if sheet else files

    with _progress_bar() as progress:
        result = screen_night.screen(night, out, model=model, settings=settings, progress=progress)
    typer.echo(f"{result.summary}\n\nReport: {out / 'report.html'}")


def _screen_sheet(path: Path, out: Path, model: str | None, settings: "Settings", cores: int | None) -> None:
    from apnealab.screen_sheet import screen_sheet

    with _progress_bar() as progress:
        summary = screen_sheet(path, out, model, settings, cores, progress)
    typer.echo(summary)


def _expanded(paths: list[Path]) -> tuple[Path, ...]:
    """With the globs that a shell left alone filled in, and each file once.

    A shell puts ``part10`` before ``part2``, so names that are in its order are put in their natural one.
    """
    from apnealab.io.studies.file_patterns import find_files, in_natural_order

    if paths == sorted(paths, key=str):
        paths = list(in_natural_order(paths))
    found = [file for path in paths for file in find_files(Path(), str(path)) or (path,)]
    return tuple({os.path.realpath(file): file for file in found}.values())


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], None]]:
    """A terminal sees the bar move. A log gets a line now and then, and one when the work has succeeded."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    bar = Progress(console=console, transient=True)
    task = bar.add_task("Screening", total=1)
    logged_at = time.monotonic()

    def advance(done: float) -> None:
        nonlocal logged_at
        bar.update(task, completed=done)
        if not console.is_terminal and time.monotonic() - logged_at > _LOG_EVERY_S:
            logged_at = time.monotonic()
            console.print(bar)

    with bar if console.is_terminal else nullcontext():
        yield advance
    if not console.is_terminal:
        console.print(bar)


def _sheet_row(
    path: Path, recording: str | None, files: dict[str, tuple[Path, ...]], settings: "Settings"
) -> "Row":
    """The named row, with the files of the command line in place of its own."""
    from apnealab.io.studies.sheet import read_sheet
    from apnealab.settings.base import suggestion

    rows = {row.recording: row for row in read_sheet(path, settings).rows}
    if recording is None and len(rows) != 1:
        raise InputError(
            f"{path} lists {len(rows)} recordings, and a file flag belongs to one night. Choose one with "
            "--recording, or leave the file flags out to screen them all."
        )
    if recording is not None and recording not in rows:
        raise InputError(f'{path} has no recording "{recording}". {suggestion(recording, list(rows)[:50])}')
    row = rows[recording or next(iter(rows))]
    missing = tuple(what for what in row.missing if not any(f": {column} file " in what for column in files))
    return replace(row, files={**row.files, **files}, missing=missing)
