"""``apnealab init`` and ``apnealab ui``."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from apnealab.core.errors import InputError
from apnealab.settings import template_folder

_TEMPLATE = ("Snakefile", "params.yaml", "profiles", "data/published", "data/example")
#: The lines of a project's ``.gitignore``.
_PRIVATE = (
    "/data/*",
    "!/data/example/",
    "!/data/published/",
    "/results/",
    "/reports/",
    "/night/",
    "/screened/",
    "/mlruns/",
    "/mlflow.db*",
    "/.snakemake/",
    ".ipynb_checkpoints/",
    "__pycache__/",
)


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the project.")]) -> None:
    """Make a project folder, ready for `snakemake --cores 8`."""
    if taken := [name for name in _TEMPLATE if (folder / name).exists()]:
        raise InputError(
            f"{folder} already has {', '.join(taken)}, and nothing was changed. Name another folder."
        )
    try:
        (folder / "data").mkdir(parents=True, exist_ok=True)
        for name in _TEMPLATE:
            source = template_folder() / name
            if source.is_dir():
                shutil.copytree(source, folder / name, copy_function=shutil.copyfile)
            else:
                shutil.copyfile(source, folder / name)
        _copy_notebooks(folder / "notebooks")
        _keep_out_of_git(folder / ".gitignore")
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}.") from error
    typer.echo(f"Made {folder}. In it, run `snakemake --cores 8`. data/example/ has a study sheet to copy.")


def _copy_notebooks(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    for notebook in (template_folder() / "notebooks").glob("*.ipynb"):
        if not (folder / notebook.name).exists():
            shutil.copyfile(notebook, folder / notebook.name)


def _keep_out_of_git(path: Path) -> None:
    """A repository's own file is added to."""
    heading = "# Recordings, features and predictions are patients' data. Keep your recordings under data/."
    with path.open("a", encoding="utf-8") as file:
        gap = [""] if file.tell() else []
        file.write("\n".join([*gap, heading, *_PRIVATE, ""]))


def ui(port: Annotated[int, typer.Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 5000) -> None:
    """Browse this folder's runs in MLflow."""
    from apnealab.tracking import serve

    serve(port, typer.echo)
