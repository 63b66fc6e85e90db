"""From a scorer's own names to events and sleep stages, for every scoring format."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from apnealab.core.errors import listed
from apnealab.core.recording import EVENT_KINDS, RESPIRATORY_KINDS, Array, Events, Signal, Stage
from apnealab.io.readers.parsing.scored.words import known_meaning, subtype_of, without_channel
from apnealab.io.readers.parsing.source import Source, simplified
from apnealab.io.readers.parsing.tabular.cells import MISSING, Column

EPOCH_S = 30.0
#: Given to an apnea or hypopnea that has no duration, as the least that it can have lasted.
SHORTEST_EVENT_S = 10.0
MAX_ENTRIES = 1_000_000
STAGE_CODES = {stage.name.lower(): float(stage) for stage in Stage} | {"unscored": np.nan}
_LONGEST_USUAL_S = 300.0
#: How many times over a file's stages may cover its night.
_MOST_LAYERS = 20
_NUMBER = re.compile(r"[+-]?\d+([.,]0*)?")
NREM_DIGITS = {"1": "n1", "2": "n2", "3": "n3", "4": "n3"}
_NUMBERINGS = {
    "REM is 5": "{0: wake, 1: n1, 2: n2, 3: n3, 4: n3, 5: rem}",
    "REM is 4": "{0: wake, 1: n1, 2: n2, 3: n3, 4: rem}",
    "REM is 1": "{0: wake, 1: rem, 2: n1, 3: n2, 4: n3, 5: n3}",
}


def meaning_of(name: str, source: Source, among_stages: bool = False) -> str | None:
    """An event kind, a stage, or a marker such as ``lights_off``; None for a name that is not known."""
    if chosen := source.settings.event_names:
        meanings = {_as_typed(given): meaning for given, meaning in chosen.items()}
        if meaning := meanings.get(_as_typed(name)) or meanings.get(_as_typed(without_channel(name))):
            return meaning
    return known_meaning(name, among_stages)


def _as_typed(name: str) -> str:
    """A code keeps its sign, since -1 and 1 are different stages, and a program may write 2 as 2.0."""
    return re.sub(r"^\+|[.,]0*$", "", name) if _NUMBER.fullmatch(name) else simplified(name) or name


def stage_meanings(column: Column) -> list[str]:
    """Labs number the stages in different ways, so a number means nothing until the settings map it."""
    names = column.cells.tolist()
    known = {name: meaning_of(name, column.source, among_stages=True) for name in dict.fromkeys(names)}
    if "rem" in known.values():
        # With a word for REM, as in W, 1, 2, 3, 4 and R, the numbers can only be the NREM stages.
        known = {name: meaning or NREM_DIGITS.get(name) for name, meaning in known.items()}
    unknown = [name for name, meaning in known.items() if meaning is None]
    if unknown and all(map(_NUMBER.fullmatch, unknown)):
        codes = ", ".join(sorted({_as_typed(name)[:10] for name in unknown})[:12])
        choices = "; ".join(f"if {rem}, event_names: {names}" for rem, names in _NUMBERINGS.items())
        raise column.source.error(
            f"gives its sleep stages as numbers ({codes}), and labs number them in different ways. Say in "
            f"params.yaml which code is which: {choices}. A code for no stage is `unscored`."
        )
    if unknown:
        raise column.error(
            names.index(unknown[0]), "is not a known stage. Map it in params.yaml under event_names."
        )
    return [known[name] or "" for name in names]


def interpret(
    source: Source,
    onset_s: Array,
    duration_s: Array,
    names: Sequence[str],
    subtypes: Sequence[str] | None = None,
    stamped_at_end: bool = False,
    scores_breathing: bool = False,
) -> dict[str, Any]:
    """The scoring fields of a ``Recording``. A duration that is not given is NaN or 0.

    A file of stages alone has no ``events``, since it does not say that no event happened.
    ``scores_breathing`` says that a file is a scoring of breathing, even if it lists no apnea or hypopnea.
    """
    _check_size(source, onset_s, duration_s)
    known = {name: meaning_of(name, source) for name in set(names)}
    unknown = np.array(["" if known[name] else name[:100] or "(blank)" for name in names], dtype=object)
    _report_unknown(source, Counter(unknown[unknown != ""]))
    meanings = np.array([known[name] or "other" for name in names], dtype=object)
    respiratory = np.isin(meanings, RESPIRATORY_KINDS)
    subtype = np.where(respiratory, _subtypes(names, subtypes or [""] * len(names), respiratory), "")
    unrecorded = meanings == "unrecorded"
    meanings[unrecorded], subtype[unrecorded] = "other", "unrecorded"
    is_stage = np.isin(meanings, list(STAGE_CODES))
    if (scores_breathing or respiratory.any()) and (meanings[is_stage] == "unscored").all():
        # A polygraphy has no stages, and these rows only mark what its scorer left out.
        meanings[is_stage], subtype[is_stage], is_stage = "other", "unscored", np.zeros(len(names), bool)
        duration_s = np.where((subtype == "unscored") & ~(duration_s > 0), EPOCH_S, duration_s)
    is_event = np.isin(meanings, EVENT_KINDS)
    fields: dict[str, Any] = {}
    if is_stage.any():
        codes = np.array([STAGE_CODES[meaning] for meaning in meanings[is_stage]])
        until_s = float(np.max(onset_s + np.nan_to_num(duration_s) * (not stamped_at_end)))
        fields["stages"] = _stage_signal(source, onset_s[is_stage], duration_s[is_stage], codes, until_s)
    if is_event.any() or not is_stage.any():
        is_event &= _first_listed(source, onset_s, duration_s, names, is_event & (meanings != "other"))
        lasting_s = _checked_durations_s(source, np.nan_to_num(duration_s), respiratory & is_event)
        begins_s = onset_s - lasting_s if stamped_at_end else onset_s
        details = {"subtype": subtype[is_event], "unknown": unknown[is_event]}
        fields["events"] = Events.of(begins_s[is_event], lasting_s[is_event], meanings[is_event], **details)
    for marker, pick in (("lights_off", np.min), ("lights_on", np.max)):
        if (meanings == marker).any():
            fields[f"{marker}_s"] = float(pick(onset_s[meanings == marker]))
    return fields


def staged(source: Source, onset_s: Array, duration_s: Array, meanings: Sequence[str]) -> Signal:
    """The stages of a list whose names are already resolved, as by ``stage_meanings``."""
    _check_size(source, onset_s, duration_s)
    codes = np.array([STAGE_CODES.get(meaning, np.nan) for meaning in meanings])
    return _stage_signal(source, onset_s, duration_s, codes, float(onset_s.max()))


def _check_size(source: Source, onset_s: Array, duration_s: Array) -> None:
    if len(onset_s) > MAX_ENTRIES:
        raise source.error(f"lists more than {MAX_ENTRIES:,} events and stages, the limit for scoring.")
    if len(onset_s):
        with np.errstate(over="ignore"):
            reach_s = np.max([np.abs(onset_s), np.abs(onset_s + np.nan_to_num(duration_s))])
        source.check_length(reach_s, "Check its times, their unit and the durations.")


def _subtypes(names: Sequence[str], stated: Sequence[str], wanted: Array) -> Array:
    """From a column of its own, where even an unusual one is kept, or else from the event's name."""
    found = np.full(len(names), "", dtype=object)
    for index in np.flatnonzero(wanted).tolist():
        written = "" if stated[index].lower() in MISSING else stated[index]
        found[index] = subtype_of(written) or written or subtype_of(names[index])
    return found


def _first_listed(
    source: Source, onset_s: Array, duration_s: Array, names: Sequence[str], reported: Array
) -> Array:
    """False for a row that repeats an earlier one, as when an export was appended to itself."""
    rows = zip(onset_s.tolist(), np.nan_to_num(duration_s).tolist(), map(without_channel, names), strict=True)
    first: dict[tuple[float, float, str], int] = {}
    new = np.array([first.setdefault(row, index) == index for index, row in enumerate(rows)], bool)
    if repeats := np.sum(reported & ~new):
        what = "1 event that duplicates" if repeats == 1 else f"{repeats} events that duplicate"
        source.warn(f"has {what} an earlier row; each counts once.")
    return new


def _report_unknown(source: Source, unknown: Counter[str]) -> None:
    if unknown:
        names = listed([f'"{name[:60]}" ({count})' for name, count in unknown.most_common()])
        source.warn(
            f'has names that are not recognised, and count as "other": {names}. '
            "Map them in params.yaml under event_names."
        )


def _checked_durations_s(source: Source, duration_s: Array, respiratory: Array) -> Array:
    if respiratory.any() and (usual_s := np.median(duration_s[respiratory])) > _LONGEST_USUAL_S:
        source.warn(f"has apneas and hypopneas of typically {usual_s:.0f} s. Are its durations in seconds?")
    untimed = respiratory & (duration_s <= 0)
    if untimed.any():
        source.warn(
            f"gives no duration for {untimed.sum()} of its apneas and hypopneas; "
            f"each is taken to last {SHORTEST_EVENT_S:g} s."
        )
    return np.where(untimed, SHORTEST_EVENT_S, np.maximum(duration_s, 0))


def _open_ends_s(begins_s: Array, codes: Array, until_s: float) -> Array:
    """Where stages end if the file does not say. Its rows either list the epochs, or mark changes."""
    steps_s = np.diff(np.unique(begins_s))
    usual_s = float(np.median(steps_s)) if len(steps_s) > 1 else np.nan
    even = np.abs(steps_s - usual_s) <= 1
    repeats = np.mean(codes[1:] == codes[:-1]) if even.any() else 0.0
    if even.any() and (even.all() or min(even.mean(), repeats) > 0.5):
        next_s = np.append(begins_s[1:], np.inf)
        return np.where(next_s > begins_s + usual_s + 1, begins_s + usual_s, next_s)
    # The last change holds for as long as the file has anything to say.
    last_s = EPOCH_S * max(1, np.ceil((until_s - begins_s[-1]) / EPOCH_S))
    return np.append(begins_s[1:], begins_s[-1] + last_s)


def _stage_signal(source: Source, onset_s: Array, duration_s: Array, codes: Array, until_s: float) -> Signal:
    """The rate is one value an epoch where that fits, and otherwise one a second."""
    order = np.argsort(onset_s, kind="stable")
    start_s = float(onset_s[order[0]])
    begins_s, duration_s, codes = onset_s[order] - start_s, duration_s[order], codes[order]
    ends_s = np.where(duration_s > 0, begins_s + duration_s, _open_ends_s(begins_s, codes, until_s - start_s))
    if np.sum(ends_s - begins_s) > _MOST_LAYERS * ends_s.max():
        raise source.error("has sleep stages that overlap many times over. Are its durations in seconds?")
    edges = np.column_stack([begins_s, ends_s])
    on_epochs = np.abs(edges - EPOCH_S * np.round(edges / EPOCH_S)).max() <= 1 < ends_s.max()
    step_s = EPOCH_S if on_epochs else 1.0
    steps = np.round(edges / step_s).astype(int)
    values = np.full(max(steps.max(), 1), np.nan)
    clashes = int(
        np.sum((np.diff(begins_s) == 0) & (np.abs(np.diff(codes)) > 0) & (np.diff(steps)[:-1, 0] == 0))
    )
    for (first, last), code in zip(steps, codes, strict=True):
        # An overlap of one second is rounding.
        clashes += int(step_s * np.count_nonzero(np.abs(values[first:last] - code) > 0) > 1)
        values[first:last] = code
    if np.isnan(values).all():
        source.warn("has no sleep stage: each of its epochs is blank or unscored.")
    if clashes:
        source.warn(
            f"gives two different stages for the same time in {clashes} places, and the later one counts. "
            "If it holds two nights or two scorers, keep one."
        )
    return Signal(values, 1 / step_s, start_s)
