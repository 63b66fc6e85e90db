"""A study's leaderboard, its paired differences, and its summary for the terminal."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from apnealab.metrics.comparison import Comparison
from apnealab.metrics.intervals import Scorer
from apnealab.results import Run, StudyResults
from apnealab.settings.project import EXPERIMENTS, Settings
from apnealab.storage import read_json, write_csv, write_text

_NAMES = ["study", "experiment", "feature_set", "model"]
_FACTS = ["validation", "simulated", "subjects", "recordings", "rows", "features", "ablation_of"]
_MAX_WARNINGS_SHOWN = 5


def compare(settings: Settings, study: str, *receipts: str) -> None:
    results = StudyResults.of(study)
    runs = [Run(Path(folder)) for receipt in receipts for folder in read_json(Path(receipt))]
    boards, pairs = [], []
    for experiment in EXPERIMENTS:
        if own := [run for run in runs if run.about["experiment"] == experiment and not run.about["check"]]:
            comparison = _comparison(settings, study, own)
            board = comparison.against_best().merge(pd.DataFrame(map(_row, own)))
            boards.append(board[[*_NAMES, *board.columns.drop(_NAMES)]])
            pairs.append(
                comparison.pairs().assign(experiment=experiment, simulated=own[0].about["simulated"])
            )
    leaderboard = pd.concat(boards or [pd.DataFrame(columns=_NAMES)], ignore_index=True)
    checks = pd.DataFrame(_row(run, "check", "leaks") for run in runs if run.about["check"])
    write_csv(results.folder / "leaderboard.csv", leaderboard)
    write_csv(results.folder / "comparisons.csv", pd.concat(pairs or [pd.DataFrame()]))
    write_csv(results.folder / "checks.csv", checks)
    lines = [*_headlines(settings, results, leaderboard), *_remarks(settings, results, checks)]
    write_text(results.work / "summary.txt", "\n".join(lines) + "\n")


def _comparison(settings: Settings, study: str, runs: Sequence[Run]) -> Comparison:
    validation = settings.validation
    boundary = settings.study(study).ahi_boundary
    scorer = Scorer(runs[0].about["classes"], boundary, validation.resamples, validation.seed)
    return Comparison(
        {(r.about["feature_set"], r.about["model"]): r.table("predictions.parquet") for r in runs}, scorer
    )


def _row(run: Run, *more: str) -> dict[str, Any]:
    metrics = {name: float("nan") if value is None else value for name, value in run.metrics.items()}
    return {key: run.about[key] for key in (*more, *_NAMES, *_FACTS)} | metrics


def _score(row: pd.Series) -> str:
    if row["experiment"] == "ahi":
        return f"MAE {row['mae']:.1f} ({row['mae_ci_low']:.1f} to {row['mae_ci_high']:.1f})"
    kappa = f"kappa {row['kappa']:.2f} ({row['kappa_ci_low']:.2f} to {row['kappa_ci_high']:.2f})"
    return f"{kappa}, accuracy {row['accuracy']:.1%}, AUC {row['auc']:.3f}".replace("nan", "undefined")


def _headlines(settings: Settings, results: StudyResults, leaderboard: pd.DataFrame) -> Iterator[str]:
    included = [item for item in results.about["recordings"] if not item["excluded"]]
    subjects = len({item["subject"] for item in included})
    simulated = " SIMULATED DATA: these scores are no evidence of accuracy." * results.about["simulated"]
    protocol = settings.validation.description
    yield f"{results.name}: {len(included)} recordings of {subjects} subjects, {protocol}.{simulated}"
    for experiment, board in leaderboard.groupby("experiment", sort=False):
        best, remarks = board.iloc[0], []
        baseline = board[board["model"] == "baseline"].head(1)
        for _, row in baseline.iterrows():
            level = f"MAE {row['mae']:.1f}" if experiment == "ahi" else f"{row['accuracy']:.1%}"
            remarks.append(f"baseline {level}" + ", within noise" * (row["verdict"] == "within noise"))
        if close := ((board["verdict"] == "within noise") & (board["model"] != "baseline")).sum():
            remarks.append(f"{close} other run(s) within noise")
        name = f"{best['model']} on {best['feature_set']}"
        yield f"  {experiment:<9}{name}: {'; '.join([_score(best), *remarks])}"


def _remarks(settings: Settings, results: StudyResults, checks: pd.DataFrame) -> Iterator[str]:
    for _, row in checks.iterrows():
        if row["model"] != "baseline":
            name = f"{row['experiment']}, {row['model']} on {row['feature_set']}"
            yield f"  [{row['validation']}] {name}: {_score(row)}"
    done = " ".join(checks.get("check", ()))
    if settings.split and "declared-split" not in done:
        yield f'  No declared split: the sheet has no column "{settings.split}".'
    for source in settings.trained_on(results.name):
        if f"trained-on-{source}" not in done:
            yield f"  No transfer from {source}: none of its runs fits this study's sensors and labels."
    for name, reason in read_json(results.work / "design.json")["skipped"].items():
        # What the labels do not allow is news only to someone who asked for it.
        if settings.study(results.name).experiments or name not in EXPERIMENTS:
            yield f"  Not run: {name}, as {reason}."
    recordings = results.about["recordings"]
    warnings = results.about["warnings"] + [
        f"Excluded {item['recording']}: {item['excluded']}" for item in recordings if item["excluded"]
    ]
    warnings += [warning for item in recordings for warning in item["warnings"] or ()]
    yield from (f"  Warning: {warning}" for warning in warnings[:_MAX_WARNINGS_SHOWN])
    if len(warnings) > _MAX_WARNINGS_SHOWN:
        yield f"  The report has {len(warnings) - _MAX_WARNINGS_SHOWN} more warning(s)."
