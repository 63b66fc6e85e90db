"""How each recording was made, and whether that alone gives its label away."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from apnealab.io.studies.sheet_cells import ANSWERS, MEASURES
from apnealab.metrics.confounding import confounding
from apnealab.store.results import Run, StudyResults

#: A column of the sheet with one of these words in its name says where, or with what, a night was recorded.
_WORDS = re.compile(
    r"(site|cent(re|er)|clinic|hospital|institution|lab|laboratory|ward|room|location|country|study|cohort"
    r"|dataset|source|batch|device|phone|smartphone|microphone|mic|oximeter|recorder|sensor|equipment|machine"
    r"|model|manufacturer|vendor|firmware|scorer|technician)s?"
)
#: A signal with no more than this share valid is as good as missing.
_DEAD = 0.05
_ORDERED_FROM = 10


def confounders(
    results: StudyResults, predictions: Sequence[tuple[Run, pd.DataFrame]], named: Sequence[str], seed: int
) -> pd.DataFrame:
    """``named`` are further columns of the sheet to test."""
    nights = results.table("nights.parquet").set_index("recording")
    facts = [run.about for run, _ in predictions]
    labels = {(about.get("target") or {}).get("column") for about in facts}
    named = [*named, *{about["site"] for about in facts if about.get("site")}]
    columns = [name for name in nights if _is_a_circumstance(name, named) and name not in labels]
    items = [item for item in results.about["recordings"] if not item["excluded"]]
    used = {group for about in facts for group in about["groups"]}
    of_features = _of_features(nights, used, any(item["quality"] for item in items))
    factors: dict[str, pd.Series] = {}
    seen = set()
    for name, factor in (*_of_signals(items), *of_features, *_of_sheet(nights[columns])):
        factor = factor.reindex(nights.index)
        # One missing sensor takes many features with it, and is still one finding.
        pattern = (factor.dtype == bool and factor.to_numpy().tobytes()) or name
        if factor.nunique() > 1 and pattern not in seen:
            seen.add(pattern)
            factors[name] = factor
    targets = _targets(predictions) if factors else {}
    # Runs leave out the recordings that lack their sensors, and those may be the ones that differ.
    ahi = nights["ahi"].dropna()
    if factors and not any(ahi.index.isin(target.index).all() for target in targets.values()):
        targets.setdefault("the AHI", ahi.rank().to_frame())
    return confounding(pd.DataFrame(factors, index=nights.index), targets, nights["subject"], seed)


def _is_a_circumstance(column: str, named: Sequence[str]) -> bool:
    def words(name: str) -> list[str]:
        return re.findall(r"[^\W\d_]+|\d+", name.lower())

    return words(column) in map(words, named) or (
        "." not in column and any(map(_WORDS.fullmatch, words(column)))
    )


def _of_signals(items: Sequence[Mapping[str, Any]]) -> Iterator[tuple[str, pd.Series]]:
    def table(key: str) -> pd.DataFrame:
        return pd.DataFrame(
            [item.get(key) or {} for item in items], index=[item["recording"] for item in items]
        )

    for sensor, valid in table("quality").items():
        yield f"whether the {sensor} signal is missing", valid.astype(float) > _DEAD
    # To the minute, so that nights cut to one length count as equal.
    minutes = {item["recording"]: round(item["duration_s"] / 60) for item in items if item["duration_s"]}
    yield "the recording's length", pd.Series(minutes, dtype=float)
    for name, values in table("conditions").items():
        # Snoring makes the signal loud, so its ratio to the noise is the sleeper's doing too.
        if "snr" not in str(name):
            yield f"the recording's {name}", values


def _of_features(nights: pd.DataFrame, used: set[str], has_signals: bool) -> Iterator[tuple[str, pd.Series]]:
    """A single computed feature can be missing for the sleeper's own reasons, such as having no events."""
    present = nights.notna()
    columns = {group: [name for name in nights if name.startswith(f"{group}.")] for group in sorted(used)}
    for group, names in columns.items():
        yield f"whether the {group} features are missing", present[names].any(axis=1)
    answers = [name for name in (*MEASURES, *ANSWERS) if name in nights and "questionnaire" in used]
    given = [
        name for group in columns if group != "questionnaire" and not has_signals for name in columns[group]
    ]
    for name in (*answers, *given):
        yield f"whether {name} is missing", present[name]


def _of_sheet(columns: pd.DataFrame) -> Iterator[tuple[str, pd.Series]]:
    for name, cells in columns.items():
        text = cells.astype(object).where(cells.notna(), "").astype(str).str.strip().str.casefold()
        numbers = pd.to_numeric(text[text != ""], errors="coerce").astype(float)
        is_a_quantity = numbers.notna().all() and numbers.nunique() >= _ORDERED_FROM and (numbers % 1).any()
        yield f'the column "{name}"', numbers if is_a_quantity else text


def _targets(predictions: Sequence[tuple[Run, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """For each experiment and recording: each class's share of its rows, or the rank of its value."""
    found: dict[str, pd.DataFrame] = {}
    numeric, done = set(), set()
    for run, table in predictions:
        experiment = run.about["experiment"]
        if (task := (experiment, run.about["feature_set"])) in done:
            continue
        done.add(task)
        values = pd.get_dummies(table["truth"]) if run.about["classes"] else table[["truth"]]
        numeric |= set() if run.about["classes"] else {experiment}
        means = values.astype(float).groupby(table["recording"].astype(str)).mean()
        found[experiment] = found[experiment].combine_first(means) if experiment in found else means
    return {name: table.rank() if name in numeric else table.fillna(0) for name, table in found.items()}
