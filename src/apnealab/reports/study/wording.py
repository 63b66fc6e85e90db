"""Scores and claims in words, so that the page and the terminal say the same."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from apnealab.metrics.comparison import UNDECIDED
from apnealab.metrics.permutation import LEVEL
from apnealab.reports.page import MISSING, number, percent
from apnealab.store.results import UNTRAINED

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
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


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
    """One experiment's answer: its primary row, or else its first trained one, or else the baseline's."""
    trained = models_of(board)
    if "primary" in trained and trained["primary"].any():
        trained = trained[trained["primary"]]
    return (trained if len(trained) else board[board["model"] == "baseline"]).iloc[0].to_dict()


def run_name(row: Row) -> str:
    return f"{row['model']} on {row['feature_set']}"


def named_score(metric: str, value: float | None) -> str:
    return f"{_NAMES[metric]} {shown(value, metric).replace(MISSING, 'undefined')}"


def late_primary(declared: Sequence[Row]) -> str:
    """From ``StudyResults.primary_questions``. Nothing if the question came before any result."""
    if not declared or not declared[-1]["after_results"]:
        return ""
    if len(declared) == 1:
        return "The primary question was declared after results existed, so it is not pre-specified."
    return (
        "The primary question was changed after results existed, so it is not pre-specified. "
        f"It was {declared[-2]['question']}."
    )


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
    rounded_up = f"{math.ceil(round(p * 10**digits, 6)) / 10**digits:.{digits}f}"
    return f"≤ {rounded_up}" if p <= _LEAST_P else rounded_up


def p_equals(p: float) -> str:
    return f"p = {p_value(p)}".replace("= ≤", "≤")


def grounds(best: Row) -> list[str]:
    """The two figures that a claim rests on: the test of the features, and the run's own score."""
    if best["model"] == "baseline" or "gain_over_baseline" not in best:
        return []
    p, metric = best["p_value"], best["ranked_by"]
    found = "the features carry signal" if p <= LEVEL else "no signal was shown in the features"
    if metric == "f1":
        found = "its events match beyond chance" if p <= LEVEL else "no match beyond chance was shown"
    signal = "the features could not be tested" if pd.isna(p) else f"{found} ({p_equals(p)})"
    if pd.isna(best["gain_over_baseline"]):
        return [signal]
    score = f"{_NAMES[metric]} {shown(best[metric], metric)} against {shown(best['baseline_score'], metric)}"
    if best["gain_over_baseline"] <= 0:
        return [signal, f"{score}, which is no better"]
    if not best["beats_baseline"]:
        return [signal, f"{score}, a gain that may be chance"]
    return [signal, f"{score}, better by at least {least}" if (least := least_gain(best)) else score]


def least_gain(best: Row) -> str:
    """The lower limit, which is told only with the claim. It is rounded down, and never to nothing."""
    if not (best.get("beats_baseline") and (low := best["gain_over_baseline_low"]) > 0):
        return ""
    digits = max(1 if best["ranked_by"] == "mae" else 2, -math.floor(math.log10(low)))
    return f"{math.floor(round(low * 10**digits, 6)) / 10**digits:.{digits}f}"


def shortcut(row: Row) -> str:
    """How a run is approximate or capped, if it is."""
    if not isinstance(words := row.get("approximation"), str) or not words:
        return ""
    capped = all(part.startswith(("at most", "best", "searched")) for part in words.split("; "))
    return f"{'capped' if capped else 'approximate'}: {words}"


def tried(board: pd.DataFrame) -> int:
    """How many runs the answer was picked from."""
    return int(best_of(board).get("picked_from", len(models_of(board))))


def expectation(board: pd.DataFrame) -> str:
    """What to expect of the best run, where there was a choice."""
    best = best_of(board)
    if tried(board) < 2 or pd.isna(best.get("expected_score")):
        return ""
    expected = named_score(best["ranked_by"], best["expected_score"])
    return f"as the best of {tried(board)} runs, expect {expected} on new people"


def rivals(board: pd.DataFrame) -> str:
    """How the answer stands among the experiment's other runs."""
    best, trained = best_of(board), models_of(board)
    if len(trained) < 2:
        return ""
    if best["verdict"] != "best" and (first := trained.iloc[0].to_dict())["rank"] < best["rank"]:
        lead = "significantly better" if best["verdict"] == "behind" else "not shown to be better"
        score = named_score(first["ranked_by"], first[first["ranked_by"]])
        return f"{run_name(first)} ranks first, with {score}: {lead}"
    others = trained["verdict"].iloc[1:]
    parts = [
        f"{words} {counted(count, 'other run')}"
        for verdict, words in ((UNDECIDED, "not shown to beat"), ("not comparable", "not comparable with"))
        if (count := int((others == verdict).sum()))
    ]
    return ", and ".join(parts) or "ahead of every other run"


def best_comparator(comparators: pd.DataFrame) -> str:
    """Of one experiment's: how the answer compares with the one that does best against it."""
    if not len(comparators) or not len(known := comparators.dropna(subset="difference")):
        return ""
    row = known.sort_values("difference", ascending=known["metric"].iloc[0] == "mae").iloc[0].to_dict()
    words = {"ahead": "worse than", "behind": "better than", UNDECIDED: "not shown to beat"}[row["verdict"]]
    return f"{words} {row['comparator']} ({named_score(row['metric'], row[row['metric']])})"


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
