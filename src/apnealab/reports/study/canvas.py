"""What every figure shares: its style, its mark for simulated data, and how it is saved."""

import base64
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apnealab.reports.page import COLOURS
from apnealab.settings.project import MODELS
from apnealab.storage import write_csv

GREY = "#77838e"
#: A colour and a marker each, so that colour is never the only cue.
_STYLES = zip(cycle(COLOURS[name] for name in ("orange", "green", "purple", "blue")), cycle("^sDovP*"))
MODEL_STYLES = dict(zip((name for name in MODELS if name != "baseline"), _STYLES, strict=False))
MODEL_STYLES["baseline"] = (GREY, "x")
AHI_UNIT = "events/h"
METRIC_LABELS = {"kappa": "Cohen's kappa", "mae": f"Mean absolute error ({AHI_UNIT})", "auc": "AUC"}
#: Beyond this many, names on an axis cannot be read and are left out.
_MAX_NAMES = 100
_MAX_NAME_LENGTH = 22
_DPI = 200
_STYLE: Any = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans"],
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6eaee",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    # Names are text, even with a dollar sign. In an SVG they stay text, which an author can edit.
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "apnealab",
}


@contextmanager
def drawing(width_in: float, height_in: float, simulated: bool) -> Iterator[Figure]:
    with matplotlib.rc_context(_STYLE):
        figure = Figure((width_in, height_in), layout="compressed")
        if simulated:
            mark = "SIMULATED DATA: not evidence of accuracy"
            figure.suptitle(mark, x=0.995, ha="right", color=COLOURS["vermilion"], size=8.5, weight="bold")
        yield figure


def shortened(name: object) -> str:
    text = str(name)
    return text if len(text) <= _MAX_NAME_LENGTH else f"{text[:10]}…{text[-10:]}"


def name_columns(axes: Axes, names: Sequence[object], label: str) -> None:
    """Names along the x axis, one at each whole number."""
    if len(names) <= _MAX_NAMES:
        size = 8.5 if len(names) <= 40 else 7.5
        axes.set_xticks(range(len(names)), list(map(shortened, names)), rotation=90, size=size)
    axes.set(xlabel=label, xlim=(-1, len(names)))


def whiskers(axes: Axes, rows: pd.DataFrame, metric: str, at: Any, model: str, **options: Any) -> None:
    """A marker at each row's metric, on a line that spans its interval."""
    colour, marker = MODEL_STYLES[model]
    axes.hlines(at, rows[f"{metric}_ci_low"], rows[f"{metric}_ci_high"], color=colour, linewidth=1.4)
    axes.plot(np.asarray(rows[metric]), at, marker, color=colour, markersize=5, **options)


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    #: The SVG, as an address that needs no file.
    source: str


@dataclass(frozen=True)
class Canvas:
    """A report's folder, which receives each figure as SVG and PNG, and each table as CSV."""

    folder: Path
    simulated: bool
    pictures: dict[str, Picture] = field(default_factory=dict)

    @contextmanager
    def figure(self, name: str, caption: str, width_in: float, height_in: float) -> Iterator[Figure]:
        svg = self.folder / "figures" / f"{name}.svg"
        svg.parent.mkdir(parents=True, exist_ok=True)
        with drawing(width_in, height_in, self.simulated) as figure:
            yield figure
            # Laid out once for both formats, since that is half of the work.
            figure.draw_without_rendering()
            figure.set_layout_engine("none")
            frame = figure.get_tightbbox().padded(0.08)
            figure.savefig(svg.with_suffix(".png"), dpi=_DPI, bbox_inches=frame)
            figure.savefig(svg, bbox_inches=frame, metadata={"Date": None})
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg.read_bytes()).decode()}"
        self.pictures[name] = Picture(name, caption, source)

    def table(self, name: str, table: pd.DataFrame) -> None:
        if len(table):
            marked = table.assign(simulated=True) if self.simulated else table
            write_csv(self.folder / "tables" / f"{name}.csv", marked)
