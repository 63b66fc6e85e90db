"""Scores and claims in words, so that the page and the terminal say the same."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from apnealab.metrics.permutation import LEVEL
from apnealab.reports.page import MISSING, number, percent
from apnealab.results import UNTRAINED

Row = Mapping[str, Any]
_DIGITS = (
    dict.fromkeys(("auc", "brier"), 3)
    | dict.fromkeys(("kappa", "f1", "chance_f1", "correlation", "icc", "concordance"), 2)
    | dict.fromkeys(("calibration_slope", "calibration_intercept"), 2)
)
_IN_THE_TARGETS_UNIT = ("mae", "rmse", "bias", "limit_low", "limit_high")
_NAMES = {"kappa": "kappa", "mae": "MAE", "f1": "F1"}
_MAX_NAMED = 4
#: The permutations are too few to tell smaller p-values apart.
_LEAST_P = 0.001


def automatic_reference(about: Row, runs: Iterable[Row]) -> Iterator[str]:
    """What a reader has to know of a study that no technician scored. Nothing for any other."""
    if not about.get("automatic_reference"):
        return
    yield (
        "The reference is automatic: apnealab's detector aasm scored the airflow, effort and SpO2, and no "
        "technician did. Every score is agreement with that detector."
    )
    yield "Features from those channels were withheld from every feature set that does not name them."
    if named := [run["feature_set"] for run in runs if run.get("shares_channels")]:
        yield f"Runs on {listed(named, _MAX_NAMED)} use such features, so their scores are too high."


def listed(items: Iterable[object], at_most: int | None = None) -> str:
    names = list(map(str, dict.fromkeys(items)))
    if at_most and len(names) > at_most + 1:
        names[at_most:] = [f"{len(names) - at_most:,} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def shown(value: float | None, metric: str) -> str:
    if metric.endswith("_ratio"):
        return "∞" if value == float("inf") else number(value, 1 if (value or 0) >= 1 else 2)
    if metric in _IN_THE_TARGETS_UNIT:
        # A user's own target can be in any unit.
        return f"{value:.2g}" if value and 1e-9 < abs(value) < 0.5 else number(value)
    return number(value, _DIGITS[metric]) if metric in _DIGITS else percent(value, 1)


def span(row: Row, metric: str) -> str:
    low, high = (shown(row.get(f"{metric}_ci_{end}"), metric) for end in ("low", "high"))
    return "" if MISSING in (low, high) else f"{low} to {high}"


def with_span(row: Row, metric: str) -> str:
    value, limits = shown(row.get(metric), metric).replace(MISSING, "undefined"), span(row, metric)
    return f"{value} ({limits})" if limits else value


def is_detector(row: Row) -> bool:
    return bool(row["feature_set"] == UNTRAINED)


def protocols(rows: Iterable[Row]) -> str:
    return listed(row["validation"] for row in rows if not is_detector(row))


def models_of(board: pd.DataFrame) -> pd.DataFrame:
    """Without the baselines and the detectors."""
    return board[(board["model"] != "baseline") & (board["feature_set"] != UNTRAINED)]


def best_of(board: pd.DataFrame) -> dict[str, Any]:
    """The first row of one experiment that is not the baseline's, unless there is nothing else."""
    trained = models_of(board)
    return (trained if len(trained) else board[board["model"] == "baseline"]).iloc[0].to_dict()


def baseline_of(board: pd.DataFrame) -> dict[str, Any] | None:
    """The baseline on the best run's recordings, if one was run."""
    best = best_of(board)
    same = board[(board["model"] == "baseline") & (board["feature_set"] == best["feature_set"])]
    same = same[same["rows"] == best["rows"]]
    return same.iloc[0].to_dict() if len(same) else None


def claim(best: Row) -> str:
    if best["model"] == "baseline":
        return "Only the baseline was run"
    if "gain_over_baseline" not in best:
        return "Run the study again to test it against the baseline"
    return "Beats the baseline" if best["beats_baseline"] else "Not shown to beat the baseline"


def p_value(p: float | None) -> str:
    """Rounded up, so that one above 0.05 never reads as 0.05."""
    if p is None or pd.isna(p):
        return MISSING
    digits = 2 if p > 0.06 else 3
    return f"{'≤ ' * (p <= _LEAST_P)}{math.ceil(round(p * 10**digits, 6)) / 10**digits:.{digits}f}"


def grounds(best: Row) -> list[str]:
    """The two figures that a claim rests on: the test of the features, and the run's own score."""
    if best["model"] == "baseline" or "gain_over_baseline" not in best:
        return []
    p, metric, low = best["p_value"], best["ranked_by"], best["gain_over_baseline_low"]
    found = "the features carry signal" if p <= LEVEL else "no signal was shown in the features"
    if metric == "f1":
        found = "its events match beyond chance" if p <= LEVEL else "no match beyond chance was shown"
    figure = f"p = {p_value(p)}".replace("= ≤", "≤")
    signal = "the features could not be tested" if pd.isna(p) else f"{found} ({figure})"
    if pd.isna(best["gain_over_baseline"]):
        return [signal]
    score = f"{_NAMES[metric]} {shown(best[metric], metric)} against {shown(best['baseline_score'], metric)}"
    if low > 0:
        # Never rounded to a gain of nothing.
        least = shown(low, metric) if low >= 0.01 else f"{low:.1g}"
        return [signal, f"{score}, better by at least {least}"]
    doubt = "a gain that may be chance" if best["gain_over_baseline"] > 0 else "which is no better"
    return [signal, f"{score}, {doubt}"]


def shortcut(row: Row) -> str:
    """How a run is approximate or capped, if it is."""
    if not isinstance(words := row.get("approximation"), str) or not words:
        return ""
    capped = all(part.startswith(("at most", "best", "searched")) for part in words.split("; "))
    return f"{'capped' if capped else 'approximate'}: {words}"


def tried(board: pd.DataFrame) -> int:
    return len(models_of(board))


def expectation(board: pd.DataFrame) -> str:
    """What to expect of the best run, where there was a choice."""
    best = best_of(board)
    if tried(board) < 2 or pd.isna(best.get("expected_score")):
        return ""
    metric = best["ranked_by"]
    expected = f"{_NAMES[metric]} {shown(best['expected_score'], metric)}"
    return f"as the best of {tried(board)} runs, expect {expected} on new people"


def rivals(board: pd.DataFrame) -> str:
    others = models_of(board)["verdict"].iloc[1:]
    parts = [
        f"{counted(count, 'other run')} {verdict}"
        for verdict in ("within noise", "not comparable")
        if (count := int((others == verdict).sum()))
    ]
    return ", ".join(parts) or "ahead of every other run" * bool(len(others))


def best_detector(board: pd.DataFrame) -> str:
    """How the best of the fixed rules compares with the best run."""
    if not len(rules := board[board["feature_set"] == UNTRAINED]):
        return ""
    row = rules.iloc[0].to_dict()
    return f"the best detector, {row['model']}, has an F1 of {shown(row['f1'], 'f1')}: {row['verdict']}"


def gap(row: Row) -> tuple[str, str]:
    """A run's paired difference in F1 from the best, and its interval."""
    values = (row[f"gap_to_best{end}"] for end in ("", "_ci_low", "_ci_high"))
    value, low, high = (MISSING if pd.isna(one) else f"{one:+.2f}" for one in values)
    return value, "" if MISSING in (low, high) else f"{low} to {high}"


def confounder_warnings(confounders: pd.DataFrame) -> Iterator[str]:
    """A sentence for each factor, and one for all factors that explain just as much."""
    if not len(confounders):
        return
    alike: dict[tuple[str, str], list[str]] = {}
    warned = confounders[confounders["warned"]].sort_values("explained", ascending=False, kind="stable")
    for factor, rows in warned.groupby("factor", sort=False):
        extent = percent(rows["explained"].iloc[0])
        key = (listed(rows["experiment"], _MAX_NAMED), f"up to {extent}" if len(rows) > 1 else extent)
        alike.setdefault(key, []).append(str(factor))
    for (experiments, extent), (factor, *others) in alike.items():
        also = f" So does {listed(others, _MAX_NAMED)}." if others else ""
        yield (
            f"{factor[0].upper()}{factor[1:]} predicts the label of {experiments} on its own: it explains "
            f"{extent} of the variance between recordings.{also} A model could score well by picking up "
            "this confounder, without detecting apnea."
        )
