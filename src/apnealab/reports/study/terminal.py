"""The summary of a study that the workflow prints when it ends."""

from collections.abc import Iterator, Mapping
from textwrap import shorten

import pandas as pd

from apnealab.metrics.permutation import LEVEL
from apnealab.reports.study import wording
from apnealab.settings.project import Settings
from apnealab.settings.targets import EXPERIMENTS
from apnealab.store.results import StudyResults

_MAX_WARNINGS_SHOWN = 3
_WARNING_WIDTH = 200


def summary(
    settings: Settings, results: StudyResults, tables: Mapping[str, pd.DataFrame], skipped: Mapping[str, str]
) -> Iterator[str]:
    """The lines, from the tables ``leaderboard``, ``comparators``, ``confounders`` and ``checks``."""
    yield _title(results, tables["leaderboard"])
    runs = (run.about for run in results.runs())
    yield from (f"  {text}" for text in wording.automatic_reference(results.about, runs))
    yield from (f"  Warning: {warning}" for warning in wording.confounder_warnings(tables["confounders"]))
    yield from _headlines(tables["leaderboard"], tables["comparators"])
    if tables["leaderboard"]["primary"].any() and (late := wording.late_primary(results.primary_questions)):
        yield f"  {late}"
    yield from _agreement(results.table("detectors.csv"))
    yield from _checks(settings, results, tables["checks"])
    yield from _remarks(settings, results, skipped)


def _score(row: wording.Row) -> str:
    if pd.notna(row.get("chance_f1")):
        return f"F1 {wording.with_span(row, 'f1')}"
    if pd.isna(row.get("accuracy")):
        return f"MAE {wording.with_span(row, 'mae')}"
    return f"kappa {wording.with_span(row, 'kappa')}, AUC {wording.with_span({'auc': row['auc']}, 'auc')}"


def _title(results: StudyResults, leaderboard: pd.DataFrame) -> str:
    included = [item for item in results.about["recordings"] if not item["excluded"]]
    subjects = len({item["subject"] for item in included})
    caution = " SIMULATED DATA: these scores are no evidence of accuracy."
    simulated = caution if results.about["simulated"] else ""
    protocol = f", {wording.protocols(leaderboard.to_dict('records'))}" if len(leaderboard) else ""
    return f"{results.name}: {len(included)} recordings of {subjects} subjects{protocol}.{simulated}"


def _headlines(leaderboard: pd.DataFrame, comparators: pd.DataFrame) -> Iterator[str]:
    boards = {str(name): board for name, board in leaderboard.groupby("experiment", sort=False)}
    labels = {name: name for name in boards}
    if leaderboard["primary"].any():
        labels = {
            name: f"{name} ({'primary' if board['primary'].any() else 'exploratory'})"
            for name, board in boards.items()
        }
    width = max(map(len, labels.values()), default=0)
    for name, board in boards.items():
        best = wording.best_of(board)
        notes = [
            f"best of {wording.tried(board)}" if wording.tried(board) > 1 else "",
            f"{best['recordings']} recordings"
            if best["recordings"] < wording.models_of(board)["recordings"].max()
            else "",
            wording.shortcut(best).partition(":")[0],
        ]
        run = wording.run_name(best) + (f" ({', '.join(filter(None, notes))})" if any(notes) else "")
        beside = wording.best_comparator(comparators[comparators["experiment"] == name])
        conclusion = "; ".join(filter(None, [_claim(best), beside]))
        yield f"  {labels[name]:<{width}}  {run}: {_score(best)}. {conclusion}."


def _claim(best: wording.Row) -> str:
    claim, p = wording.claim(best), best["p_value"]
    if least := wording.least_gain(best):
        claim += f" by at least {least}"
    # Beside "not shown", a p-value of the features alone would seem to say the opposite.
    return f"{claim} ({wording.p_equals(p)})" if best["beats_baseline"] or p > LEVEL else claim


def _agreement(detectors: pd.DataFrame) -> Iterator[str]:
    """Of the scorer of home tests. The report has the other detectors."""
    for row in (one for one in detectors.to_dict("records") if one["detector"] == "aasm"):
        span = f" ({row['f1_ci_low']:.2f} to {row['f1_ci_high']:.2f})" if row["f1_ci_low"] >= 0 else ""
        yield (
            f"  aasm agrees with the scored events at an F1 of {row['f1']:.2f}{span}, where chance is "
            f"{row['chance_f1']:.2f}; its index is off by {row['rate_mae']:.1f} /h."
        )


def _checks(settings: Settings, results: StudyResults, checks: pd.DataFrame) -> Iterator[str]:
    for row in checks[checks["model"] != "baseline"].to_dict("records"):
        name = f"{row['experiment']}, {row['model']} on {row['feature_set']}"
        mark = ", automatic reference" if row.get("automatic_reference") else ""
        yield f"  [{row['validation']}{mark}] {name}: {_score(row)}"
    done = set(checks["check"])
    if settings.split and "declared-split" not in done:
        yield f'  No declared split: the sheet has no column "{settings.split}".'
    for source in settings.trained_on(results.name):
        if f"trained-on-{source}" not in done:
            yield f"  No transfer from {source}: none of its runs fits this study's sensors and labels."


def _remarks(settings: Settings, results: StudyResults, skipped: Mapping[str, str]) -> Iterator[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in skipped.items():
        # What the labels do not allow is news only to someone who asked for it.
        if settings.study(results.name).experiments or name not in EXPERIMENTS:
            by_reason.setdefault(reason, []).append(name)
    yield from (f"  Not run: {wording.listed(names)}, as {reason}." for reason, names in by_reason.items())
    recordings = results.about["recordings"]
    warnings = results.about["warnings"] + [
        f"Excluded {item['recording']}: {item['excluded']}" for item in recordings if item["excluded"]
    ]
    adapted = (run.about for run in results.runs() if "start" in run.about["parameters"])
    warnings += dict.fromkeys(warning for about in adapted for warning in about["warnings"])
    # The demo's noisy rooms and healthy sleepers are made on purpose, and leave a user nothing to mend.
    if results.name != "demo" or not results.about["simulated"]:
        warnings += [warning for item in recordings for warning in item["warnings"] or ()]
    yield from (
        f"  Warning: {shorten(warning, _WARNING_WIDTH, placeholder=' …')}"
        for warning in warnings[:_MAX_WARNINGS_SHOWN]
    )
    if len(warnings) > _MAX_WARNINGS_SHOWN:
        yield f"  The report has {len(warnings) - _MAX_WARNINGS_SHOWN} more warning(s)."
