"""Which columns a feature set takes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from apnealab.core.leaky_names import names_the_reference
from apnealab.features.group import Group
from apnealab.models.datasets.dataset import group_of
from apnealab.settings.samples import Samples

_AASM_SENSORS = {"nasal_pressure", "airflow", "thorax", "abdomen", "spo2"}


def select_columns(
    columns: Iterable[str],
    patterns: Sequence[str],
    withheld: Collection[str] = (),
    withheld_groups: Collection[str] = (),
) -> list[str]:
    """The feature columns that a feature set takes. Raw samples and what is withheld must be named."""

    def matches(column: str, pattern: str) -> bool:
        return group_of(column) == pattern or fnmatchcase(column, pattern)

    def takes(column: str, pattern: str) -> bool:
        group = group_of(column)
        if (group in withheld_groups or Samples.named(group)) and group_of(pattern) != group:
            return False
        if column in withheld:
            return names_the_reference(pattern) and matches(column.lower(), pattern.lower())
        # A sheet's headings are kept in lower case.
        return matches(column, pattern) or column == pattern.lower()

    wanted = [pattern for pattern in patterns if not pattern.startswith("!")] or ["*"]
    unwanted = [pattern[1:] for pattern in patterns if pattern.startswith("!")]
    return [
        column
        for column in columns
        if "." in str(column)
        and any(takes(column, pattern) for pattern in wanted)
        and not any(matches(column, pattern) for pattern in unwanted)
    ]


def groups_behind_reference(groups: Mapping[str, Group], automatic_reference: bool) -> list[str]:
    """The groups that read a channel from which an automatic reference is made.

    One that declares no sensor may read any.
    """

    def shares_a_channel(group: Group) -> bool:
        sensors = {sensor for choices in group.sensors for sensor in choices}
        return not sensors or "aasm" in group.detectors or bool(sensors & _AASM_SENSORS)

    return [name for name, group in groups.items() if automatic_reference and shares_a_channel(group)]


def leaky_columns(columns: Iterable[str], groups: Mapping[str, Group]) -> list[str]:
    """The columns that no group computed, and whose names say that they come from the reference."""

    def computed(column: str) -> bool:
        group, name = groups.get(group_of(column)), column.partition(".")[2].partition("__")[0]
        return bool(group and (group.fingerprint or name in group.night_columns | group.window_columns))

    return [
        name for name in map(str, columns) if "." in name and names_the_reference(name) and not computed(name)
    ]
