"""WFDB annotation files: beat times, a label for each minute, or a note on each epoch of sleep."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from apnealab.core.errors import listed
from apnealab.core.recording import Array, Signal, Stage
from apnealab.io.readers.parsing.containers.wfdb_header import header_beside
from apnealab.io.readers.parsing.scored.names import EPOCH_S, interpret, meaning_of
from apnealab.io.readers.parsing.source import Contents, Source
from apnealab.io.readers.parsing.times.clock import Clock

_NORMAL, _APNEA, _NOTE = 1, 8, 22
_BEATS = (*range(1, 14), 25, 30, 34, 35, 38, 41)
_SKIP, _TEXT = 59, 63
_MAX_BYTES = 20_000_000
_SHORTEST_EPOCH_S = 10
_RESOLUTION = re.compile(r"## time resolution: (\d{1,7}(?:\.\d*)?)")
#: The words of the MIT-BIH Polysomnographic Database. Movement time has no stage.
_STAGES = {"W": Stage.WAKE, "R": Stage.REM, "1": Stage.N1, "2": Stage.N2, "3": Stage.N3, "4": Stage.N3}
_BREATHING = {"H", "HA", "OA", "X", "CA", "CAA"}
_OTHER = re.compile("L+|LA|A|MT?")
#: As in the CAP Sleep Database: "SLEEP-S2 30 S2 C4-A1".
_TIMED = re.compile(r"(\S+-\S+) (\d{1,4}(?:\.\d+)?)(?: |$)")


class _Annotations(NamedTuple):
    samples: Array
    codes: Array
    #: By the annotation's place.
    texts: dict[int, str]


def read(source: Source) -> Contents | None:
    """The format has no signature but its two closing zeros, so a known suffix or a header must back them."""
    path = source.path
    known = path.suffix.lower() in (".qrs", ".apn", ".atr", ".st", ".arousal")
    if not (known or (path.suffix and path.with_suffix(".hea").exists())):
        return None
    if path.suffix == ".dat" or source.size > _MAX_BYTES or source.encoding:
        return None
    samples, codes, texts = _annotations(source, path.read_bytes())
    header = header_beside(source)
    stated = next((float(found[1]) for text in texts.values() if (found := _RESOLUTION.match(text))), 0.0)
    if not (rate_hz := stated or (header and header.rate_hz)):
        raise source.error(f"needs its header {path.stem}.hea beside it, which gives the rate.")
    clock, times_s = header.clock if header else None, samples / rate_hz
    source.check_length(np.abs(times_s).max(initial=0))
    notes = {place: text.split() for place, text in texts.items() if codes[place] == _NOTE and text.strip()}
    notes = {place: words for place, words in notes.items() if words[0] != "##"}
    beats = np.isin(codes, _BEATS)
    said = {place: text.strip() for place, text in texts.items() if text.strip()[:2] not in ("", "##")}
    has_spans = bool(
        {text[1:] for text in said.values() if text[0] == "("}
        & {t[:-1] for t in said.values() if t[-1] == ")"}
    )
    if has_spans and beats.sum() <= len(said):
        return _named_notes(source, clock, times_s[list(said)], list(said.values()))
    if not beats.any():
        if not said:
            raise source.error("holds no beats, and no labels or sleep stages.")
        if 2 * sum(words[0] in _STAGES for words in notes.values()) <= len(notes) or any(
            w[0] in ("N1", "N2", "N3") for w in notes.values()
        ):
            return _named_notes(source, clock, times_s[list(said)], list(said.values()))
        return _scored_epochs(source, clock, times_s[list(notes)], list(notes.values()))
    times_s, codes = times_s[beats], codes[beats]
    epoch_s = float(np.diff(times_s).min()) if len(times_s) > 1 else 0.0
    if np.isin(codes, (_NORMAL, _APNEA)).all() and epoch_s >= _SHORTEST_EPOCH_S:
        labels = _by_epoch(times_s - times_s[0], codes == _APNEA, epoch_s).shifted(float(times_s[0]))
        return source.contents("WFDB labels", clock, epoch_labels=labels)
    return source.contents("WFDB beats", clock, beats_s=np.unique(times_s))


def _annotations(source: Source, data: bytes) -> _Annotations:
    """Each word holds a code in 6 bits, and the samples since the annotation before in 10.

    ``wfdb.rdann`` is not used, as a study reads hundreds of these files and it takes longer for each.
    """
    words = np.frombuffer(data, "<u2", len(data) // 2).tolist()
    samples: list[int] = []
    codes, texts, sample, at = [], {}, 0, 0
    while at < len(words) and words[at]:
        code, value = divmod(words[at], 1024)
        at += 1
        if code == _SKIP and at + 2 <= len(words):
            sample += ((words[at] << 16 | words[at + 1]) ^ 1 << 31) - (1 << 31)
            at += 2
        elif code == _TEXT:
            if samples:
                texts[len(samples) - 1] = data[2 * at : 2 * at + value].partition(b"\0")[0].decode("latin-1")
            at += (value + 1) // 2
        elif code < _SKIP:
            sample += value
            samples.append(sample)
            codes.append(code)
    if at >= len(words) or any(data[2 * at :]):
        raise source.error("is cut short, or is not a WFDB annotation file.")
    return _Annotations(np.array(samples, float), np.array(codes, int), texts)


def _named_notes(source: Source, clock: Clock | None, times_s: Array, texts: list[str]) -> Contents:
    """``(name`` opens an event and ``name)`` closes it. Any other note is a name, perhaps with seconds."""
    rows: list[tuple[float, float, str]] = []
    opened: dict[str, int] = {}
    unopened = 0
    for at_s, text in zip(times_s.tolist(), texts, strict=True):
        if text.startswith("("):
            opened[text[1:]] = len(rows)
            rows.append((at_s, 0.0, text[1:]))
        elif text.endswith(")") and "(" not in text:
            if (row := opened.pop(text[:-1], None)) is None:
                unopened += 1
            else:
                rows[row] = (rows[row][0], at_s - rows[row][0], text[:-1])
        elif timed := _TIMED.match(text):
            rows.append((at_s, float(timed[2]), timed[1]))
        else:
            rows.append((at_s, 0.0, text))
    if not any(meaning_of(name, source) for name in {row[2] for row in rows}):
        found = listed([f'"{text[:40]}"' for text in dict.fromkeys(texts)])
        raise source.error(
            f"holds no beats, and its notes are no known events or stages: {found}. Map them in params.yaml "
            "under event_names."
        )
    if unopened:
        source.warn(f"closes {unopened} events that it never opened, which were left out.")
    onset_s, duration_s, names = zip(*rows, strict=True)
    fields = interpret(source, np.array(onset_s), np.array(duration_s), names)
    return source.contents("WFDB notes", clock, **fields)


def _by_epoch(times_s: Array, values: Array, epoch_s: float) -> Signal:
    epochs = np.round(times_s / epoch_s).astype(int)
    each = np.full(epochs.max() + 1, np.nan)
    each[epochs] = values
    return Signal(each, 1 / epoch_s)


def _scored_epochs(source: Source, clock: Clock | None, times_s: Array, notes: list[list[str]]) -> Contents:
    """A mark has no time within its epoch, and one event can mark two. So marks label, and give no AHI."""
    if times_s.min() < 0 or np.abs(times_s - EPOCH_S * np.round(times_s / EPOCH_S)).max() > 1:
        raise source.error(f"has notes on sleep that do not begin epochs of {EPOCH_S:g} s.")
    words = Counter(word for note in notes for word in note)
    unknown = [w for w in words if w not in _STAGES and w not in _BREATHING and not _OTHER.fullmatch(w)]
    if unknown:
        marks = listed([f'"{word[:30]}" ({words[word]})' for word in unknown])
        source.warn(f"has marks that are not recognised, whose epochs get no label: {marks}.")
    doubted = set(unknown)
    labels = np.array([1 if _BREATHING & {*note} else np.nan if doubted & {*note} else 0.0 for note in notes])
    if not (labels == 1).any():
        source.warn("has no mark of an apnea or hypopnea, so its breathing is taken as not scored.")
        labels[:] = np.nan
    stages = np.array([_STAGES.get(note[0], np.nan) for note in notes], float)
    return source.contents(
        "WFDB sleep notes",
        clock,
        stages=_by_epoch(times_s, stages, EPOCH_S),
        epoch_labels=_by_epoch(times_s, labels, EPOCH_S),
    )
