"""Telling a key of the user's own in ``--config`` from a mistyped one of ours."""

import re
import sys
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from apnealab.core.errors import InputError
from apnealab.settings.base import Section, suggestion
from apnealab.settings.project import Settings

#: How alike, by difflib's measure, a key and its misspelling are at least. Two swapped letters of four pass.
_ALIKE = 0.75


def check(config: Mapping[str, Any], snakefile: Path) -> None:
    """A key is the user's if their rules read it. Any other must at least not look like one of ours."""
    ours = list(Settings.model_fields)
    if not (unknown := [str(key) for key in config if key not in ours]):
        return
    text = _with_includes(snakefile)
    has_user_rules = re.search(r"^\s*(rule (?!all:)|checkpoint |module )", text, re.MULTILINE)
    for key in unknown:
        if re.search(rf"""config(\[|\.get\()\s*["']?{re.escape(key)}["'\]]""", text):
            continue
        problem = f'params.yaml or --config: unknown key "{key}".'
        if sections := _sections_with(key):
            raise InputError(f'{problem} It belongs in a section, as in "{sections[-1]}={{{key}: ...}}".')
        if not has_user_rules or get_close_matches(key.lower(), ours, cutoff=_ALIKE):
            raise InputError(f"{problem} {suggestion(key, ours)}")
        print(f'Note: "{key}" is not a setting of apnealab, so only your own rules get it.', file=sys.stderr)


def _with_includes(snakefile: Path, depth: int = 5) -> str:
    text = snakefile.read_text(errors="replace") if depth and snakefile.is_file() else ""
    included = re.findall(r"""^\s*include:\s*["'](.+)["']""", text, re.MULTILINE)
    return "\n".join([text, *(_with_includes(snakefile.parent / name, depth - 1) for name in included)])


def _sections_with(key: str) -> list[str]:
    sections = {name: field.default for name, field in Settings.model_fields.items()}
    return [
        name for name, one in sections.items() if isinstance(one, Section) and key in type(one).model_fields
    ]
