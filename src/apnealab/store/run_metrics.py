"""A stored run's metrics, whichever release stored it."""

from typing import Any

import pandas as pd

from apnealab.metrics.event_scores import EventScorer
from apnealab.metrics.intervals import Scorer
from apnealab.store.results import Run


def scorer_of(run: Run) -> Scorer:
    about = run.about
    validation = about["settings"]["validation"]
    boundary = about["settings"]["ahi_boundary"] if about.get("of_ahi", True) else None
    kind = EventScorer if about["level"] == "event" else Scorer
    return kind(about["classes"], boundary, validation["resamples"], validation["seed"])


def has_current_intervals(run: Run) -> bool:
    """Formats 1 and 2 hold intervals by other methods than the report names, which are worked out again."""
    return bool(run.about.get("format_version", 1) > 2)


def metrics_of(run: Run, predictions: pd.DataFrame | None = None) -> dict[str, Any]:
    """NaN where a metric is undefined."""
    metrics = {name: float("nan") if value is None else value for name, value in run.metrics.items()}
    if has_current_intervals(run):
        return metrics
    scorer = scorer_of(run)
    metrics |= scorer.summary(run.table("predictions.parquet") if predictions is None else predictions)
    if len(estimates := run.table("ahi_estimates.parquet")):
        metrics |= Scorer((), scorer.ahi_boundary, scorer.resamples, scorer.seed).summary(estimates)
    return metrics


def is_calibrated(run: Run) -> bool:
    about = run.about
    if "calibrated" in about:
        return bool(about["calibrated"])
    which = about["settings"]["validation"]["calibration"]
    return (
        len(about["classes"]) == 2 and which in ("all", f"{about['level']}s") and about["model"] != "baseline"
    )


def approximation_of(run: Run) -> str:
    """Format 1 did not put a cap on the rows into words."""
    about = run.about
    if "approximation" in about:
        return str(about["approximation"] or "")
    limit = about["settings"]["tuning"].get("max_rows") or about["rows"]
    is_limited = limit < about["rows"] and about["model"] != "baseline"
    return f"at most {limit:,} of {about['rows']:,} rows" if is_limited else ""


def estimates_of(run: Run) -> pd.DataFrame:
    """Numbers beside their truth: the predictions themselves, or the nights' AHI from a window model's."""
    return run.table("ahi_estimates.parquet" if run.about["classes"] else "predictions.parquet")
