"""Reading and checking ``params.yaml``."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apnealab.core.errors import InputError

if TYPE_CHECKING:
    from apnealab.settings.project import Settings

#: The sections whose named entries a project adds to the built-in ones.
_CATALOGUES = ("studies", "feature_sets", "tuning")


def template_folder() -> Path:
    """Where the Snakefile and the default settings are: inside a wheel, or at the root of a checkout."""
    package = Path(__file__).parent.parent
    return package / "template" if (package / "template").is_dir() else package.parent.parent


def load_settings(path: Path | str | None = None, overrides: Mapping[str, Any] | None = None) -> "Settings":
    """The settings in ``path``, or else in the working folder's ``params.yaml``, or else the defaults."""
    from pydantic import ValidationError

    from apnealab.settings.project import Settings
    from apnealab.settings.yaml_files import read_yaml, typed

    defaults = read_yaml(template_folder() / "params.yaml")
    source = Path(path or "params.yaml")
    given = read_yaml(source) if path or source.exists() else {}
    for key in _CATALOGUES:
        if isinstance(entries := given.get(key) or {}, dict):
            given[key] = (defaults.get(key) or {}) | entries
    if overrides and "run" in overrides and "sheet" not in overrides:
        # The project's own sheet takes the place of its `run`, but not of the studies that a command names.
        given.pop("sheet", None)
    try:
        return Settings.model_validate(_merged(given, typed(overrides or {})))
    except ValidationError as error:
        problems = [(".".join(map(str, item["loc"])), item["msg"]) for item in error.errors()[:3]]
        text = " ".join(
            f"{f'under {where}, ' if where else ''}{what.removeprefix('Value error, ').rstrip('.')}."
            for where, what in problems
        )
        raise InputError(
            f"{source}{' or --config' if overrides else ''}: {text.replace('?.', '?')}"
        ) from None


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any], section: str = "") -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        both_are_sections = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        # A grid or a target is one value: merging two would keep what was meant to go.
        whole = key == "grid" or section == "targets"
        merged[key] = _merged(merged[key], value, key) if both_are_sections and not whole else value
    return merged
