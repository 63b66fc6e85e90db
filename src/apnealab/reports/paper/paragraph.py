"""The results of one question as a paragraph."""

from collections.abc import Iterator

import pandas as pd

from apnealab.reports.page import number
from apnealab.reports.paper.answer import NAMES, Answer, confidence, difference
from apnealab.reports.study import citations, methods, wording
from apnealab.reports.study.wording import Row, counted, listed, shown, with_span

_MAX_WORDS = 400
_CUT_OFF = 15
_MAX_COMPARATORS = 3
_VERDICTS = {"ahead": "was ahead of", "behind": "was behind"}


def paragraph(answer: Answer) -> str:
    """Where caveats take the room, the weaker comparators are left to the table."""
    opening = [one for part in (_people, _question, _scores, _claim, _by_patient) for one in part(answer)]
    comparators, limits = list(_comparators(answer)), list(_limits(answer))
    while comparators and len(" ".join([*opening, *comparators, *limits]).split()) >= _MAX_WORDS:
        comparators.pop()
    return " ".join([*opening, *comparators, *limits])


def _quoted(row: Row, metrics: tuple[str, ...]) -> str:
    return listed(f"{NAMES[key]} {with_span(row, key)}" for key in metrics)


def _people(answer: Answer) -> Iterator[str]:
    flow, everyone = answer.flow, answer.people[-1]
    noun = "simulated recording" if "simulated" in answer.marks else "recording"
    yield f"We evaluated {counted(flow['recordings'], noun)} of {counted(flow['subjects'], 'subject')}."
    if answer.losses:
        lost = listed(f"{count:,} {words}" for words, count in answer.losses.items())
        yield f"Of the study's {flow['in_sheet']:,} recordings, {lost}."
    if everyone["ahi_known"]:
        median, low, high = (number(everyone[f"ahi_{part}"]) for part in ("median", "q1", "q3"))
        yield f"The subjects' median reference AHI was {median} events/h (quartiles {low} to {high})."


def _question(answer: Answer) -> Iterator[str]:
    if answer.is_primary:
        yield f"The primary question was: “{answer.section.question}”"
        if late := wording.late_primary(answer.section.results.primary_questions):
            yield late
    else:
        yield f"No primary question was declared, so this one is exploratory: “{answer.section.question}”"


def _scores(answer: Answer) -> Iterator[str]:
    row, about = answer.row, answer.run.about
    who = (
        "the baseline"
        if row["model"] == "baseline"
        else f"the model {row['model']} on the feature set {row['feature_set']}"
    )
    over = {"window": f" over {counted(row['rows'], 'window')}", "event": " event by event"}.get(
        about["level"], ""
    )
    unit = "errors are in events/h, and " if answer.section.unit else ""
    yield (
        f"In cross-validation ({row['validation']}){over}, {who} had {_quoted(row, answer.headline)}; "
        f"{unit}brackets are 95% confidence intervals."
    )
    if answer.section.has_events:
        yield f"The same events, placed at other times, had F1 {shown(row['chance_f1'], 'f1')}."
    if "mae" not in answer.run.metrics:
        return
    low, high = (shown(row[key], key) for key in ("limit_low", "limit_high"))
    if about["classes"]:
        yield f"Its estimate of a night's AHI had {_quoted(row, ('mae', 'bias'))} events/h."
    unit = " events/h" if about.get("of_ahi", True) else ""
    yield f"The 95% limits of agreement were {low} to {high}{unit}."


def _claim(answer: Answer) -> Iterator[str]:
    row, metric = answer.row, answer.headline[0]
    if (runs := wording.tried(answer.section.board)) > 1 and pd.notna(row.get("expected_score")):
        expected = f"{NAMES[metric]} {shown(row['expected_score'], metric)}"
        yield f"Corrected for its being picked as the best of {runs} runs, it had {expected}."
    grounds = "; ".join(wording.grounds(answer.row))
    claim = wording.claim(row)
    # The page's claims have no subject.
    claim = claim.replace("Beats", "The model beat").replace("Not shown", "The model was not shown")
    yield f"{claim}: {grounds}." if grounds else f"{claim}."


def _by_patient(answer: Answer) -> Iterator[str]:
    if not answer.cut_offs:
        return
    row = min(answer.cut_offs, key=lambda one: abs(one["cut_off"] - _CUT_OFF))
    found, cleared = row["true_positives"], row["true_negatives"]
    ill, well = found + row["false_negatives"], cleared + row["false_positives"]
    nights = (
        "By each subject's first night, the" if answer.flow["recordings"] > answer.flow["subjects"] else "The"
    )
    others = f", and cleared {cleared:,} of the {well:,} others" if well else "; there were no others"
    if ill:
        group = f"{counted(ill, 'subject')} with {row['positive']}"
        yield f"{nights} model found {found:,} of the {group}{others}."
    else:
        yield f"Nobody had {row['positive']}, so the study does not show whether the model finds it."


def _comparators(answer: Answer) -> Iterator[str]:
    for row in answer.comparators[:_MAX_COMPARATORS]:
        metric, gap = row["metric"], difference(row)
        shared = ""
        if row["recordings"] < answer.row["recordings"]:
            score = shown(row["answer_score"], metric)
            shared = f" on {counted(row['recordings'], 'night')}, where the model had {score}"
        limits = f", {confidence(row)} interval {span}" if (span := wording.span(gap, metric)) else ""
        sharing = "; it shares a channel with the reference" if row["shares_channels"] else ""
        name = f"{row['comparator']} ({row['rule']}{sharing})"
        yield (
            f"With no training, {name} had {_quoted(row, (metric,))}{shared}, and "
            f"{_VERDICTS.get(row['verdict'], 'was not shown to be ahead of or behind')} the model "
            f"(paired difference {shown(gap[metric], metric)}{limits})."
        )


def _limits(answer: Answer) -> Iterator[str]:
    study = answer.section.results.about
    if shortcut := wording.shortcut(answer.row):
        yield f"The fit was {shortcut}."
    if answer.section.confounded:
        tests = answer.section.results.table("confounders.csv")
        yield next(wording.confounder_warnings(tests[tests["experiment"] == answer.section.name]))
    yield from wording.automatic_reference(study, [answer.run.about])
    cohorts = methods.cohorts_of(study)
    if len(cohorts) == 1:
        yield citations.CAVEATS[cohorts[0]]
    elif cohorts:
        yield f"The methods give the limits of {listed(cohorts)}."
