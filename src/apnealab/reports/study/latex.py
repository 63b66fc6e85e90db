"""For ``report.all_formats``: the page's tables as it shows them, set as the paper's are."""

import re
from collections.abc import Iterator, Sequence
from html import unescape

from apnealab.reports.paper.escaping import FALLBACK, escaped
from apnealab.reports.paper.latex import Table, tabulated


def tables_of(page: str, marks: Sequence[str]) -> dict[str, str]:
    """Each ``<table data-tex="NAME">`` of the report, and ``leaderboard`` with every experiment's."""
    found: dict[str, list[list[str]]] = {}
    for name, inside in re.findall(r'(?s)<table[^>]* data-tex="([^"]+)"(.*?)</table>', page):
        head, *body = (list(_cells(row)) for row in re.findall(r"(?s)<tr\b.*?</tr>", inside))
        found.setdefault(unescape(name), [head]).extend(body)
    note = "A range below a score is its 95% confidence interval, and below a median the quartiles."
    tables = {name: tabulated(Table(rows, note=note), marks) for name, rows in found.items()}
    if boards := [name for name in tables if name.endswith("-leaderboard")]:
        tables["leaderboard"] = "\\bigskip\n".join(
            f"\\noindent\\textbf{{{escaped(name.removesuffix('-leaderboard'))}}}\\par\\nopagebreak\n{tables[name]}"
            for name in boards
        )
    return {name: FALLBACK + text for name, text in tables.items()}


def _cells(row: str) -> Iterator[str]:
    for attributes, inside in re.findall(r"(?s)<t[dh]\b([^>]*)>(.*?)</t[dh]>", row):
        lines = re.split(r'</?small[^>]*>|<br>|<b class="alarm">', inside)
        texts = (" ".join(unescape(re.sub(r"<[^>]*>", "", line)).split()) for line in lines)
        yield "\n".join(filter(None, texts))
        span = re.search(r'colspan="(\d+)"', attributes)
        yield from [""] * (int(span[1]) - 1 if span else 0)
