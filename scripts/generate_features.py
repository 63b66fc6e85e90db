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

Every feature column, as `<group>.<name>`. Window columns are in `windows.parquet` and `windows.csv`; night
columns are in `nights.parquet` and `night.json`. The numbers in the definitions are the default settings, and
[methods.md](../methods.md) explains the methods. `python scripts/generate_features.py` writes this page.

A group whose sensor is absent or dead gives no columns. A window that is less than half valid is missing,
and a rate is per hour of valid signal. "Full scale" means audio scaled to ±1.

The experiment `events` learns from *traces*, which have a value every 3 s. A model sees each at the lags
listed, so that `spo2.slope__+15s` is the slope 15 s later. The unit asinh is the inverse hyperbolic sine,
which is linear near 0 and logarithmic beyond 1.
"""


def _table(header: tuple[str, ...], rows: Sequence[tuple[str, ...]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ("---",) * len(header), *rows))


def _overview_row(name: str, group: Group) -> tuple[str, ...]:
    needs = " and ".join(" or ".join(choices) for choices in group.sensors)
    return f"[`{name}`](#{name})", needs, str(len(group.window_columns)), str(len(group.night_columns))


def _columns(title: str, group: str, columns: Mapping[str, Column]) -> list[str]:
    rows = [(f"`{group}.{name}`", column.unit, column.definition) for name, column in columns.items()]
    return [_table((title, "Unit", "Definition"), rows)] if rows else []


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
    overview = [_overview_row(name, group) for name, group in GROUPS.items()]
    parts = [INTRODUCTION, _table(("Group", "Needs", "Window columns", "Night columns"), overview)]
    for name, group in GROUPS.items():
        parts += [f"## {name}\n", *_columns("Window column", name, group.window_columns)]
        parts += _columns("Night column", name, group.night_columns)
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
    return "\n".join(parts)


if __name__ == "__main__":
    write_text(PAGE, page())
