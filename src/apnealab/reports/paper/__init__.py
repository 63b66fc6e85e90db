"""``reports/<study>/paper/``: the text, tables and figures for one question, and LaTeX that joins them."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from apnealab.core.storage import write_text
from apnealab.reports.paper import figures, latex, tables
from apnealab.reports.paper.answer import Answer
from apnealab.reports.paper.escaping import FALLBACK, escaped
from apnealab.reports.paper.paragraph import paragraph
from apnealab.reports.study.canvas import Canvas, Picture

_PREAMBLE = r"""% Compile with: pdflatex paper
% The next report replaces this folder, so write your paper in a copy.
\documentclass[a4paper]{article}
\usepackage[margin=25mm]{geometry}
\usepackage{graphicx}
\raggedright
\setlength{\parskip}{0.5em}
"""


def write_paper(
    answer: Answer, methods: Sequence[str], works: Sequence[str], folder: Path, earlier: Path
) -> None:
    """``methods`` are the draft's paragraphs, and ``works`` what it cites."""
    marks = list(answer.marks.values())
    results = [*(f"{mark}." for mark in marks), paragraph(answer)]
    write_text(folder / "results.txt", "\n\n".join(results) + "\n")
    write_text(folder / "methods.txt", "\n\n".join([*methods, *works]) + "\n")
    written = dict(tables.all_of(answer))
    for name, table in written.items():
        write_text(folder / "tables" / f"{name}.tex", latex.floating(name, table, marks))
    in_a_column = {key: words.replace(": ", ":\n") for key, words in answer.marks.items()}
    canvas = Canvas(folder, in_a_column, earlier, ("png", "pdf"), for_print=True)
    figures.draw(canvas, answer)
    canvas.finish()
    lines = [
        _PREAMBLE + FALLBACK + r"\begin{document}",
        *_section("Results", results),
        r"\suppressfloats[t]",
        *(rf"\input{{tables/{name}}}" for name in written),
        *_figures(canvas.pictures),
        r"\clearpage",
        *_section("Methods", methods),
        *_section("References", works),
        r"\end{document}",
    ]
    write_text(folder / "paper.tex", "\n".join(lines) + "\n")


def _section(title: str, paragraphs: Sequence[str]) -> Iterator[str]:
    yield f"\n\\section*{{{title}}}"
    yield from (f"{escaped(text)}\n" for text in paragraphs)


def _figures(pictures: Mapping[str, Picture]) -> Iterator[str]:
    for name, picture in pictures.items():
        yield rf"\begin{{figure}}[htbp]\centering\includegraphics{{figures/{name}.pdf}}"
        yield rf"\caption{{{escaped(picture.caption)}}}\label{{fig:{name}}}\end{{figure}}"
