"""A table that holds more than one scoring of its night, in further rows or in further columns."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from apnealab.core.recording import RESPIRATORY_KINDS, Array, Events
from apnealab.io.readers.parsing.scored.headings import SCORER
from apnealab.io.readers.parsing.scored.names import NREM_DIGITS, STAGE_CODES, meaning_of
from apnealab.io.readers.parsing.tabular.cells import Column
from apnealab.io.readers.parsing.tabular.tables import Table, matching

_MACHINE = re.compile(r"(?i)auto|machine|algo|model|predict|computer|device|\bai\b")
_STAGE_WORD = re.compile("stage|stadium|hypno")
_MOST_COMPARED = 20
#: A column with more different cells holds times or readings, and no names.
_MOST_NAMES = 200


def one_scorers_rows(table: Table, names: Column, onset_s: Array, duration_s: Array) -> Array:
    """Which rows to keep. Scorers who marked the same time are rivals; others have shared the work."""
    keep = np.ones(len(table), bool)
    if not (places := matching(table.keys, [SCORER])):
        return keep
    scorers, spans_s = table.cells[:, places[0]], np.fmax(duration_s, 1.0)
    for what, family in (("sleep stages", STAGE_CODES), ("apneas and hypopneas", RESPIRATORY_KINDS)):
        listed = np.isin(_meanings(names, family), list(family)) & (scorers != "")
        if family is STAGE_CODES and _STAGE_WORD.search(names.key):
            listed = scorers != ""
        found = sorted(dict.fromkeys(scorers[listed].tolist()), key=lambda name: bool(_MACHINE.search(name)))
        if len(found) < 2:
            continue
        first, others = listed & (scorers == found[0]), listed & (scorers != found[0])
        marked = Events.of(onset_s[first], spans_s[first], "other")
        shared_s = marked.seconds_within(onset_s[others], (onset_s + spans_s)[others]).sum()
        said = f"has {what} by {len(found)} scorers ({', '.join(found)[:200]})"
        if shared_s > min(spans_s[first].sum(), spans_s[others].sum()) / 4:
            keep &= ~others
            table.source.warn(
                f'{said}. Those of "{found[0][:60]}" were read; to use another\'s, keep only theirs.'
            )
        else:
            table.source.warn(
                f"{said}, at different times, and all count. If they are two scorings, keep one."
            )
    return keep


def warn_of_other_columns(table: Table, taken: Column) -> None:
    """Of a column that names other stages or other breathing events for the same rows."""
    places = [i for i in range(min(len(table.keys), _MOST_COMPARED)) if table.headings[i] != taken.heading]
    for what, family in (("sleep stages", STAGE_CODES), ("breathing events", RESPIRATORY_KINDS)):
        meanings = _meanings(taken, family)
        listed = np.isin(meanings, list(family)) & (meanings != "unscored")
        for column in map(table.column, places if listed.any() else ()):
            other = _meanings(column, family)
            both = listed & np.isin(other, list(family)) & (other != "unscored")
            if 2 * both.sum() > listed.sum() and (differing := np.sum(listed & (meanings != other))):
                table.source.warn(
                    f'has {what} under both "{taken.heading}" and "{column.heading}", which differ in '
                    f'{differing} of its rows. "{taken.heading}" was read; to use the other, remove it.'
                )


def _meanings(column: Column, family: Collection[str]) -> Array:
    names, among_stages = column.cells.tolist(), family is STAGE_CODES
    distinct = set(names)
    if len(distinct) > _MOST_NAMES:
        return np.full(len(names), "", object)
    known = {name: meaning_of(name, column.source, among_stages) or "" for name in distinct}
    if "rem" in known.values():
        known = {name: meaning or NREM_DIGITS.get(name, "") for name, meaning in known.items()}
    return np.array([known[name] for name in names], object)
