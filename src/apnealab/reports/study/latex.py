"""The report's tables as LaTeX. They are read from the finished page, so they are as it shows them."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from html.parser import HTMLParser
from textwrap import wrap

_PREAMBLE = "% Needs \\usepackage{booktabs,graphicx}. A table that is too wide is scaled to the line.\n"
_MAX_LINE = 70
_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': "''"}
    | {"<": "$<$", ">": "$>$", "|": "$|$", "≤": r"$\leq$", "≥": r"$\geq$", "∞": r"$\infty$", "−": "$-$"}
    | {"–": "--", "²": "$^2$", "₂": "$_2$", "±": r"$\pm$", "×": r"$\times$", "[": "{[}", "*": "{*}"}
)


@dataclass
class _Cell:
    is_number: bool
    span: int
    #: Each line's text, and whether it is in small print.
    lines: list[tuple[str, bool]] = field(default_factory=lambda: [("", False)])

    def latex(self) -> str:
        side = "r" if self.is_number else "l"
        lines = ((" ".join(text.split()), small) for text, small in self.lines)
        texts = [(_escaped(part), small) for text, small in lines for part in wrap(text, _MAX_LINE)]
        text = r"\\".join(rf"{{\scriptsize {text}}}" if small else text for text, small in texts)
        if len(texts) > 1:
            text = rf"\begin{{tabular}}[t]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}"
        return rf"\multicolumn{{{self.span}}}{{{side}}}{{{text}}}" if self.span > 1 else text


class _Tables(HTMLParser):
    """Collects each ``<table data-tex="NAME">``. A later one of the same name adds its rows."""

    def __init__(self) -> None:
        super().__init__()
        self.found: dict[str, list[list[_Cell]]] = {}
        self._rows: list[list[_Cell]] | None = None
        self._cell: _Cell | None = None
        self._name = ""

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        if tag == "table" and given.get("data-tex"):
            self._name, self._rows = given["data-tex"], []
        elif self._rows is not None and tag == "tr":
            self._rows.append([])
        elif self._rows and tag in ("td", "th"):
            self._cell = _Cell("number" in given.get("class", ""), int(given.get("colspan", 1)))
            self._rows[-1].append(self._cell)
        elif self._cell and (tag in ("small", "br") or given.get("class") == "alarm"):
            self._cell.lines.append(("", tag == "small"))

    def handle_endtag(self, tag: str) -> None:
        if tag == "table" and self._rows:
            self.found.setdefault(self._name, self._rows[:1]).extend(self._rows[1:])
            self._rows = None
        elif tag in ("td", "th"):
            self._cell = None
        elif self._cell and tag == "small":
            self._cell.lines.append(("", False))

    def handle_data(self, data: str) -> None:
        if self._cell:
            text, small = self._cell.lines[-1]
            self._cell.lines[-1] = (text + data, small)


def tables_of(page: str, marks: Collection[str]) -> dict[str, str]:
    """The text of a ``.tex`` file for each marked table, and ``leaderboard`` with every experiment's."""
    parser = _Tables()
    parser.feed(page)
    tables = {name: _tabular(rows, marks) for name, rows in parser.found.items()}
    boards = [
        f"\\noindent\\textbf{{{_escaped(name.removesuffix('-leaderboard'))}}}\\par\\nopagebreak\n{text}"
        for name, text in tables.items()
        if name.endswith("-leaderboard")
    ]
    if boards:
        tables["leaderboard"] = "\\par\\bigskip\n".join(boards)
    return {name: _PREAMBLE + text for name, text in tables.items()}


def _tabular(rows: list[list[_Cell]], marks: Collection[str]) -> str:
    sides = "".join(("r" if cell.is_number else "l") * cell.span for cell in rows[0])
    head, *body = (" & ".join(cell.latex() for cell in row) + r" \\" for row in rows)
    mark = [rf"\multicolumn{{{len(sides)}}}{{l}}{{\scriptsize {words}}} \\" for words in marks]
    opening = r"\noindent\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
    lines = [opening, rf"\begin{{tabular}}{{{sides}}}", r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
    return "\n".join([*lines, *mark, r"\end{tabular}}", ""])


def _escaped(text: str) -> str:
    return re.sub(r"(?<![\w-])-(?=\d)", "−", text).translate(_ESCAPES)
