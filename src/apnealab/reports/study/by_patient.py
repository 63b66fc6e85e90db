"""What a run means for a patient: its answers at each AHI cut-off, and how they vary from night to night."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from apnealab.core.recording import Array
from apnealab.core.severity import SEVERITIES, SEVERITY_BOUNDS, exceeds
from apnealab.metrics.screening import SCREENING_COLUMNS, night_to_night, two_by_two
from apnealab.settings.report import ReportSettings
from apnealab.settings.targets import cut_off
from apnealab.store.results import Run
from apnealab.store.run_metrics import estimates_of

_NAMES = ("experiment", "feature_set", "model")
#: Which experiment speaks for a cut-off that has none of its own. The order is fixed, so no score picks it.
_STAND_INS = ("ahi", "apnea", "events", "severity")


def screening(runs: Sequence[Run], settings: ReportSettings) -> pd.DataFrame:
    """A row for each run and cut-off. Each patient counts once, by the first of their nights."""
    rows = []
    for run in runs:
        about = run.about
        sign = ">" if about["settings"]["ahi_boundary"] == "above" else "≥"
        names = {name: about[name] for name in _NAMES}
        for bound, truth, called in _answers(run):
            prevalence = settings.prevalence_at(bound)
            found = two_by_two(truth, called, prevalence)
            question = {"cut_off": bound, "positive": f"AHI {sign} {bound:g}"}
            rows.append(question | names | {"prevalence_given": bool(prevalence)} | found)
    return pd.DataFrame(
        rows, columns=["cut_off", "positive", *_NAMES, "prevalence_given", *SCREENING_COLUMNS]
    )


def one_for_each_cut_off(table: pd.DataFrame) -> pd.DataFrame:
    turn = pd.Index(_STAND_INS).get_indexer(table["experiment"])
    return table.assign(turn=turn).sort_values(["cut_off", "turn"]).drop_duplicates("cut_off")


def _answers(run: Run) -> Iterator[tuple[float, Array, Array]]:
    """Each cut-off that the run can answer, with who is beyond it and who is called so."""
    about = run.about
    if bound := (about.get("target") or {}).get("ahi") or cut_off(about["experiment"]):
        first = _first_nights(run.table("predictions.parquet"))
        yield float(bound), first["truth"].to_numpy(), first["prediction"].to_numpy()
    elif about["experiment"] == "severity":
        first = _first_nights(run.table("predictions.parquet"))
        truth, called = (pd.Index(SEVERITIES).get_indexer(first[name]) for name in ("truth", "prediction"))
        yield from (
            (float(bound), truth > grade, called > grade) for grade, bound in enumerate(SEVERITY_BOUNDS)
        )
    elif len(nights := _estimated_ahi(run)):
        first, boundary = _first_nights(nights), about["settings"]["ahi_boundary"]
        for bound in SEVERITY_BOUNDS:
            truth, called = (
                exceeds(first[name].to_numpy(), bound, boundary) for name in ("truth", "prediction")
            )
            yield float(bound), truth, called


def _first_nights(nights: pd.DataFrame) -> pd.DataFrame:
    return nights.drop_duplicates("subject")


def _estimated_ahi(run: Run) -> pd.DataFrame:
    return estimates_of(run) if run.about.get("of_ahi", True) and "mae" in run.metrics else pd.DataFrame()


def between_nights(nights: pd.DataFrame, runs: Sequence[Run], boundary: str) -> pd.DataFrame:
    """A row for the reference and for each estimate of the AHI, if anyone has several nights."""
    scored = nights[nights["ahi"].notna()]
    rows: list[dict[str, Any]] = [
        {"experiment": "reference", **night_to_night(scored["ahi"], scored["subject"], boundary)}
    ]
    for run in runs:
        if len(estimates := _estimated_ahi(run)):
            names = {name: run.about[name] for name in _NAMES}
            rows.append(names | night_to_night(estimates["prediction"], estimates["subject"], boundary))
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*_NAMES, *rows[0]])))
    return table[table["subjects"] > 0]
