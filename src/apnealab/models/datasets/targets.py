"""The values of a user's own target: a sheet column, or a choice of scored events."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from apnealab.core.errors import InputError
from apnealab.core.recording import RESPIRATORY_KINDS, Array, Events
from apnealab.io.studies.reference import MIN_COVER_S
from apnealab.io.studies.sheet_cells import ANSWERS, MEASURES
from apnealab.io.studies.sheet_headings import column_meant
from apnealab.settings.base import suggestion
from apnealab.settings.extraction import CONTEXT_MARK
from apnealab.settings.targets import Target, kind_and_subtype

#: Whole numbers with at most this many values are taken for the codes of classes.
_MAX_CODES = 5
_BLANKS = ("", "na", "n/a", "#n/a", "nan")
#: The sheet's columns that reach the table under another name.
_KEPT_AS = {"sex": "male"}
#: The feature that each of these goes into, or is as good as.
_PART_OF = _KEPT_AS | dict.fromkeys(("obese", "height_cm", "weight_kg", "height", "weight"), "bmi")
#: Scores that are added up from the sheet's measures and answers.
_FROM_ATTRIBUTES = (
    *("questionnaire.stop_bang", "questionnaire.symptoms", "questionnaire.high_pretest"),
    *("combined.positive", "combined.agreed_positive"),
)


def _plain(name: str) -> str:
    return re.sub(r"\W+", "_", name.strip().lower())


def find_column(nights: pd.DataFrame, name: str) -> str | None:
    """A sheet's column in the table of nights, which keeps some headings in another spelling."""
    wanted = _KEPT_AS.get(_plain(name), _plain(name))
    return name if name in nights else next((c for c in nights if _plain(c) == wanted), None)


def require_column(nights: pd.DataFrame, name: str, setting: str, study: str) -> str:
    if column := find_column(nights, name):
        return column
    hint = suggestion(name, [column for column in nights if "." not in column])
    raise InputError(f'params.yaml: {setting} names "{name}", which the sheet of {study} lacks. {hint}')


def texts(column: pd.Series) -> pd.Series:
    """A column's cells as text, with NaN for a blank one and "1" for 1.0."""
    cells = column.astype(object).map(
        lambda cell: f"{cell:.15g}" if isinstance(cell, float) else str(cell).strip(), na_action="ignore"
    )
    return cells.mask(cells.astype(str).str.lower().isin(_BLANKS)).astype(object)


def column_values(column: pd.Series, target: Target) -> pd.Series:
    """Numbers if the column holds a quantity, and otherwise the names of classes."""
    cells = texts(column)
    numbers = pd.to_numeric(
        cells.map(lambda cell: cell.replace(",", "."), na_action="ignore"), errors="coerce"
    )
    words, known = cells[cells.notna() & ~np.isfinite(numbers)], numbers.dropna()
    mostly_numbers = known.nunique() > max(_MAX_CODES, len(words))
    if len(words) and (target.type == "number" or (mostly_numbers and not target.type)):
        raise InputError(
            f'The target column "{target.column}" holds numbers, and also "{words.iloc[0]}". Mend or blank '
            "that cell, or give the target `type: classes`."
        )
    codes = known.nunique() <= 2 or (known.nunique() <= _MAX_CODES and (known % 1 == 0).all())
    if target.type == "number" or not (target.type or len(words) or codes):
        return numbers.astype(float)
    spellings = {cell.casefold(): cell for cell in cells.dropna()[::-1]}
    return cells.map(lambda cell: spellings[cell.casefold()], na_action="ignore").astype(object)


def made_from(column: str, features: Sequence[str]) -> set[str]:
    """The features that are this column of the sheet, or are worked out from it."""
    name = column_meant(column.rpartition(".")[2])
    name = _PART_OF.get(name, name)
    copies = {feature for feature in features if feature.partition(CONTEXT_MARK)[0] == column}
    if name not in (*MEASURES, *ANSWERS, "male"):
        return copies
    return copies | {f"questionnaire.{name}", *_FROM_ATTRIBUTES}


def event_classes(
    windows: pd.DataFrame, events: pd.DataFrame, scored: Collection[str], length_s: float, target: Target
) -> tuple[Array, tuple[str, ...]]:
    """Each window's class number. It has none if it fits no class or several, or if the scoring cannot tell.

    ``events`` are the reference events that count, and ``scored`` the recordings that were scored by events.
    """
    classes = target.classes or {" or ".join(target.events or ()): target.events or ()}
    labels, by_night = np.full(len(windows), np.nan), events.groupby("recording").indices
    for recording, rows in windows.groupby("recording").indices.items():
        if recording not in scored:
            continue
        night_events, onset_s = events.iloc[by_night.get(recording, [])], windows["onset_s"].to_numpy()[rows]
        found = [_holding(night_events, choices, onset_s, length_s) for choices in classes.values()]
        holds, doubtful = np.array([one for one, _ in found]), np.any([one for _, one in found], axis=0)
        if target.events:
            labels[rows] = np.where(doubtful & ~holds[0], np.nan, holds[0])
        else:
            labels[rows] = np.where((holds.sum(axis=0) == 1) & ~doubtful, holds.argmax(axis=0), np.nan)
    labels[windows["apnea"].isna().to_numpy()] = np.nan
    return labels, ("other", *classes) if target.events else tuple(classes)


def _holding(
    events: pd.DataFrame, choices: Sequence[str], onset_s: Array, length_s: float
) -> tuple[Array, Array]:
    """The windows with these events, and those with an event that could be one if its subtype were known.

    No choice at all stands for the windows without apnea or hypopnea.
    """

    def covered(chosen: Array) -> Array:
        spans = Events.of(events["onset_s"].to_numpy()[chosen], events["duration_s"].to_numpy()[chosen], "")
        return spans.seconds_within(onset_s, onset_s + length_s) >= min(MIN_COVER_S, length_s / 2) - 1e-6

    kinds, subtypes = (events[name].fillna("").to_numpy(dtype=object) for name in ("kind", "subtype"))
    chosen, unknown = np.zeros((2, len(events)), bool)
    if not choices:
        return ~covered(np.isin(kinds, RESPIRATORY_KINDS)), covered(unknown)
    for kind, subtype in map(kind_and_subtype, choices):
        of_kind = np.isin(kinds, [kind] if kind else RESPIRATORY_KINDS)
        chosen |= of_kind & (subtypes == subtype) if subtype else of_kind
        unknown |= of_kind & (subtypes == "") & bool(subtype)
    return covered(chosen), covered(unknown & ~chosen)
