"""The paper's tables. Each has few enough rows for one page, and says what its brackets are."""

from collections.abc import Iterator, Sequence

import pandas as pd

from apnealab.reports.page import MISSING, number, percent
from apnealab.reports.paper.answer import (
    NAMES,
    Answer,
    capitalised,
    confidence,
    difference,
    name_of,
)
from apnealab.reports.paper.latex import Table
from apnealab.reports.study import wording
from apnealab.reports.study.participants import MEASURES
from apnealab.reports.study.wording import Row, counted

_BRACKETS = "Brackets are 95% confidence intervals, and a dash is a score that is undefined."
_MAX_ROWS = 12
_MAX_RIVALS = 3
_MAX_COMPARATORS = 5
_OF_A_TEST = (
    "sensitivity",
    "specificity",
    "ppv",
    "npv",
    "positive_likelihood_ratio",
    "negative_likelihood_ratio",
)
_OF_ESTIMATES = ("mae", "rmse", "bias", "limit_low", "limit_high", "correlation", "icc")


def all_of(answer: Answer) -> Iterator[tuple[str, Table]]:
    about = answer.run.about
    yield "participants", _participants(answer)
    yield "comparison", _comparison(answer)
    yield "scores", _scores(answer)
    if answer.cut_offs:
        yield "two-by-two", _two_by_two(answer)
    is_the_two_by_two = answer.cut_offs and about["level"] == "night" and len(about["classes"]) == 2
    if 0 < len(about["classes"]) <= _MAX_ROWS and not is_the_two_by_two:
        yield "confusion", _confusion(answer)
    if len(answer.section.subgroups):
        yield "subgroups", _subgroups(answer)
    if answer.sections[1:]:
        yield "exploratory", _exploratory(answer)


def _score(row: Row, metric: str, between: str = "\n") -> str:
    value, limits = wording.shown(row.get(metric), metric), wording.span(row, metric)
    return f"{value}{between}({limits.replace('%', '')})" if limits else value


def _heads(answer: Answer) -> list[str]:
    unit = f" ({answer.section.unit.strip()})" if answer.section.unit else ""
    return [capitalised(NAMES[key]) + (unit if key in ("mae", "bias") else "") for key in answer.headline]


def _rest(rows: Sequence[object], shown: int, noun: str) -> str:
    return f" The report has {counted(len(rows) - shown, 'more ' + noun)}." if len(rows) > shown else ""


def _participants(answer: Answer) -> Table:
    groups = answer.people
    rows = [
        [
            "",
            *(
                group["severity"] if group["severity"] == "no AHI" else group["severity"].title()
                for group in groups
            ),
        ]
    ]
    rows += [
        [key.title(), *(number(group[key], 0) for group in groups)] for key in ("subjects", "recordings")
    ]
    if groups[-1]["sex_known"]:
        rows.append(["Men", *(f"{group['male']} of {group['sex_known']}" for group in groups)])
    known = [key for key in MEASURES if groups[-1][f"{key}_known"]]
    rows += [[MEASURES[key], *(_median(group, key) for group in groups)] for key in known]
    note = "Measures are medians, and brackets are the quartiles." if known else ""
    if "ahi" in known:
        note += " The classes begin at an AHI of 5, 15 and 30, by each subject's first night."
    return Table(rows, "The subjects who were evaluated.", note)


def _median(group: Row, key: str) -> str:
    if not (known := group[f"{key}_known"]):
        return MISSING
    median, low, high = (number(group[f"{key}_{part}"]) for part in ("median", "q1", "q3"))
    return f"{median}\n({low} to {high})" + (f"\n{known} known" if known < group["subjects"] else "")


def _comparison(answer: Answer) -> Table:
    board, metric, comparators = (
        answer.section.board,
        answer.headline[0],
        answer.comparators[:_MAX_COMPARATORS],
    )
    rivals = [
        row for row in wording.models_of(board).to_dict("records") if name_of(row) != name_of(answer.row)
    ]
    baseline = wording.baseline_of(board) if answer.row["model"] != "baseline" else None
    # The differences take the room of two scores.
    keys = answer.headline[:2] if comparators else answer.headline

    def line(name: str, row: Row, last: str = "") -> list[str]:
        return [name, number(row["recordings"], 0), *(_score(row, key) for key in keys), last]

    rows = [
        ["Method", "Nights", *_heads(answer)[: len(keys)], f"Difference in {NAMES[metric]}"],
        line(name_of(answer.row), answer.row),
        *(
            line(f"{row['comparator']}, {row['rule']}", row, _score(difference(row), metric))
            for row in comparators
        ),
        *(line(name_of(row), row) for row in [*([baseline] if baseline else []), *rivals[:_MAX_RIVALS]]),
    ]
    note = f"The first row is the run that is reported. {_BRACKETS}"
    if comparators:
        note += (
            " A difference is an untrained method's score less that run's, on the nights that both have. Its "
            f"bracket is a paired {confidence(comparators[0])} interval."
        )
    if sharing := [row["comparator"] for row in comparators if row["shares_channels"]]:
        note += f" The reference shares a channel with {wording.listed(sharing)}."
    note += _rest(answer.comparators, _MAX_COMPARATORS, "untrained method") + _rest(
        rivals, _MAX_RIVALS, "run"
    )
    return Table(rows if comparators else [row[:-1] for row in rows], answer.section.question, note)


def _scores(answer: Answer) -> Table:
    about, row = answer.run.about, answer.row
    hidden = () if answer.section.calibrated else ("brier", "calibration_slope", "calibration_intercept")
    keys = [key for key in NAMES if key in answer.run.metrics and key not in hidden]
    rows = [["Score", "Value"]]
    for key in keys:
        of_ahi = key in _OF_ESTIMATES and about.get("of_ahi", True)
        unit = " (events/h)" if of_ahi and key not in ("correlation", "icc") else ""
        rows.append(
            [f"AHI: {NAMES[key]}{unit}" if of_ahi else capitalised(NAMES[key]), _score(row, key, " ")]
        )
    note = _BRACKETS
    if len(about["classes"]) > 2 and not answer.section.has_events:
        note += " The AUC and the rates are means over the classes."
    scored = counted(row["rows"], "night" if answer.section.has_events else about["level"])
    return Table(
        rows,
        f"The held-out scores of {name_of(row)}, over {scored} of {counted(row['subjects'], 'subject')}.",
        note,
    )


def _two_by_two(answer: Answer) -> Table:
    found = answer.cut_offs
    counts = ("true_positives", "false_negatives", "false_positives", "true_negatives")
    rows = [["Reference", *(one["positive"] for one in found)]]
    rows += [[capitalised(key.replace("_", " ")), *(number(one[key], 0) for one in found)] for key in counts]
    rows += [[capitalised(NAMES[key]), *(_score(one, key, " ") for one in found)] for key in _OF_A_TEST]
    rows.append(["Prevalence", *(percent(one["prevalence"], 1) for one in found)])
    note = f"{_BRACKETS} Each subject counts once, by their first night."
    note += " Predictive values hold at the prevalence shown"
    given = [one["positive"] for one in found if one["prevalence_given"]]
    note += f", which was assumed for {wording.listed(given)}." if given else ", which is this study's."
    return Table(rows, f"The 2×2 table of {name_of(answer.row)} as a screening test.", note)


def _confusion(answer: Answer) -> Table:
    table = answer.run.table("confusion.csv")
    names = list(table["truth"])
    counts = [[number(count, 0) for count in row] for row in table.iloc[:, 1:].to_numpy()]
    if answer.section.has_events:
        # The time between events cannot be counted.
        names[0], counts[0][0] = "no event", MISSING
    rows = [["Reference", *(f"Predicted {name}" for name in names)]]
    rows += [[name, *row] for name, row in zip(names, counts, strict=True)]
    return Table(
        rows, f"Held-out {answer.run.about['level']}s, by the reference and by {name_of(answer.row)}."
    )


def _subgroups(answer: Answer) -> Table:
    groups = answer.section.subgroups.to_dict("records")
    kind = "subgroup" if answer.section.sites is None else "site"
    rows = [[kind.title(), "Subjects", *_heads(answer)]]
    for row in groups[:_MAX_ROWS]:
        rows.append(
            [str(row["subgroup"]), number(row["subjects"], 0), *(_score(row, key) for key in answer.headline)]
        )
    return Table(
        rows, f"The scores of {name_of(answer.row)}, by {kind}.", _BRACKETS + _rest(groups, _MAX_ROWS, kind)
    )


def _exploratory(answer: Answer) -> Table:
    sections = answer.sections[1:]
    rows = [["Question", "Best run", "Score", "Conclusion"]]
    for section in sections[:_MAX_ROWS]:
        best, metric = section.best, section.best["ranked_by"]
        score = f"{NAMES[metric]}\n{_score(best, metric, ' ')}"
        if wording.tried(section.board) > 1 and pd.notna(best.get("expected_score")):
            score += f"\ncorrected: {wording.shown(best['expected_score'], metric)}"
        claim = wording.claim(best) + ("; may be confounded" if section.confounded else "")
        rows.append([section.question, name_of(best), score, claim])
    note = (
        f"{_BRACKETS} The corrected score allows for picking the best run. Errors of the AHI are in events/h."
    )
    return Table(
        rows, "The other questions, which are exploratory.", note + _rest(sections, _MAX_ROWS, "question")
    )
