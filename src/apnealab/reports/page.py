"""What all pages share: the templates' environment, the colours and the way numbers are shown.

A page is one file that works offline. Its template extends ``base.html``.
"""

import json
import math
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from apnealab import __version__
from apnealab.core.durations import duration
from apnealab.core.storage import plain

#: Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = {
    "blue": "#0072b2",
    "vermilion": "#d55e00",
    "green": "#009e73",
    "orange": "#e69f00",
    "sky": "#56b4e9",
    "purple": "#cc79a7",
    "yellow": "#f0e442",
    "black": "#000000",
}
MISSING = "–"
_FOLDER = Path(__file__).parent


def render(template: str, **context: Any) -> str:
    """Fill a template, named from ``reports/templates`` or from ``reports``. Every value is escaped."""
    return _environment().get_template(template).render(context)


def number(value: float | None, digits: int = 1) -> str:
    return MISSING if value is None or not math.isfinite(value) else f"{value:z,.{digits}f}"


def percent(share: float | None, digits: int = 0) -> str:
    return MISSING if share is None or not math.isfinite(share) else f"{100 * share:.{digits}f}%"


def _asset(name: str) -> Markup:
    """One of the package's own scripts or stylesheets, to inline as it is."""
    return Markup((_FOLDER / name).read_text(encoding="utf-8"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader([_FOLDER / "templates", _FOLDER]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, percent=percent, duration=duration)
    environment.globals.update(asset=_asset, colours=COLOURS, version=__version__)
    # The tojson filter then takes arrays, and writes null for NaN, which JSON lacks.
    environment.policies["json.dumps_function"] = lambda value: json.dumps(
        plain(value), separators=(",", ":")
    )
    environment.policies["json.dumps_kwargs"] = {}
    return environment
