"""A study's leaderboard, its paired differences, and its summary for the terminal."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import pandas as pd

from apnealab.core.storage import write_csv, write_json, write_text
from apnealab.metrics.comparison import BOARD_COLUMNS, PAIR_COLUMNS, Comparison, Entry
from apnealab.reports.marks import MARKS
from apnealab.reports.study import changes, terminal
from apnealab.settings.primary import Primary
from apnealab.settings.project import Settings
from apnealab.settings.targets import EXPERIMENTS, cut_off
from apnealab.store.results import UNTRAINED, Run, StudyResults
from apnealab.store.run_metrics import approximation_of, is_calibrated, metrics_of, scorer_of
from apnealab.workflow.steps import primary
from apnealab.workflow.steps.circumstances import confounders
from apnealab.workflow.steps.comparators import COLUMNS, Comparators
from apnealab.workflow.steps.run_scores import sizes
from apnealab.workflow.steps.signal_tests import signal_in_features

_NAMES = ["study", "experiment", "feature_set", "model"]
#: The last command's leaderboard is deleted before this step runs, so what is needed of it is kept here.
_STANDING = ".work/standing.csv"
_FACTS = [
    "validation",
    "simulated",
    "subjects",
    "recordings",
    "rows",
    "features",
    "ablation_of",
    "approximation",
    "calibrated",
    "automatic_reference",
    "shares_channels",
]


def compare(settings: Settings, study: str, runs: Sequence[Run], skipped: Mapping[str, str]) -> None:
    """``runs`` are all the study's valid runs and checks. ``skipped`` says why others were not made."""
    results = StudyResults.of(study)
    # A window model that could learn no scale for the AHI has no night to be judged on.
    ordered = sorted((run for run in runs if run.about["rows"]), key=_order)
    question = settings.study(study).primary
    asked = _asked(question, ordered)
    if question and not asked:
        skipped = {primary.NOT_RUN: f"no run answers {question.words}", **skipped}
    ordered.sort(key=lambda run: not (asked and run.about["experiment"] == asked[0].about["experiment"]))
    predictions = [(run, _predictions(run)) for run in ordered if not run.about["check"]]
    of_rows = [(run, table) for run, table in predictions if run.about["level"] != "event"]
    comparators = Comparators(results, settings.comparators)
    skipped = {**skipped, **comparators.skipped}
    tables = _ranked(results, predictions, signal_in_features(results, of_rows, asked), asked, comparators)
    rows = [_row(run, metrics_of(run), "check", "leaks") for run in ordered if run.about["check"]]
    checks = pd.DataFrame(rows) if rows else pd.DataFrame(columns=["check", "leaks", *_NAMES, *_FACTS])
    confounded = confounders(results, of_rows, settings.report.confounders, settings.validation.seed)
    tables |= {"checks": checks, "confounders": confounded}
    for name, table in tables.items():
        write_csv(results.folder / f"{name}.csv", table)
    write_json(results.work / "skipped.json", skipped)
    lines = terminal.summary(settings, results, tables, skipped)
    write_text(results.work / "summary.txt", "\n".join(lines) + "\n")
    standing = changes.standing(tables["leaderboard"])
    news = changes.since(results.table(_STANDING), standing)
    # The engine deletes this once it is printed, as it is news only once.
    write_text(results.work / "summary_of_changes.txt", "".join(f"{line}\n" for line in news))
    write_csv(results.folder / _STANDING, standing)


def _entry(run: Run) -> Entry:
    return run.about["feature_set"], run.about["model"]


def _asked(question: Primary | None, runs: Sequence[Run]) -> list[Run]:
    """The runs from which the primary question's answer is picked."""
    if not question:
        return []
    same = (run for run in runs if run.about["experiment"] == question.experiment and not run.about["check"])
    by_entry = {_entry(run): run for run in same}
    return [by_entry[entry] for entry in primary.candidates(question, by_entry)]


def _predictions(run: Run) -> pd.DataFrame:
    """All runs are in memory at once, so a name is held once and not for every window."""
    table = run.table("predictions.parquet")
    names = {name: "category" for name in ("recording", "subject") if "onset_s" in table}
    return table.astype(names | ({"onset_s": "float32"} if names else {}))


def _order(run: Run) -> tuple[Any, ...]:
    """Built-in experiments first, and every cut-off among them by its size."""
    name = run.about["experiment"]
    like = "ahi5" if cut_off(name) else name
    place = EXPERIMENTS.index(like) if like in EXPERIMENTS else len(EXPERIMENTS)
    return (
        place,
        cut_off(name) or 0,
        name,
        run.about["feature_set"],
        run.about["model"],
        run.about["check"] or "",
    )


def _detectors(results: StudyResults) -> dict[Entry, pd.DataFrame]:
    """Each night's counts for every detector that the sensors allow."""
    nights = results.table("detector_nights.csv")
    return {(UNTRAINED, str(name)): table for name, table in nights.groupby("detector", sort=False)}


def _detector_row(entry: Entry, table: pd.DataFrame, run: Run) -> dict[str, Any]:
    """``run`` is another of the same experiment."""
    shared = {
        name: run.about.get(name) for name in ("study", "experiment", "simulated", "automatic_reference")
    }
    facts = {"feature_set": entry[0], "model": entry[1], "validation": "untrained", **sizes(table)}
    return shared | facts | scorer_of(run).summary(table)


def _ranked(
    results: StudyResults,
    predictions: Sequence[tuple[Run, pd.DataFrame]],
    signal: Mapping[Run, tuple[float, float]],
    asked: Collection[Run],
    comparators: Comparators,
) -> dict[str, pd.DataFrame]:
    experiments: dict[str, list[tuple[Run, pd.DataFrame]]] = {}
    for run, table in predictions:
        experiments.setdefault(run.about["experiment"], []).append((run, table))
    boards, pairs, beside = [], [], []
    for experiment, its_runs in experiments.items():
        entries = {run: _entry(run) for run, _ in its_runs}
        tested = {entry: signal[run] for run, entry in entries.items() if run in signal}
        first, tables = its_runs[0][0], {entries[run]: table for run, table in its_runs}
        rules = _detectors(results) if first.about["level"] == "event" else {}
        candidates = [entry for run, entry in entries.items() if run in asked]
        comparison = Comparison(tables | rules, scorer_of(first), tested, rules, candidates)
        rows = [_row(run, metrics_of(run, table)) for run, table in its_runs]
        facts = pd.DataFrame([*rows, *(_detector_row(entry, table, first) for entry, table in rules.items())])
        board = comparison.against_best().merge(facts)
        boards.append(board[[*_NAMES, *board.columns.drop(_NAMES)]])
        marks = {name: facts[name].iloc[0] for name in MARKS}
        pairs.append(comparison.pairs().assign(experiment=experiment, **marks))
        if answer := comparison.answer:
            detectors = {name: table for (_, name), table in rules.items()}
            found = comparators.rows(results.run(experiment, *answer), tables[answer], comparison, detectors)
            beside.append(pd.DataFrame([dict.fromkeys(COLUMNS) | row | marks for row in found]))
    return {
        "leaderboard": _stacked(boards, [*_NAMES, *BOARD_COLUMNS, *_FACTS]),
        "comparisons": _stacked(pairs, [*PAIR_COLUMNS, "experiment", *MARKS]),
        "comparators": _stacked(beside, [*COLUMNS, *MARKS]),
    }


def _stacked(tables: Sequence[pd.DataFrame], header: Sequence[str]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=list(header))


def _row(run: Run, metrics: Mapping[str, Any], *more: str) -> dict[str, Any]:
    about = {"automatic_reference": False, "shares_channels": False} | run.about
    about |= {"approximation": approximation_of(run), "calibrated": is_calibrated(run)}
    return {**{key: about.get(key) for key in (*more, *_NAMES, *_FACTS)}, **metrics}
