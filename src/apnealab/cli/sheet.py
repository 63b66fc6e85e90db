"""``apnealab sheet``."""

from __future__ import annotations

import json
import shlex
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from apnealab.cli.files import Params
from apnealab.core.errors import InputError

if TYPE_CHECKING:
    from apnealab.io.assembly.draft import Draft
    from apnealab.settings import Settings


def sheet(
    folder: Annotated[Path, typer.Argument(help="Raw files: a folder for each night, or named by night.")],
    out: Annotated[
        Path | None, typer.Option(help="Where to write, if not FOLDER/recordings.csv.", metavar="FILE")
    ] = None,
    params: Params = None,
    add: Annotated[bool, typer.Option("--add", help="Add the nights that an existing sheet lacks.")] = False,
    ahi: Annotated[
        Path | None, typer.Option(help="The clinic's table of AHIs, if it is not in FOLDER.", metavar="FILE")
    ] = None,
) -> None:
    """Draft a study's recordings.csv from a folder of raw files. No row is ever changed."""
    from apnealab.io.assembly.draft import draft_sheet
    from apnealab.io.assembly.given_ahi import given_ahis
    from apnealab.io.assembly.sheet_writing import add_rows, new_nights, write_sheet
    from apnealab.io.studies.sheet import scan_sheet
    from apnealab.settings import load_settings

    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder.")
    out = out or folder / "recordings.csv"
    exists = out.exists() or out.is_symlink()
    _require_writable(out, exists, add)
    settings = load_settings(params)
    rows = scan_sheet(out, settings)[0].rows if exists else ()
    draft = draft_sheet(folder, settings)
    known = [out, ahi, *(file for row in rows for files in row.files.values() for file in files)]
    resolved = {path.resolve() for path in known if path}
    draft.unplaced = {
        path: reason for path, reason in draft.unplaced.items() if path.resolve() not in resolved
    }
    ahis = given_ahis(draft, ahi, settings) if draft.nights else {}
    for path, reason in sorted(draft.unplaced.items()):
        _say(f'Not placed: "{path.relative_to(folder).as_posix()}" {reason}', "yellow")
    if not draft.nights:
        raise InputError(f"{folder} has no signal that apnealab reads, so no sheet was written.")
    draft.nights, notes = new_nights(draft.nights, out, rows)
    for note in notes:
        _say(note, "yellow")
    if not draft.nights:
        _say(f"{folder} has no new night, so nothing was written.")
        return
    if not exists:
        write_sheet(out, draft.nights, ahis)
    elif added := add_rows(out, draft.nights, ahis, rows, settings):
        _say(f"New columns: {', '.join(added)}.")
    _summarise(draft, ahis, out, exists)
    _say_what_next(out, settings)


def _require_writable(out: Path, exists: bool, add: bool) -> None:
    if exists and not add:
        raise InputError(
            f"{out} already exists, and nothing was changed. Add new nights with --add, or name another "
            "file with --out."
        )
    if not out.parent.is_dir():
        raise InputError(f"{out} cannot be written: its folder does not exist.")


def _summarise(draft: Draft, ahis: dict[str, float], out: Path, exists: bool) -> None:
    nights = defaultdict(list)
    for night in draft.nights:
        nights[night.subject or night.recording].append(night.recording)
    for subject, names in nights.items():
        if len(names) > 1:
            _say(f"One subject, {subject}: {', '.join(names)}")
    names = [night.recording for night in draft.nights]
    _list("No file of scored events", [n.recording for n in draft.nights if "events" not in n.files])
    if ahis:
        _say(f"The AHI is given for {len(ahis.keys() & names)} of {len(names)} nights.")
        _list("No AHI given", [name for name in names if name not in ahis])
    counts = {"recording": len(draft.nights), "subject": len(nights), "file": len(draft.unplaced)}
    recordings, subjects, files = (
        f"{count} {noun}{'' if count == 1 else 's'}" for noun, count in counts.items()
    )
    _say(f"{'Added to' if exists else 'Wrote'} {out}: {recordings} of {subjects}; {files} not placed.")


def _say_what_next(out: Path, settings: Settings) -> None:
    _say(
        "The subjects come from the names alone. See that all nights of one person have the same, and run "
        f"`apnealab check {shlex.quote(str(out))}`."
    )
    if not settings.sheet:
        _say(
            "To make it the study that a plain `snakemake --cores 8` runs, set this in the project's "
            f"params.yaml:  sheet: {json.dumps(_from_the_project(out), ensure_ascii=False)}"
        )


def _from_the_project(sheet: Path) -> str:
    return (sheet if Path("params.yaml").exists() else sheet.absolute()).as_posix()


def _list(what: str, names: list[str]) -> None:
    if names:
        _say(f"{what}: {', '.join([*names[:20], '...'] if len(names) > 20 else names)}")


def _say(text: str, colour: str | None = None) -> None:
    typer.secho("".join(letter if letter.isprintable() else " " for letter in text), fg=colour)
