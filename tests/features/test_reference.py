"""tests/test_extraction.py shows that extraction gives exactly the columns of the groups' tables."""

import re
import runpy

import pytest

from apnealab.features import GROUPS


@pytest.fixture
def docs(pytestconfig):
    return pytestconfig.rootpath / "docs/reference"


def test_the_reference_is_current(docs):
    page = runpy.run_path(str(docs.parents[1] / "scripts/generate_features.py"))["page"]()
    assert (docs / "features.md").read_text("utf-8") == page, "run: python scripts/generate_features.py"


def test_every_column_has_a_unit_and_a_definition_in_the_reference(docs):
    page = (docs / "features.md").read_text("utf-8")
    cells = re.findall(r"^\| (`\S+\.[^|]+`) \| [^|]*\S \| [^|]*\S \|$", page, re.M)
    named = [name for cell in cells for name in re.findall(r"`(\S+)`", cell)]
    for group, prefix, which in re.findall(r"^`(\w+)\.(\w+)<column>` is .+? of (.+)\.$", page, re.M):
        sources = (
            GROUPS[group].window_columns if which == "every window column" else re.findall(r"\w+", which)
        )
        named += [f"{group}.{prefix}{source}" for source in sources]
    columns = [
        f"{name}.{one}"
        for name, group in GROUPS.items()
        for one in (*group.window_columns, *group.night_columns)
    ]
    assert sorted(named) == sorted(columns)


def test_every_trace_is_in_the_reference_with_its_lags(docs):
    rows = re.findall(
        r"^\| `(\S+\.\S+)`(?: \| [^|]*\S){3} \|$", (docs / "features.md").read_text("utf-8"), re.M
    )
    assert rows == [f"{name}.{one}" for name, group in GROUPS.items() for one in group.moment_columns]
