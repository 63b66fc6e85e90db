"""The notes that a device writes for itself among an EDF's annotations, such as each record's checksum."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from apnealab.io.readers.parsing.containers.edf_file import Annotation
from apnealab.io.readers.parsing.scored.names import SHORTEST_EVENT_S, meaning_of
from apnealab.io.readers.parsing.source import Source, simplified

_CODE = re.compile(r"(?i)(0x)?[0-9a-f]{4,}")
_VARYING = re.compile(r"(?i)(?<![a-z0-9])(0x)?[0-9a-f]{2,}(?![a-z0-9])|\d+")
_ABOUT_THE_DEVICE = re.compile(
    r"(\w*_)?(crc\d*|checksum|battery|impedances?|montage|(bio_?)?calibration|firmware|bluetooth|keep_?alive"
    r"|(time|clock)_?sync\w*|video|segment)(_\w*)?|(start|stop|end)(_of)?_record(ing)?"
    r"|(recording|rec|acquisition)_(start|stop|end)(p?ed)?"
)
_MAY_BE_BREATHING = re.compile("pn[eoø]|resp|flow|breath")
_FEWEST, _EVEN_SHARE = 10, 0.9
#: Stages and labels also come at even steps, but have fewer names than this.
_MOST_LABELS = 12


def without_bookkeeping(source: Source, notes: Sequence[Annotation]) -> list[Annotation]:
    """A name with a meaning is always kept."""
    texts = {note.text for note in notes}
    unknown = {text for text in texts if _is_unknown(source, text)}
    worded = {text for text in unknown if not _CODE.fullmatch(text) and _is_about_the_device(text)}
    shapes = {text: _VARYING.sub("#", text) for text in unknown - worded}
    alike = defaultdict(list)
    for note in notes:
        if note.text in shapes:
            alike[shapes[note.text]].append(note)
    dropped = worded | {note.text for series in alike.values() if _is_routine(series) for note in series}
    # Codes in an alphabet of their own have no shape in common.
    left = shapes.keys() - dropped
    rest = [note for note in notes if note.text in left and note.duration_s < SHORTEST_EVENT_S]
    if _is_routine(rest):
        dropped |= {note.text for note in rest}
    return [note for note in notes if note.text not in dropped]


def _is_unknown(source: Source, text: str) -> bool:
    """Thousands of codes need not each be tried against every language's words."""
    is_code = _CODE.fullmatch(text) and not source.settings.event_names
    return bool(is_code) or meaning_of(text, source) is None


def _is_about_the_device(text: str) -> bool:
    key = simplified(text[:100])
    return bool(_ABOUT_THE_DEVICE.fullmatch(key)) and not _MAY_BE_BREATHING.search(key)


def _is_routine(notes: Sequence[Annotation]) -> bool:
    """At even steps, and either too often for events, or as ever new readings that last no time."""
    steps_s = np.diff(np.unique([note.onset_s for note in notes]))
    if len(steps_s) + 1 < _FEWEST:
        return False
    usual_s = float(np.median(steps_s))
    names = len({note.text for note in notes})
    are_readings = names > _MOST_LABELS and not any(note.duration_s for note in notes)
    is_even = np.mean(np.abs(steps_s - usual_s) <= 0.01 * usual_s) >= _EVEN_SHARE
    are_epochs = 1 < names <= _MOST_LABELS and usual_s > 1
    return bool(is_even and (are_readings or (usual_s < SHORTEST_EVENT_S and not are_epochs)))
