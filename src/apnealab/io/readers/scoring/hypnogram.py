"""A bare list of sleep stages, a line for each epoch, with or without the epoch's number before it."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import dropwhile

import numpy as np

from apnealab.core.recording import Array
from apnealab.io.readers.parsing.scored.names import EPOCH_S, STAGE_CODES, meaning_of, stage_meanings, staged
from apnealab.io.readers.parsing.source import Contents, Source, simplified
from apnealab.io.readers.parsing.tabular.cells import Column

_LINE = re.compile(r'(?:(\d{1,6}) *[,;\t ] *)?"?([^,;\t"]{1,40})"?[,;\t]*')
_CODE = re.compile(r"-?\d(\.0+)?")
_EPOCH = r"(?:epoch|epoque|epoca|epok)[a-z]{0,8}"
_LENGTH = r"([1-9]\d{0,2}|0_\d\d?)(?:_0+)?"
_TIME_UNIT = r"(s|se[ck][a-z]*|min[a-z]*)"
_EPOCH_LENGTHS = (
    rf"(?:{_EPOCH}|^rate)(?:_[a-z]+){{0,3}}_{_LENGTH}(?:_?{_TIME_UNIT})?(?:_|$)",
    rf"(?:^|_){_LENGTH}_?{_TIME_UNIT}_(?:per_)?{_EPOCH}",
)
_SAYS_LENGTH = re.compile("len|dur|size|lange|dauer|_s_|sec")
_LONGEST_EPOCH_S = 600
_UCD_STAGES = ("wake", "rem", "n1", "n2", "n3", "n3")
#: The simulator leaves this beside its files, and numbers its stages as the UCD database does.
_SIMULATED = "SIMULATED.txt"


def stated_epoch_s(source: Source, titles: Iterable[str]) -> float:
    """From a line such as ``Epoch length: 20 s`` above the stages, or else from the settings."""
    return next(filter(None, map(_epoch_s, titles)), source.settings.stage_epoch_s)


def _epoch_s(title: str) -> float | None:
    for pattern in _EPOCH_LENGTHS:
        found = re.search(pattern, simplified(title[:200]))
        # "Epoch 1" and "Epochs scored: 960" are no lengths.
        if found and (found[2] or _SAYS_LENGTH.search(found[0])):
            length_s = float(found[1].replace("_", ".")) * (60 if "min" in found[0] else 1)
            return length_s if 1 <= length_s <= _LONGEST_EPOCH_S else None
    return None


def warn_of_blank_rows(source: Source, rows: Array) -> None:
    """Where a row's place gives its epoch. Blank rows between all of them are only spacing."""
    steps = np.diff(rows)
    if len(steps) and steps.max() > steps.min():
        source.warn(
            f"has no stage in row {rows[np.argmax(steps > steps.min())] + 1}, which was not counted as an "
            "epoch. If it is one, write ? in it."
        )


def read(source: Source) -> Contents | None:
    if not _is_hypnogram(source):
        return None
    lines: dict[int, re.Match[str]] = {}
    for number, line in enumerate(source.lines(), 1):
        if _is_epoch(line) and (lines or not _epoch_s(line)):
            if not (found := _LINE.fullmatch(line.strip())):
                raise source.error(f'"{line.strip()[:60]}" is not a sleep stage.', number)
            lines[number] = found
            source.check_length(len(lines) * min(source.settings.stage_epoch_s, EPOCH_S))
    column = Column.of(source, "stage", (line[2].strip() for line in lines.values()), lines)
    epochs = _epochs(source, lines)
    if _has_ucd_codes(source) and all(map(str.isdecimal, codes := column.cells.tolist())):
        format, epoch_s = "UCD stages", EPOCH_S
        meanings = [_UCD_STAGES[int(code)] if int(code) < len(_UCD_STAGES) else "unscored" for code in codes]
    else:
        format, meanings = "list of stages", stage_meanings(column)
        epoch_s = stated_epoch_s(source, source.first_lines[: min(lines) - 1])
    if set(meanings) == {"unscored"}:
        if source.role is None:
            return None
        raise source.error("has no sleep stage: each of its lines stands for an epoch that was not scored.")
    stages = staged(source, epoch_s * epochs, np.full(len(epochs), epoch_s), meanings)
    return replace(source.contents(format, stages=stages), follows_edf=True)


def _is_epoch(line: str) -> bool:
    return bool(line.strip(" ,;\t\n")) and not line.startswith("#")


def _is_hypnogram(source: Source) -> bool:
    listed = dropwhile(_epoch_s, filter(_is_epoch, source.first_lines))
    opening = [_LINE.fullmatch(line.strip()) for line in listed]
    lines = [line for line in opening if line]
    if not lines or len(lines) < len(opening) or source.role not in (None, "events", "stages"):
        return False
    names = [line[2].strip() for line in lines]
    # A stray file can hold a digit, or a letter that some lab uses for a stage.
    if source.role is None and len(names) < 2:
        return False
    if all(map(_CODE.fullmatch, names)):
        # In "0,8" the comma may be a decimal one, so numbers before codes have to count up.
        numbers = [int(line[1]) for line in lines if line[1]]
        return not numbers or (len(numbers) > 1 and bool(np.all(np.diff(numbers) == 1)))
    stages = [meaning_of(name, source, among_stages=True) in STAGE_CODES for name in names]
    digits = sum(bool(_CODE.fullmatch(name)) for name in names)
    # Among numbers, a lone word that fits may be "nan" in a signal.
    worded = any(meaning_of(name, source) in ("wake", "rem") for name in names)
    return 2 * (sum(stages) + digits * worded) > len(stages)


def _epochs(source: Source, lines: dict[int, re.Match[str]]) -> Array:
    """How many epochs come before each line."""
    if not any(line[1] for line in lines.values()):
        warn_of_blank_rows(source, np.array(list(lines)))
        return np.arange(len(lines))
    numbers = np.array([int(line[1] or -1) for line in lines.values()])
    if numbers.min() < 0 or (len(numbers) > 1 and np.median(np.diff(numbers)) != 1):
        raise source.error(
            "has numbers before its stages that do not count the epochs. Head the columns, as in onset_s "
            "and stage."
        )
    return numbers - min(numbers.min(), 1)


def _has_ucd_codes(source: Source) -> bool:
    path = source.path
    events = path.with_name(re.sub("(?i)_stage", "_respevt", path.name))
    return (
        re.match(r"(?i)ucddb\d+_stage", path.name) is not None
        or (events != path and events.is_file())
        or path.with_name(_SIMULATED).is_file()
    )
