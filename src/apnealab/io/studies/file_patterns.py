"""From a path or glob, as someone typed it on any system, to the files that it names."""

from __future__ import annotations

import glob
import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path


def find_files(folder: Path, pattern: str) -> tuple[Path, ...]:
    """Nothing if there are none. A name that exists is never taken for a glob, as in ``night[001].edf``.

    ``|`` separates several names, all of which must exist.
    """
    if "|" in pattern and not _find(folder, pattern):
        found = [_find(folder, part.strip()) for part in pattern.split("|") if part.strip()]
        return tuple(dict.fromkeys(path for paths in found for path in paths)) if all(found) else ()
    return _find(folder, pattern)


def _find(folder: Path, pattern: str) -> tuple[Path, ...]:
    typed = os.path.expanduser(pattern.replace("\\", "/"))  # noqa: PTH111 (Path's raises for "~name")
    try:
        if (folder / typed).exists():
            return (folder / typed,)
        for candidate in (typed.replace("[", "[[]"), typed, *_in_any_case(typed)):
            if found := glob.glob(candidate, root_dir=folder):  # noqa: PTH207 (Path's takes hidden files)
                return in_natural_order(folder / name for name in found)
    except (OSError, ValueError):
        pass
    return ()


def _in_any_case(typed: str) -> list[str]:
    """Windows and macOS ignore case, and macOS stores an accent apart from its letter."""

    def either(found: re.Match[str]) -> str:
        lower, upper = found[0].lower(), found[0].upper()
        return f"[{lower}{upper}]" if len(lower + upper) == 2 else found[0]

    forms = (unicodedata.normalize("NFC", typed), unicodedata.normalize("NFD", typed))
    return [re.sub(r"[^\W\d_]", either, form.replace("[", "[[]")) for form in forms]


def in_natural_order(paths: Iterable[Path]) -> tuple[Path, ...]:
    """``part2`` comes before ``part10``, and ``night`` before ``night (1)``."""
    return tuple(sorted(sorted(paths), key=lambda path: natural_key(str(path.with_suffix("")))))


def natural_key(name: str) -> list[str | int]:
    pieces = re.split(r"(\d+)", name.casefold())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]
