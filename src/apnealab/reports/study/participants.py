"""Who went in, who dropped out and why, and what they were measured against."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from apnealab.core.severity import SEVERITIES, severity
from apnealab.core.storage import read_parquet
from apnealab.reports.page import duration
from apnealab.reports.study.wording import counted, listed
from apnealab.store.moments import stored_nights
from apnealab.store.nights import BASE, MOMENTS
from apnealab.store.results import Run, StudyResults

FLOW_COLUMNS = (
    "experiment", "in_sheet", "unreadable", "without_label", "without_features", "left_out",
    "recordings", "subjects", "left_out_recordings",
)  # fmt: skip
MEASURES = {"ahi": "AHI (events/h)", "age": "Age (years)", "bmi": "BMI (kg/m²)"}
_DENOMINATORS = {"sleep": "sleep", "scored time": "scored time, wake included"}
_MAX_NAMED = 12


def people(about: Mapping[str, Any], nights: pd.DataFrame) -> pd.DataFrame:
    ahi = dict(zip(nights["recording"], nights["ahi"], strict=True))
    return pd.DataFrame(
        {
            "recording": item["recording"],
            "subject": item["subject"],
            "included": not item["excluded"],
            "duration_s": item["duration_s"] or None,
            "ahi": ahi.get(item["recording"]),
            "remarks": item["excluded"] or " ".join(item["warnings"]),
        }
        | {f"{sensor}_valid_fraction": share for sensor, share in (item["quality"] or {}).items()}
        for item in about["recordings"]
    )


def notes(about: Mapping[str, Any]) -> Iterator[str]:
    """Each reason for missing features, with the groups and the recordings that it concerns."""
    included = [item for item in about["recordings"] if not item["excluded"]]
    by_reason: dict[str, tuple[dict[str, None], dict[str, None]]] = {}
    for item in included:
        for name, reason in (item["notes"] or {}).items() if item["duration_s"] else ():
            names, recordings = by_reason.setdefault(reason, ({}, {}))
            names[name] = recordings[item["recording"]] = None
    for reason, (names, recordings) in by_reason.items():
        where = "every recording" if len(recordings) == len(included) else listed(recordings, _MAX_NAMED)
        yield f"{', '.join(names)}, in {where}: {reason}"


def flow(results: StudyResults, nights: pd.DataFrame, run: Run) -> dict[str, Any]:
    """How the sheet's recordings came down to those that a run was scored on."""
    about, everyone, readable = run.about, len(results.about["recordings"]), set(nights["recording"])
    left_out: set[str] = set()
    if about["recordings"] < len(readable):
        left_out = readable - set(
            read_parquet(run.folder / "predictions.parquet", ["recording"])["recording"].unique()
        )
    labelled = _labelled(results, nights, about) if left_out else readable
    causes = (np.nan, np.nan) if labelled is None else (len(left_out - labelled), len(left_out & labelled))
    counts = (
        everyone,
        everyone - len(readable),
        *causes,
        len(left_out),
        about["recordings"],
        about["subjects"],
    )
    return dict(zip(FLOW_COLUMNS, (about["experiment"], *counts, "; ".join(sorted(left_out))), strict=True))


def _labelled(results: StudyResults, nights: pd.DataFrame, about: Mapping[str, Any]) -> set[str] | None:
    """None for a target of the user's own, whose rules for a label only the model layer knows."""
    name, target = about["experiment"], about.get("target") or {}
    if target and not target.get("ahi"):
        return None
    if about["level"] == "event":
        return {name for name, night in stored_nights(results).items() if night.file(BASE, MOMENTS).exists()}
    if about["level"] == "window":
        table, column = read_parquet(results.folder / "windows.parquet", ["recording", name]), name
    else:
        table, column = nights, "label" if name == "sound" else "ahi"
    return set(table["recording"][table[column].notna()].unique())


def by_severity(nights: pd.DataFrame, boundary: str) -> pd.DataFrame:
    """Each subject counts once, by the first of their nights that has an AHI."""
    measured = nights.reindex(columns=["subject", *MEASURES, "male", "height_cm", "weight_kg"])
    measured = measured.iloc[np.argsort(measured["ahi"].isna().to_numpy(), kind="stable")]
    first = (
        measured.groupby("subject", sort=False).first().apply(pd.to_numeric, errors="coerce").astype(float)
    )
    first["bmi"] = first["bmi"].fillna(first["weight_kg"] / (first["height_cm"] / 100) ** 2)
    first["recordings"] = measured["subject"].value_counts()
    grade = np.where(first["ahi"].isna(), len(SEVERITIES), severity(first["ahi"].to_numpy(), boundary))
    groups = {name: first[grade == number] for number, name in enumerate((*SEVERITIES, "no AHI"))}
    kept = SEVERITIES if first["ahi"].notna().any() else ()
    groups = {name: group for name, group in groups.items() if name in kept or (kept and len(group))}
    return pd.DataFrame(
        {"severity": name, **_described(group)} for name, group in (groups | {"all": first}).items()
    )


def _described(group: pd.DataFrame) -> dict[str, float]:
    found = {"subjects": len(group), "recordings": group["recordings"].sum()}
    found |= {"male": int(group["male"].sum()), "sex_known": group["male"].count()}
    for name in MEASURES:
        known = group[name].dropna()
        quartiles = known.quantile([0.5, 0.25, 0.75])
        found |= dict(zip((f"{name}_median", f"{name}_q1", f"{name}_q3"), quartiles, strict=True))
        found[f"{name}_known"] = len(known)
    return found


def reference_standard(
    about: Mapping[str, Any], boundary: str, hypopnea_rule: str | None, of_windows: bool
) -> Iterator[str]:
    """Sentences. ``of_windows`` says that some run predicts apnea window by window."""
    items = [item for item in about["recordings"] if not item["excluded"]]
    scored = [item["reference"] for item in items if item.get("reference")]
    computed = [item["reference"] for item in items if item.get("ahi_source") in ("scoring", "aasm")]
    given = sum(item.get("ahi_source") == "sheet" for item in items)
    if given:
        yield (
            f"The reference AHI of {counted(given, 'recording')} was taken as given in the study's sheet, "
            "which states neither its events nor its denominator."
        )
    for key, words in _DENOMINATORS.items():
        if spans := [one["denominator_s"] for one in computed if one["denominator"] == key]:
            yield (
                f"The reference AHI of {counted(len(spans), 'recording')} was the number of scored apneas "
                f"and hypopneas per hour of {words} (median {duration(float(np.median(spans)))})."
            )
    if events := sum((Counter(one["counts"]) for one in scored), Counter[str]()):
        names = (counted(count, " ".join(name.split("/")[::-1])) for name, count in sorted(events.items()))
        yield (
            f"We counted {listed(names)}, and left out arousals, desaturations, and events in wake or in "
            "unscored time."
        )
    if of_windows:
        labelled = scored if about.get("automatic_reference") else items
        yield from _window_labels(about["extraction"]["window_s"], len(scored), len(labelled))
    if about.get("automatic_reference"):
        fall = about["extraction"]["methods"]["aasm"]["desaturation_percent"]
        yield (
            "The detector followed the AASM's rules (Berry et al., 2012): a hypopnea was a fall in "
            f"airflow of 30% for 10 s with a desaturation of {fall:g}%, and arousals were not known. Time "
            "that it could not search was unscored."
        )
    elif hypopnea_rule:
        yield f"The hypopnea rule was: {hypopnea_rule.strip().rstrip('.')}."
    elif given or scored or of_windows:
        yield "[The hypopnea rule is not stated: set report.hypopnea_rule.]"
    if given or computed:
        yield f"An AHI exactly on a cut-off fell in the {'lower' if boundary == 'above' else 'higher'} class."


def _window_labels(window_s: float, with_events: int, recordings: int) -> Iterator[str]:
    from apnealab.io.studies.reference import MIN_COVER_S

    marks = ["scored apneas or hypopneas"] if with_events else []
    marks += ["epochs that the scorer marked as apnea"] if with_events < recordings else []
    yield (
        f"A window counted as apnea if {', or '.join(marks)} covered at least "
        f"{min(MIN_COVER_S, window_s / 2):g} s of it, and unscored time had no label."
    )
