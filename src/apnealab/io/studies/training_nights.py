"""Recognising a night that a model was trained on, whatever its files are called.

A model keeps two traces of each training night, which hold no name, signal or label. A few hashes of its
signals (a bottom-k MinHash sketch) find an exact copy, however short. Its course (see ``courses``) finds one
that was exported anew, and one in a table of features. Models of format 3 have the hashes alone.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from typing import Any

import pandas as pd

from apnealab.io.studies.courses import LEAST_Z, agreement, course_of, telling_features

#: One night's hashes by sensor, from ``duplicates.signature``.
Signature = Mapping[str, Sequence[int]]
#: What is kept of each night, in plain JSON: hashes under a sensor's name, and courses under their columns'.
Known = Mapping[str, Sequence[Sequence[Any]]]

_COURSE, _BETWEEN = "course of ", " | "
_NIGHTS_TO_CHOOSE_BY = 40
_KEPT = 12
_LEAST_SHARED = 3


def sketches(signatures: Iterable[Signature]) -> dict[str, list[list[int]]]:
    by_sensor = defaultdict(list)
    for night in signatures:
        for sensor, marks in night.items():
            if len(marks) >= _LEAST_SHARED:
                by_sensor[sensor].append(sorted(marks)[:_KEPT])
    return {sensor: sorted(nights) for sensor, nights in sorted(by_sensor.items())}


def courses(nights: Iterable[pd.DataFrame], columns: Sequence[str]) -> dict[str, list[list[str]]]:
    """From each night's windows in order. They are sorted, so that their order names no one."""
    nights = iter(nights)
    first = list(islice(nights, _NIGHTS_TO_CHOOSE_BY))
    if not first or not (chosen := telling_features(first, columns)):
        return {}
    return {_COURSE + _BETWEEN.join(chosen): sorted(course_of(one, chosen) for one in chain(first, nights))}


def has_courses(known: Known) -> bool:
    return any(name.startswith(_COURSE) for name in known)


def is_among(signature: Signature, known: Known, windows: pd.DataFrame | None = None) -> bool:
    """Whether a night is one of those known, by its signals or by its windows in order."""
    for name, nights in known.items():
        if not name.startswith(_COURSE):
            marks = set(signature.get(name, ()))
            if any(len(marks.intersection(sketch)) >= _LEAST_SHARED for sketch in nights):
                return True
        elif windows is not None:
            columns = name.removeprefix(_COURSE).split(_BETWEEN)
            if agreement(windows, columns, nights).max() >= LEAST_Z:
                return True
    return False
