"""Writes the reference pages of the commands and the settings, from the code and from params.yaml."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from typer.main import get_command

from apnealab.cli import app
from apnealab.core.storage import write_text

ROOT = Path(__file__).parent.parent
_NOTICE = "<!-- Written by scripts/generate_reference.py. -->"
_COMMANDS = """# Commands

`snakemake --cores 8` runs a study, with the project's [settings](settings.md). `apnealab` does the rest.
"""
_SETTINGS = """# Settings

This page shows every key of a project's `params.yaml`, with its default. A key that you leave out keeps its
default. An entry under `studies`, `feature_sets` or `tuning` replaces the whole built-in entry of that name.
To change a setting for one command, pass it to Snakemake:

```sh
snakemake --cores 8 --config run=demo models=linear,svm validation='{seed: 1}'
```
"""


def _parameter(parameter: Any) -> str:
    placeholder = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "option":
        placeholder = parameter.opts[0] + ("" if parameter.is_flag else f" {placeholder}")
    required = " Required." if parameter.required else ""
    return f"| `{placeholder}` | {parameter.help or ''}{required} |"


def _commands() -> Iterator[str]:
    yield _COMMANDS
    group: Any = get_command(app)
    for name, command in group.commands.items():
        yield f"## apnealab {name}\n\n{command.help}\n"
        rows = [_parameter(parameter) for parameter in command.params]
        yield "\n".join(["| Argument | Meaning |", "| --- | --- |", *rows, ""])


def _settings() -> Iterator[str]:
    yield _SETTINGS
    _, *parts = re.split(r"^# ── (.+?) ─+\n", (ROOT / "params.yaml").read_text("utf-8"), flags=re.MULTILINE)
    for title, text in zip(parts[::2], parts[1::2], strict=True):
        yield f"## {title.partition(':')[0]}\n\n```yaml\n{text.strip()}\n```\n"


def pages() -> dict[Path, str]:
    made = {"commands": _commands(), "settings": _settings()}
    return {
        ROOT / f"docs/reference/{name}.md": "\n".join([*parts, _NOTICE, ""]) for name, parts in made.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        write_text(path, text)
