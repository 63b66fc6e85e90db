"""What the night's page and the terminal say."""

import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from apnealab.core.recording import RESPIRATORY_KINDS, Array, Events
from apnealab.detectors import described
from apnealab.features.verdicts import Verdict
from apnealab.reports.night.counted import Headline, counted_answer, counted_details, index_table
from apnealab.reports.night.lanes import GREY, KIND_COLOURS, Lane, lanes
from apnealab.reports.page import COLOURS, duration, number, percent, render
from apnealab.screening.estimate import Estimate, chance, limits, severity_name
from apnealab.screening.screened_night import ScreenedNight, sensor_label

#: The detectors whose events have a meaningful length, the most trusted first. An oxygen dip's length is not
#: its apnea's.
_TIMING_DETECTORS = ("aasm", "entropy_guided", "entropy")
_LINE_WIDTH = 110
_AT_LEAST = ("at least mild", "at least moderate", "severe")
_SPO2_BANDS = {
    "95% or more": (95, math.inf, GREY),
    "90 to 95%": (90, 95, COLOURS["sky"]),
    "85 to 90%": (85, 90, COLOURS["orange"]),
    "below 85%": (0, 85, COLOURS["vermilion"]),
}


@dataclass(frozen=True)
class Odds:
    """The probability of an AHI of ``bound`` or more."""

    bound: int
    meaning: str
    probability: float | None

    @property
    def text(self) -> str:
        return "unknown" if self.probability is None else chance(self.probability)


@dataclass(frozen=True)
class Share:
    name: str
    colour: str
    seconds: float


def render_night(findings: ScreenedNight, back: str | None = None) -> str:
    """``back`` is the link to the page that lists this night."""
    recording, start = findings.recording, findings.recording.start
    rows = lanes(findings)
    kinds = {
        lane["states"][span[2]]["name"] for lane in rows if lane["type"] == "events" for span in lane["spans"]
    }
    night = {
        "duration_s": max(recording.duration_s, 1),
        "span_s": recording.span_s,
        "clock_s": 3600 * start.hour + 60 * start.minute + start.second if start else None,
        "lanes": rows,
    }
    return render(
        "night/night.html",
        title=recording.name,
        simulated=findings.simulated,
        back=back,
        findings=findings,
        counted=counted_answer(findings),
        indices=index_table(findings),
        answer=None if _is_counted(findings) else _answer(findings.estimate),
        explanation=_explanation(findings),
        odds=_odds(findings.estimate),
        headlines=list(_headlines(findings)),
        night=night,
        kinds={kind: colour for kind, colour in KIND_COLOURS.items() if kind in kinds},
        shares={
            label: parts for label, parts in _shares(findings, rows) if any(part.seconds for part in parts)
        },
        methods=_methods(findings),
        detectors={name: described(name) for name in findings.detectors},
        sensors={sensor: sensor_label(sensor) for sensor in findings.sensors},
    )


def summarise(findings: ScreenedNight) -> str:
    counted, answer = counted_answer(findings), None if _is_counted(findings) else _answer(findings.estimate)
    each = ", ".join(f"{one.bound} or more: {one.text}" for one in _odds(findings.estimate))
    about = [each and f"Probability of an AHI of {each}", findings.estimate.disagreement]
    # Each answer, with the sentences that stand under it.
    answers = [(counted[0], [counted[1]])] if counted else []
    answers += [(answer, [text for text in (*about, _explanation(findings)) if text])] if answer else []
    table = _aligned([*(item for item, _ in answers), *counted_details(findings), *_headlines(findings)])
    for place, (_, texts) in enumerate(answers):
        table[place] += "".join(
            f"\n{textwrap.indent(textwrap.fill(t, _LINE_WIDTH - 4), ' ' * 4)}" for t in texts
        )
    indices = [
        Headline(
            one.index_name,
            number(one.index),
            f" {one.unit}",
            ". ".join(filter(None, (one.verdict, one.accuracy))),
        )
        for one in findings.verdicts
        if not one.reason and not _is_counted(findings)
    ]
    return "\n".join(
        [
            f"{findings.recording.name}{' (simulated data)' if findings.simulated else ''}",
            *table,
            *(["Each published method's own index, which is no AHI:", *_aligned(indices)] if indices else []),
            *(f"Warning: {warning}" for warning in findings.other_warnings),
            "This is a research result, not a diagnosis.",
        ]
    )


def _is_counted(findings: ScreenedNight) -> bool:
    """A count leaves no room for the shipped model's estimate.

    A model that the user asked for is still shown.
    """
    model = findings.estimate.model
    return not math.isnan(findings.count.indices["ahi"]) and (model is None or model.study == "shipped")


def _aligned(items: list[Headline]) -> list[str]:
    rows = [(item.label, f"{item.value}{item.unit}", item.note) for item in items]
    widths = [max(len(row[column]) for row in rows) for column in (0, 1)]
    heads = [f"  {label:{widths[0]}}  {value:{widths[1]}}  " for label, value, _ in rows]
    return [
        textwrap.fill(item.note, _LINE_WIDTH, initial_indent=head, subsequent_indent=" " * len(head))
        or head.rstrip()
        for head, item in zip(heads, items, strict=True)
    ]


def _methods(findings: ScreenedNight) -> dict[str, list[Verdict]]:
    """Verdicts by method. The methods that ran come first."""
    methods: dict[str, list[Verdict]] = {}
    for verdict in findings.verdicts:
        methods.setdefault(verdict.method, []).append(verdict)
    return dict(sorted(methods.items(), key=lambda item: all(verdict.reason for verdict in item[1])))


def _headlines(findings: ScreenedNight) -> Iterator[Headline]:
    night = findings.extraction.night
    if (ahi := findings.scored_ahi) is not None:
        yield Headline("Scored AHI", number(ahi), " /h", f"{severity_name(ahi)}; {findings.scored_basis}")
    if (epochs := findings.recording.epoch_labels) and epochs.valid_s:
        yield Headline("Scored apnea", percent(float(np.nanmean(epochs.values))), "", "of the scored epochs")
    estimate = findings.estimate
    if _is_counted(findings):
        if estimate.range and estimate.model:
            yield Headline(
                "Estimated AHI", number(estimate.ahi), " /h", "by the shipped model, without the airflow"
            )
    elif "apnea" in estimate.shares and (estimate.range or estimate.withheld):
        yield Headline("Predicted apnea", percent(estimate.shares["apnea"]), "", "of the time with signal")
    if (counts := estimate.event_counts) and (estimate.refused or estimate.withheld):
        kinds = ", ".join(f"{count:,} {kind}" + ("" if count == 1 else "s") for kind, count in counts.items())
        yield Headline("Model's events", number(sum(counts.values()), 0), "", kinds)
    resolution = findings.extraction.spo2_resolution
    if resolution and resolution.too_slow:
        yield Headline("Desaturation index", "cannot tell", "", "the SpO2 readings are too far apart")
        yield Headline("Mean SpO2", number(night.get("spo2.mean_percent"), 0), "%")
    elif "spo2.odi3" in night:
        corrected = ", corrected for slow readings" if resolution and resolution.slow else ""
        falls = f"falls of 3% or more{corrected}"
        yield Headline("Desaturation index", number(night["spo2.odi3"]), " /h", falls)
        below = f"{number(night['spo2.t90_percent'])}% of time below 90%"
        yield Headline("Lowest SpO2", number(night["spo2.lowest_percent"], 0), "%", below)
    elif (rate := findings.extraction.traces.get("heart_rate_bpm")) and rate.valid_s:
        yield Headline("Heart rate", number(np.nanmedian(rate.values), 0), " bpm", "median")
    lengths = {"scored": findings.longest_scored_s}
    lengths |= {f"detected by {name}": findings.detectors[name]["longest_s"] for name in _TIMING_DETECTORS}
    if source := next((source for source, length_s in lengths.items() if not math.isnan(length_s)), ""):
        yield Headline("Longest event", number(lengths[source], 0), " s", source)
    if (snr_db := findings.extraction.conditions.get("audio_snr_db")) is not None:
        yield Headline("Signal to noise", number(snr_db, 0), " dB", "of the breathing sound")
    best = "; best sensor" if len(findings.extraction.quality) > 1 else ""
    yield Headline("Valid time", duration(findings.valid_s), "", f"of {duration(findings.analysed_s)}{best}")


def _answer(estimate: Estimate) -> Headline | None:
    """What comes first. A night for which no model was wanted has nothing here."""
    model, names = estimate.model, estimate.class_names
    if estimate.refused or estimate.withheld:
        about_ahi = not model or model.finds_events or model.experiment in ("apnea", "ahi")
        return Headline("Estimated AHI" if about_ahi else "Estimate", "cannot tell")
    if model is None:
        return None
    if (span := estimate.range) is not None:
        return Headline(
            "Estimated AHI",
            number(estimate.ahi),
            " /h",
            f"90% range {limits(span.low, span.high)}: {estimate.severity_range}",
        )
    if estimate.value is not None:
        how = "by the model" if estimate.windows is None else "the mean of the windows with signal"
        return Headline(f"Estimated {model.experiment}", f"{estimate.value:.4g}", "", how)
    if estimate.probability is not None:
        level = percent(estimate.probability) if model.calibrated else number(estimate.probability, 2)
        return Headline(
            "Predicted class", f"{estimate.answer}", "", f"{model.probability_word} {level} for {names[1]}"
        )
    if estimate.answer is not None:
        return Headline("Predicted class", estimate.answer, "", "by the model")
    name = "apnea" if "apnea" in names else names[-1]
    return Headline(f"Predicted {name}", percent(estimate.shares[name]), "", "of the windows with signal")


def _odds(estimate: Estimate) -> list[Odds]:
    if estimate.range is None or all(odds is None for odds in estimate.odds.values()):
        return []
    pairs = zip(estimate.odds.items(), _AT_LEAST, strict=True)
    return [Odds(bound, meaning, probability) for (bound, probability), meaning in pairs]


def _explanation(findings: ScreenedNight) -> str:
    estimate = findings.estimate
    if estimate.refused or estimate.withheld:
        return estimate.reason or ""
    if not estimate.range:
        return estimate.source or ""
    # No model is given the stages, so this holds for a night that has them too.
    awake = "It does not know when the person slept, so much time awake lowers it."
    return " ".join(filter(None, (estimate.source, awake, estimate.range.basis)))


def _shares(findings: ScreenedNight, rows: list[Lane]) -> Iterator[tuple[str, list[Share]]]:
    """How the analysed time divides, in each way that the night allows."""
    span_s = findings.recording.span_s
    states = {lane["key"]: lane for lane in rows if lane["type"] == "states"}
    for key in ("predicted", "scored"):
        if key in states:
            yield _state_shares(states.pop(key), span_s)
    if findings.scored is not None:
        yield "Scored events", _event_shares(findings.scored, span_s, findings.analysed_s)
    for name in [name for name in findings.extraction.events if described(name).tells_kinds][:1]:
        events, valid_s = findings.extraction.events[name], findings.extraction.valid_s[name]
        yield f"Detected by {name}", _event_shares(events, span_s, valid_s)
    if spo2 := findings.extraction.traces.get("spo2_percent"):
        values = spo2.values
        yield (
            "SpO₂",
            [
                Share(name, colour, np.sum((values >= low) & (values < high)) / spo2.rate_hz)
                for name, (low, high, colour) in _SPO2_BANDS.items()
            ],
        )
    for lane in states.values():
        yield _state_shares(lane, span_s)


def _state_shares(lane: Lane, span_s: tuple[float, float]) -> tuple[str, list[Share]]:
    onset_s, duration_s, state = np.reshape(lane["spans"], (-1, 3)).T
    inside_s: Array = np.clip(onset_s + duration_s, *span_s) - np.clip(onset_s, *span_s)
    label = ", ".join(filter(None, (lane["label"], lane["unit"])))
    return label, [
        Share(about["name"], about["colour"], inside_s[state == place].sum())
        for place, about in enumerate(lane["states"])
    ]


def _event_shares(events: Events, span_s: tuple[float, float], total_s: float) -> list[Share]:
    """Time under two kinds of event goes to the graver one."""
    kinds = (*RESPIRATORY_KINDS, "snore")
    covered_s = [
        float(events.of_kind(*kinds[: count + 1]).seconds_within(*map(np.array, span_s)))
        for count in range(3)
    ]
    parts = zip(kinds, np.diff(covered_s, prepend=0), strict=True)
    return [
        Share("no event", GREY, max(total_s - covered_s[-1], 0)),
        *(Share(kind, KIND_COLOURS[kind], seconds) for kind, seconds in reversed(list(parts))),
    ]
