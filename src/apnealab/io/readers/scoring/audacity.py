"""Audacity's exported labels: a start, an end and a text, in seconds from the start of the audio."""

from __future__ import annotations

import csv
import re
from dataclasses import replace

import numpy as np

from apnealab.core.recording import RESPIRATORY_KINDS
from apnealab.io.readers.parsing.scored.names import interpret, meaning_of
from apnealab.io.readers.parsing.source import Contents, Source
from apnealab.io.readers.parsing.tabular.cells import Column

_SECONDS = re.compile(r"-?\d(?:[\d.,]|\s(?=\d{3}))*(?:[eE][+-]?\d\d?)?")
#: Audacity writes tabs. An editor or a spreadsheet turns them into any of the others.
_SEPARATORS = "\t;| ,"
_MOST_TITLES = 10
_PLAIN = re.compile(r"\d+([.,]\d+)?")
#: Of a usual label. A time beside an interval in ms differs from it by more.
_LONGEST_S = 300


def read(source: Source) -> Contents | None:
    # MNE's second column is a duration.
    if any("mne-annotations" in line.lower() for line in source.first_lines):
        return None
    for separator in _SEPARATORS:
        if (first := _first_label(source, separator)) is not None:
            return _labels(source, separator, first)
        if _are_bare_spans(source, separator):
            if meaning_of("", source):
                return _labels(source, separator, 1)
            raise source.error(
                "has labels with a start and an end, and no text to say what each is. Name them, as apnea or "
                'hypopnea, and export them again; if all are apneas, set event_names: {"": apnea} in '
                "params.yaml."
            )
    return None


def _are_bare_spans(source: Source, separator: str) -> bool:
    """Two columns of numbers are spans if they have Audacity's six decimals, or follow one another."""
    labels = [_label(line, separator) for line in source.first_lines if _is_label(line)]
    cells = [cell for label in labels if label and not label[2] for cell in label[:2]]
    if not cells or len(cells) < 2 * len(labels) or not all(map(_PLAIN.fullmatch, cells)):
        return False
    steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    is_audacitys = separator == "\t" and all(re.search(r"[.,]\d{6}$", cell) for cell in cells)
    # With a comma between them, two whole numbers may be one decimal.
    in_turn = (
        len(labels) > 2
        and (steps >= 0).all()
        and (separator != "," or "." in cells[0] or source.role == "events")
    )
    return bool(in_turn or (is_audacitys and (steps[::2] >= 0).all() and np.median(steps[::2]) < _LONGEST_S))


def _label(line: str, separator: str) -> tuple[str, str, str] | None:
    cells = next(csv.reader([line.strip()[:500]], delimiter=separator, skipinitialspace=True))
    times = [cell.strip() for cell in cells[:2]]
    if len(times) < 2 or not all(map(_SECONDS.fullmatch, times)):
        return None
    return times[0], times[1], separator.join(cells[2:]).strip(_SEPARATORS)


def _first_label(source: Source, separator: str) -> int | None:
    """Its line's number, if the file has labels with this separator under any titles."""
    lines = {number: line for number, line in enumerate(source.first_lines, 1) if _is_label(line)}
    labels = {number: label for number, line in lines.items() if (label := _label(line, separator))}
    if not labels:
        return None
    first, texts = min(labels), [label[2] for label in labels.values()]
    titles = [number for number in lines if number < first]
    has_text = any(re.search(r"[^\W\d_]", text) for text in texts)
    if separator == "\t" and not titles:
        return first if has_text else None
    is_named = any(meaning_of(text, source) not in (None, "other") for text in texts if len(text) > 1)
    if len(titles) > _MOST_TITLES or not (is_named or (has_text and source.role == "events" and not titles)):
        return None
    # A broken label must get its error, and not pass for a title.
    last_words = {number: re.split(r"[\s,;|]", lines[number].strip())[-1] for number in titles}
    broken = [
        n
        for n in titles
        if re.search(r"\d", lines[n]) and meaning_of(last_words[n], source) in RESPIRATORY_KINDS
    ]
    return min(broken, default=first)


def _labels(source: Source, separator: str, first: int) -> Contents:
    labels = {}
    for number, line in enumerate(source.lines(), 1):
        if number >= first and _is_label(line):
            if not (label := _label(line, separator)):
                raise source.error(f'"{line.strip()[:60]}" is not a start, an end and a label.', number)
            labels[number] = label
    starts, ends, names = zip(*labels.values(), strict=True)
    from_s, to_s = (Column.of(source, "time", cells, labels).numbers() for cells in (starts, ends))
    if (to_s < from_s).any():
        raise source.error(
            "the label ends before it begins. Without headings, the columns are Audacity's start and end; if "
            "the second is a duration, head them onset_s, duration_s and kind.",
            list(labels)[(to_s < from_s).argmax()],
        )
    fields = interpret(source, from_s, to_s - from_s, names)
    return replace(source.contents("Audacity labels", **fields), follows_audio=True)


def _is_label(line: str) -> bool:
    """A line that begins with a backslash holds the frequencies of the label above."""
    return bool(line.strip(" \t\n,;|")) and not line.lstrip('"').startswith(("\\", "# ", "```"))
