"""Writes docs/reference/features.md from the groups' own tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from apnealab.core.storage import write_text
from apnealab.features import GROUPS
from apnealab.features.context import describe_suffixes
from apnealab.features.group import Column, Group
from apnealab.settings.extraction import ContextSettings

PAGE = Path(__file__).parent.parent / "docs/reference/features.md"
INTRODUCTION = """# Features

This page defines every feature, with the default settings. Window columns are in `windows.parquet` and
`windows.csv`, and night columns in `nights.parquet` and `night.json`. Where a row has several columns, its
definition lists their alternatives in the same order.

A group whose sensor is absent or dead gives no columns. A window that is less than half valid is missing,
and a rate is per hour of valid signal. "Full scale" means audio scaled to ±1.

The experiment `events` learns from *traces*, which have a value every 3 s. A model sees each at the lags
listed, so that `spo2.slope__+15s` is the slope 15 s later. The unit asinh is the inverse hyperbolic sine,
which is linear near 0 and logarithmic beyond 1.
"""
_SUMMARIES = {"median": "median", "iqr": "interquartile range"}
_SHORTEST_SHARED_DEFINITION = 4


def _table(header: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ("---",) * len(header), *rows))


def _heading(name: str, group: Group) -> str:
    needs = " and ".join(" or ".join(f"`{sensor}`" for sensor in choices) for choices in group.sensors)
    return f"## {name}\n\nNeeds {needs}.\n"


def _alike(columns: Sequence[Column]) -> bool:
    """Whether they have one unit, and their definitions differ in one word only."""
    words = [column.definition.split() for column in columns]
    return (
        len({(column.unit, len(each)) for column, each in zip(columns, words, strict=True)}) == 1
        and len(words[0]) >= _SHORTEST_SHARED_DEFINITION
        and sum(len(set(place)) > 1 for place in zip(*words, strict=True)) == 1
    )


def _families(columns: Mapping[str, Column]) -> list[dict[str, Column]]:
    """The columns that can share a row, such as those of an accelerometer's three axes."""
    families: list[dict[str, Column]] = []
    for name, column in columns.items():
        family = next((one for one in families if _alike([*one.values(), column])), None)
        if family is not None:
            family[name] = column
        # An equal definition further up may refer to another row, as in "that band".
        elif families and column in families[-1].values():
            families[-1][name] = column
        else:
            families.append({name: column})
    return families


def _alternatives(words: Sequence[str]) -> str:
    *others, last = dict.fromkeys(words)
    return f"{', '.join(word.rstrip('.') for word in others)} or {last}" if others else last


def _row(group: str, family: Mapping[str, Column]) -> tuple[str, ...]:
    places = zip(*(column.definition.split() for column in family.values()), strict=True)
    definition = " ".join(_alternatives(place) for place in places)
    return ", ".join(f"`{group}.{name}`" for name in family), next(iter(family.values())).unit, definition


def _columns(title: str, group: str, columns: Mapping[str, Column]) -> list[str]:
    rows = [_row(group, family) for family in _families(columns)]
    return [_table((title, "Unit", "Definition"), rows)] if rows else []


def _night_columns(name: str, group: Group) -> list[str]:
    """A table, and a sentence for the columns that only summarise a window column."""
    summarised: dict[str, list[str]] = {}
    others = {}
    for key, column in group.night_columns.items():
        statistic, _, source = key.partition("_")
        if statistic in _SUMMARIES and source in group.window_columns:
            summarised.setdefault(statistic, []).append(source)
        else:
            others[key] = column
    parts = _columns("Night column", name, others)
    for statistic, sources in summarised.items():
        every = len(sources) == len(group.window_columns)
        which = "every window column" if every else ", ".join(f"`{source}`" for source in sources)
        parts.append(f"`{name}.{statistic}_<column>` is the night's {_SUMMARIES[statistic]} of {which}.\n")
    return parts


def _traces(group: str, columns: Mapping[str, Column]) -> list[str]:
    rows = [
        (f"`{group}.{name}`", column.unit, column.definition, _lags(column.lags_s))
        for name, column in columns.items()
    ]
    return [_table(("Trace", "Unit", "Definition", "Lags in s"), rows)] if rows else []


def _lags(lags_s: tuple[int, ...]) -> str:
    text = f"{len(lags_s)} from {min(lags_s)} to {max(lags_s)}" if len(lags_s) > 1 else str(lags_s[0])
    return text.replace("-", "−")


def page() -> str:
    parts = [INTRODUCTION]
    for name, group in GROUPS.items():
        parts += [_heading(name, group), *_columns("Window column", name, group.window_columns)]
        parts += _night_columns(name, group)
        parts += _traces(name, group.moment_columns)
    context = ContextSettings()
    groups, scaled = (", ".join(f"`{n}`" for n in names) for names in (context.groups, context.scaled_groups))
    suffixes = [(f"`{suffix}`", meaning) for suffix, meaning in describe_suffixes(context).items()]
    parts += [
        f"## Context\n\nWindow columns of the groups under `context.groups` ({groups}) get their neighbours' "
        f"values and means, in the column's own unit. Those under `context.scaled_groups` ({scaled}) get a "
        "scaled copy, which has no unit.\n",
        _table(("Suffix", "Meaning"), suffixes),
    ]
    return "\n".join([*parts, "<!-- Written by scripts/generate_features.py. -->\n"])


if __name__ == "__main__":
    write_text(PAGE, page())
