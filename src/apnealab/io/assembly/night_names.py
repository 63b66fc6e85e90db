"""What the name of a file or folder says about whose night it is."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

from apnealab.io.readers.parsing.source import simplified

#: Words for what a file or folder holds, which are the same in every night.
_KIND = re.compile(
    "edfs?|bdf|rec|wfdb|xml|rml|csv|txt|json|psgs?|pg|polysomnograph(y|ies)|polygraphy?|signals?|raw|data|files|exports?"
    "|recordings?|nsrr|profusion|annot(ations?)?|events?|respevt|scor(ed|ings?)|labels?|stag(es?|ing)|hypnograms?"
    "|apneas|hypopneas|arousals|flow|audio|sound|mic|wav|phone|recorder|s[ap]o2|sat|oxi|oximet(ry|er)|o2|o2ring|ring|pulse"
    "|hr|rr|ibi|beats|ecg|eeg|motion|acc|accel(erometer)?|mattress|brp|pld|sa2|sad|eve|csl"
)
_SUFFIXES = re.compile(r"(?i)(\.(edf|bdf|rec))?\.[a-z][a-z0-9]{0,6}$|\.3gp$")
_PART = re.compile(
    r"(?i)\[\d+\]|%5B\d+%5D|\(\d+\)|(?<![a-z])(part|seg(ment)?|chunk)[ _-]?\d+|(?<=\d_recorder)_\d$"
)
_STAMP = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"
    r"(?:[-_T ]?([01]\d|2[0-3])[-_.]?[0-5]\d(?:[-_.]?[0-5]\d)?)?(?!\d)"
)
_PERSON = re.compile(r"(?i)(.*(?<![a-z])(p|pt|pat|patient|sub|subj|subject|participant|id)-?\d+).*")
_VISIT = re.compile(
    r"(?i)(?<![a-z])(night|nacht|nuit|noche|notte|nat|visit|session|ses|run|day|rec|recording|study)-?\d+"
    r"|(?<=\d-)[nv]\d\b|\bses-[^-]+|\b(baseline|follow-?up|nonrandomized)\b|(?<=\bshhs)\d|\b\d{4}-\d\d-\d\d\b"
    r"|(?<=\d)-?[a-z]$|(?<=\d\d)-\d$"
)


@dataclass(frozen=True)
class Name:
    #: Without the words for a kind of file, a part's number and a date.
    words: tuple[str, ...]
    #: The date of the evening, if the name has one.
    night: date | None
    #: Whether it has a part's number or a time.
    may_be_part: bool
    #: Its letters without a part's, which the parts of one device share.
    series: str

    @property
    def identifier(self) -> tuple[str, ...]:
        """Up to the last word with a digit, so that ``p01_left`` and ``p01_clinic`` have the same."""
        places = [place for place, word in enumerate(self.words) if any(map(str.isdigit, word))]
        return self.words[: places[-1] + 1] if places else ()


def file_name(name: str) -> Name:
    stem = _SUFFIXES.sub("", name)
    stamp, night = _STAMP.search(stem), None
    if stamp:
        with suppress(ValueError):
            night = evening_of(datetime(int(stamp[1]), int(stamp[2]), int(stamp[3]), int(stamp[4] or 12)))
            stem = f"{stem[: stamp.start()]} {stem[stamp.end() :]}"
    words = tuple(word for word in _words(_PART.sub(" ", stem)) if not _KIND.fullmatch(word))
    series = "".join(filter(str.isalpha, _PART.sub("", stem).casefold()))
    return Name(words, night, bool(_PART.search(stem) or (stamp and night and stamp[4])), series)


def folder_names(parts: tuple[str, ...]) -> tuple[str, ...]:
    """The folders that tell one night from another, which ``edfs`` and ``annotations`` do not."""
    return tuple(part for part in parts if not all(map(_KIND.fullmatch, _words(part))))


def evening_of(moment: datetime) -> date:
    return (moment - timedelta(hours=12)).date()


def recording_name(folders: tuple[str, ...], words: tuple[str, ...], night: date | None) -> str:
    """What the files' names repeat of their folders' is said once."""
    folder_words = ["-".join(re.findall(r"[^\W_]+", part)) for part in folders]
    said = {word for part in folders for word in _words(part)}
    pieces = [
        *folder_words,
        *(word for word in words if word not in said),
        night.isoformat() if night else "",
    ]
    return "-".join(filter(None, pieces))


def names_a_person(name: str) -> bool:
    return bool(_PERSON.fullmatch(name))


def subject_name(recording: str) -> str:
    """The recording's name without what counts nights or visits. Blank if nothing else is in it."""
    person = _PERSON.fullmatch(recording)
    return "-".join(filter(None, _VISIT.sub("", person[1] if person else recording).split("-")))


def as_written(name: str, path: Path) -> str:
    """With the case and separators of the file or folder that has it, so that a clinic's table matches."""
    pattern = r"[\W_]+".join(map(re.escape, name.split("-")))
    spellings = (re.search(rf"(?i)(?<![^\W_]){pattern}(?![^\W_])", part) for part in reversed(path.parts))
    return next((found[0] for found in spellings if found and name), name)


def _words(name: str) -> list[str]:
    return [word for word in simplified(name).split("_") if word]
