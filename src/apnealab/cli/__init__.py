"""The ``apnealab`` command. Each subcommand imports what it needs only when it runs."""

import sys
from typing import Annotated

import typer

from apnealab import __version__
from apnealab.cli import files, forget, project, screen, sheet
from apnealab.core.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command()(project.init)
app.command()(sheet.sheet)
app.command()(files.check)
app.command()(files.inspect)
app.command(cls=screen.ScreenCommand)(screen.screen)
app.command()(project.ui)
app.command()(forget.forget)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"apnealab {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Sleep-apnea screening for research. It is not a diagnosis."""


def main() -> None:
    try:
        app()
    except InputError as error:
        sys.exit(f"Error: {error}")
