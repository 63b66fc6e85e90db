"""The nights that the shipped models learnt from, kept as ``studies.training_nights`` keeps any model's."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import pandas as pd

from apnealab.core.storage import read_json
from apnealab.io.studies.training_nights import Known, Signature, courses, is_among, sketches
from apnealab.models.shipped import FINGERPRINTS, FOLDER, GROUP_BY_SENSOR, load_shipped


def fingerprints(nights: Iterable[pd.DataFrame], signatures: Iterable[Signature]) -> Known:
    """What is kept of one cohort, from each night's minutes in order and the hashes of its signals."""
    known: dict[str, Sequence[Sequence[Any]]] = dict(sketches(signatures))
    nights = list(nights)
    for group in GROUP_BY_SENSOR.values():
        if set(columns := load_shipped(group).columns) <= set(nights[0]):
            known |= courses(nights, columns)
    return known


def cohorts_of(signature: Signature, windows: pd.DataFrame | None = None) -> set[str]:
    """The cohort that a night is from, if any."""
    return {cohort for cohort, known in _stored().items() if is_among(signature, known, windows)}


@cache
def _stored() -> dict[str, Known]:
    return dict(read_json(FOLDER / FINGERPRINTS))
