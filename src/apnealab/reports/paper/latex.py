"""Tables as LaTeX at 9 pt. Text wraps, and columns that do not fit a line of 16 cm continue below."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from apnealab.reports.paper.escaping import FALLBACK, LONGEST_WORD, escaped, parts

_LINE_PT = 450
_GAP_PT = 8
#: Text that would be wider wraps, even where there is room.
_WIDEST_PT = 220
_CODE_POINT_PT = 44
#: A number, or an interval, which is never broken.
_FIGURE = re.compile(r"([-+−–≤\d.,%∞() ]|to|of|undefined)*")


@dataclass(frozen=True)
class Table:
    #: The first is the header. A cell may have several lines.
    rows: Sequence[Sequence[str]]
    caption: str = ""
    note: str = ""


def floating(name: str, table: Table, marks: Sequence[str]) -> str:
    caption = f"\\caption{{{escaped(table.caption)}}}\\label{{tab:{name}}}\\smallskip\n"
    return f"{FALLBACK}\\begin{{table*}}[htbp]\n{caption}{tabulated(table, marks)}\\end{{table*}}\n"


def _width_pt(text: str) -> float:
    """A little more than Computer Modern takes."""
    if _is_spelt_out(text):
        return _CODE_POINT_PT * len(text)
    return sum(
        3.6
        if sign in " \u00a0.,()ilt"
        else 4.7
        if sign.isdigit()
        else 5.3
        if sign.islower() and sign not in "mw"
        else 8
        for sign in text
    )


@dataclass(frozen=True)
class _Column:
    cells: list[str]
    is_numeric: bool
    least_pt: float
    wanted_pt: float

    @classmethod
    def of(cls, cells: Sequence[str]) -> "_Column":
        lines = [line for cell in cells for line in cell.split("\n")]
        words = (word for line in lines for word in _tied(line).split(" "))
        least = [_width_pt(part) for word in words for part in parts(word) if not _is_spelt_out(part)]
        wanted = min(max(map(_width_pt, lines)), _WIDEST_PT)
        is_numeric = all(_FIGURE.fullmatch(cell.partition("\n")[0]) for cell in cells[1:])
        floor = 0 if is_numeric and cells[0].isascii() else min(wanted, 6 * LONGEST_WORD)
        least_pt = max([floor, *least]) + _GAP_PT
        return cls([_cell(cell) for cell in cells], is_numeric, least_pt, max(wanted + _GAP_PT, least_pt))


def _tied(line: str) -> str:
    return line.replace(" ", "\u00a0") if _FIGURE.fullmatch(line) else line


def _is_spelt_out(text: str) -> bool:
    return r"\unicodesign" in escaped(text)


def _cell(text: str) -> str:
    return r"\par ".join(escaped(_tied(line)) for line in text.split("\n"))


def tabulated(table: Table, marks: Sequence[str]) -> str:
    first, *others = map(_Column.of, zip(*table.rows, strict=True))
    blocks = [[first]]
    for column in others:
        if sum(one.least_pt for one in (*blocks[-1], column)) > _LINE_PT:
            blocks.append([first])
        blocks[-1].append(column)
    tabulars = "\\medskip\n".join(map(_tabular, blocks))
    notes = [table.note, *(f"{mark}." for mark in marks)]
    if r"\unicodesign" in tabulars:
        notes.append("[U+…] is a sign that this font lacks, by its Unicode number.")
    return (
        f"{{\\fontsize{{9}}{{11}}\\selectfont\\setlength{{\\tabcolsep}}{{{_GAP_PT // 2}pt}}"
        f"\\renewcommand{{\\arraystretch}}{{1.25}}\\raggedright\n"
        f"{tabulars}\\smallskip\n{escaped(' '.join(notes))}\\par}}\n"
    )


def _tabular(columns: Sequence[_Column]) -> str:
    """Each column gets what it must have, and a part of the rest by how much more it could use."""
    least, wanted = sum(one.least_pt for one in columns), sum(one.wanted_pt for one in columns)
    given = min((_LINE_PT - least) / (wanted - least or 1), 1)
    widths = [one.least_pt + given * (one.wanted_pt - one.least_pt) for one in columns]
    shares = (0.995 * width / sum(widths) for width in widths)
    shape = "".join(rf"p{{\dimexpr{share:.4f}\linewidth-2\tabcolsep}}" for share in shares)
    sides = [
        r"\raggedleft" if one.is_numeric and one is not columns[0] else r"\raggedright" for one in columns
    ]
    head, *body = (
        " & ".join(f"{side} {cell}" for side, cell in zip(sides, row, strict=True)) + r" \tabularnewline"
        for row in zip(*(one.cells for one in columns), strict=True)
    )
    lines = [rf"\noindent\begin{{tabular}}{{{shape}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}\par", ""])
