"""What every figure shares: its style, its marks, as for simulated data, and how it is saved or kept."""

from __future__ import annotations

import base64
import hashlib
import io
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from apnealab.core.code_keys import code_digest
from apnealab.core.fingerprints import digest, versions
from apnealab.core.storage import read_json, text_to_hash, write_csv, write_json, write_text
from apnealab.reports.page import COLOURS
from apnealab.settings.learning import BUILT_IN
from apnealab.store.results import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

GREY = "#77838e"
AHI_UNIT = "events/h"
METRIC_LABELS = {"kappa": "Cohen's kappa", "mae": "Mean absolute error", "auc": "AUC", "f1": "F1"}
_COLOURS = ("orange", "green", "purple", "blue", "vermilion", "sky", "black")
_MARKERS = "^sDovP*<>"
_COUNTED_MARKERS = {"windows": "X", "events": "d"}
#: Beyond this many, names on an axis cannot be read and are left out.
_MAX_NAMES = 100
_MAX_NAME_LENGTH = 22
#: More points than this go into an SVG as one image, which keeps the page small.
_MAX_POINTS = 300
_DPI = 200
_PRINT_DPI = 300
_CONTENTS = ".figures.json"
_STYLE: Any = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans"],
    "axes.titlesize": 10,
    # A fixed place spares matplotlib a search around every tick.
    "axes.titley": 1.0,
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
    # TrueType, since publishers refuse the default, Type 3.
    "pdf.fonttype": 42,
}


def styles(models: Iterable[str]) -> dict[str, tuple[str, str]]:
    """A colour and a marker each, so that colour is never the only cue. Built-in models keep theirs.

    A model of windows or events in a night experiment has its model's colour, and a marker that no model has.
    """
    families = {name: name.partition(".")[0] for name in sorted(set(models))}
    names = [
        name for name in (*BUILT_IN, *sorted(set(families.values()) - set(BUILT_IN))) if name != "baseline"
    ]
    found = dict(zip(names, zip(cycle(map(COLOURS.__getitem__, _COLOURS)), cycle(_MARKERS)), strict=False))
    return {
        name: (colour, _COUNTED_MARKERS.get(name.partition(".")[2], marker))
        for family, (colour, marker) in (found | {"baseline": (GREY, "x")}).items()
        for name, its_family in families.items()
        if its_family == family
    }


@contextmanager
def drawing(
    width_in: float, height_in: float, marks: Mapping[str, str], layout: Any = None
) -> Iterator[Figure]:
    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):
        figure = Figure((width_in, height_in), dpi=_DPI, layout=layout)
        FigureCanvasAgg(figure)
        if mark := "\n".join(marks.values()):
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


def points(axes: Axes, x: Any, y: Any, marker: str = "o", colour: str = "blue", **options: Any) -> None:
    many = len(x) > _MAX_POINTS
    style: Any = {"ms": 2 if many else 4, "alpha": 0.5 if many else 0.85, "rasterized": many} | options
    axes.plot(np.asarray(x), np.asarray(y), marker, color=COLOURS[colour], **style)


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    #: The SVG, as an address that needs no file.
    source: str


class Canvas:
    """A report's folder, which receives each figure in these ``kinds`` of file, and each table as CSV.

    A figure that the ``earlier`` report drew from the same data, with the same code, is copied from there if
    its files are unchanged. Figures ``for_print`` are finer, and have no ``source``.
    """

    def __init__(
        self,
        folder: Path,
        marks: Mapping[str, str],
        earlier: Path,
        kinds: Sequence[str] = ("png", "svg", "pdf"),
        for_print: bool = False,
    ) -> None:
        self.folder, self.marks, self._earlier = folder, marks, earlier / "figures"
        self._kinds, self._for_print = kinds, for_print
        self.pictures: dict[str, Picture] = {}
        self._contents: dict[str, dict[str, str]] = {}
        self._kept: dict[str, dict[str, str]] = {}
        with suppress(OSError, ValueError):
            self._kept = read_json(earlier / _CONTENTS)
        self._code = (code_digest(__package__ or ""), versions(["matplotlib"]), marks, kinds)
        (folder / "figures").mkdir(parents=True)

    def draw(self, name: str, painter: Callable[..., str], *data: Any) -> None:
        """``painter`` is given a figure and ``data``, and returns the caption. It must use nothing else."""
        key, kept = digest(self._code, _fingerprint(data)), self._kept.get(name, {})
        files = {kind: self.folder / "figures" / f"{name}.{kind}" for kind in self._kinds}
        earlier = [self._earlier / file.name for file in files.values()]
        if kept.get("key") == key and kept.get("files") == _digest_of(earlier):
            for file in earlier:
                shutil.copy2(file, self.folder / "figures")
        else:
            with drawing(11, 4, self.marks, layout="compressed") as figure:
                kept = {"key": key, "caption": painter(figure, *data), "svg": self._save(figure, files)}
            kept["files"] = _digest_of(files.values())
        self._contents[name] = kept
        source = f"data:image/svg+xml;base64,{base64.b64encode(kept['svg'].encode()).decode()}"
        self.pictures[name] = Picture(name, kept["caption"], source)

    def _save(self, figure: Figure, files: Mapping[str, Path]) -> str:
        """Returns the SVG that a page shows."""
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        # While a figure has an engine, each saving lays it out and draws it once more.
        figure.set_layout_engine(None)
        dpi = _PRINT_DPI if self._for_print else _DPI
        figure.savefig(files["png"], dpi=dpi, pil_kwargs={"compress_level": 3})
        if "pdf" in files:
            figure.savefig(files["pdf"], dpi=dpi, metadata={"CreationDate": None})
        svg = io.StringIO()
        if not self._for_print:
            figure.savefig(svg, format="svg", dpi=_DPI // 2, metadata={"Date": None})
        if "svg" in files:
            write_text(files["svg"], svg.getvalue())
        return svg.getvalue()

    def table(self, name: str, table: pd.DataFrame) -> None:
        """One with no rows keeps its header."""
        if len(table.columns):
            marked = table.assign(**dict.fromkeys(self.marks, True))
            write_csv(self.folder / "tables" / f"{name}.csv", marked)

    def finish(self) -> None:
        write_json(self.folder / _CONTENTS, self._contents)


def _digest_of(files: Iterable[Path]) -> str:
    return digest([file.is_file() and hashlib.sha256(file.read_bytes()).hexdigest() for file in files])


def _fingerprint(data: Any) -> Any:
    if isinstance(data, Run):
        return hashlib.sha256((data.folder / "metrics.json").read_bytes()).hexdigest()
    if isinstance(data, pd.DataFrame | pd.Series):
        return hashlib.sha256(text_to_hash(data, index=True).encode()).hexdigest()
    return list(map(_fingerprint, data)) if isinstance(data, list | tuple) else data
