"""What every reader is given, and what it gives back."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from apnealab.core.errors import InputError, brief
from apnealab.core.recording import Recording
from apnealab.io.readers.parsing.times.clock import Clock
from apnealab.settings.reading import ReadingSettings

MAX_TEXT_BYTES = 1 << 30
_HEAD_BYTES = 1 << 16
_FIRST_LINES = 200
_LONGEST_LINE = 50_000_000
#: Text may have a few control characters. Any binary format has many more.
_STRAY_SHARE = 0.02
_REPLACEMENT = "\ufffd"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
#: A stray byte-order mark, zero-width spaces, DOS's end-of-file mark and the padding of a cut-off write.
_INVISIBLE = re.compile("[\ufeff\u200b\x1a\x00]")


@dataclass(frozen=True, eq=False)
class Contents:
    """One file as read, with what is needed to place it beside others."""

    format: str
    recording: Recording
    clock: Clock | None = None
    #: Scoring whose times count from the start of the polygraph's file, and not of the whole recording.
    follows_edf: bool = False
    #: The same for labels that were made on the sound.
    follows_audio: bool = False
    #: Of all its channels or columns, whether they were used or not.
    labels: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()


class Source:
    """A file being read. It decodes text, and puts the file's name in errors and warnings."""

    def __init__(self, path: Path, settings: ReadingSettings, role: str | None = None) -> None:
        self.path = path
        self.settings = settings
        self.role = role
        self.name = short_name(path)
        self.warnings: list[str] = []
        self.labels: list[str] = []
        #: The label of the channel that gave each signal.
        self.taken: dict[str, str] = {}

    def error(self, what: str, row: int | None = None) -> InputError:
        return InputError(f'"{self.name}" {what}' if row is None else f'"{self.name}", row {row}: {what}')

    def cause(self, error: InputError) -> str:
        """One of this file's errors without the file's name."""
        return re.sub(f'^"{re.escape(self.name)}",? ', "", str(error))

    def warn(self, what: str) -> None:
        self.warnings.append(brief(f'"{self.name}" {what}'))

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turns the system's refusals into an ``InputError``."""
        try:
            if not (self.path.is_file() or self.path.is_dir()):
                raise self.error("is not a regular file." if self.path.exists() else "does not exist.")
            yield
        except OSError as error:
            raise self.error(f"cannot be read: {error.strerror or error}.") from error
        except UnicodeError as error:
            raise self.error(f"is not {self.settings.text_encoding} text (text_encoding).") from error

    def check_length(self, duration_s: float, cause: str = "") -> None:
        """Call this before allocating anything whose size follows from a timestamp or a header."""
        hours = self.settings.max_recording_hours
        if not duration_s <= hours * 3600:
            raise self.error(
                f"spans {duration_s / 3600:.5g} hours, and the limit is {hours:g} (max_recording_hours in "
                f"params.yaml). {cause}".strip()
            )

    def contents(
        self, format: str, clock: Clock | None = None, duration_s: float | None = None, **held: Any
    ) -> Contents:
        """``held`` are fields of ``Recording``."""
        recording = Recording(self.name, 0.0, clock.known_start if clock else None, **held)
        if duration_s is None:
            duration_s = signal_end_s(recording) or scoring_end_s(recording)
        self.check_length(duration_s)
        warnings = tuple(dict.fromkeys(self.warnings))
        recording = replace(recording, duration_s=duration_s, warnings=warnings)
        unused = tuple(label for label in self.labels if label not in self.taken.values())
        return Contents(format, recording, clock, labels=tuple(self.labels), unused=unused)

    @cached_property
    def size(self) -> int:
        return self.path.stat().st_size

    @cached_property
    def head(self) -> bytes:
        with self.path.open("rb") as file:
            return file.read(_HEAD_BYTES)

    @cached_property
    def encoding(self) -> str | None:
        """None for a file that is not text."""
        marked = _marked_encoding(self.head)
        text = self.head.decode(marked or "latin-1", "replace").rstrip("\0")
        if not text or len(_CONTROL_CHARACTER.findall(text)) > _STRAY_SHARE * len(text):
            return None
        if self.size > MAX_TEXT_BYTES:
            raise self.error(f"is larger than {MAX_TEXT_BYTES >> 30} GB, the limit for a text file.")
        return marked or self._unmarked_encoding()

    def _unmarked_encoding(self) -> str:
        """A few lines cannot tell one code page from another, so that is a setting and not a guess."""
        broken = accented = 0
        with self.path.open(encoding="utf-8", errors="replace") as file:
            while text := file.read(1 << 20):
                broken += text.count(_REPLACEMENT)
                accented += len(text) - len(text.encode("ascii", "ignore"))
        if 2 * broken > accented:
            self.warn(f"is not UTF-8, and was read as {self.settings.text_encoding} (text_encoding).")
            return self.settings.text_encoding
        if broken:
            self.warn(f"has bytes that are not UTF-8 ({broken}), which show as {_REPLACEMENT}.")
        return "utf-8"

    def lines(self) -> Iterator[str]:
        if not self.encoding:
            return
        with self.path.open(encoding=self.encoding, errors="replace") as file:
            while line := file.readline(_LONGEST_LINE):
                if len(line) == _LONGEST_LINE:
                    raise self.error(f"has a line of more than {_LONGEST_LINE:,} characters.")
                yield _INVISIBLE.sub("", line)

    @cached_property
    def first_lines(self) -> list[str]:
        """Enough of a text file to tell its format, and nothing of a binary one."""
        return [line[:_HEAD_BYTES].strip("\n") for line in islice(self.lines(), _FIRST_LINES)]


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # Without its mark, UTF-16 shows as a zero in every other byte.
    even, odd = (part.count(0) / max(len(part), 1) for part in (head[::2], head[1::2]))
    if max(even, odd) > 0.7 and min(even, odd) < 0.05:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def short_name(path: Path) -> str:
    """With its folder, since a study often has a file of the same name for each night."""
    return Path(path.parent.name, path.name).as_posix()


def simplified(name: str) -> str:
    """A heading or label without its case, accents and punctuation: ``SpO₂ (%)`` gives ``spo2``."""
    letters = (c for c in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(c))
    return re.sub(r"[\W_]+", "_", "".join(letters)).strip("_")


def signal_end_s(recording: Recording) -> float:
    """Where the last signal or beat ends."""
    spans = [*recording.signals.values(), recording.audio]
    ends = [span.end_s for span in spans if span is not None]
    if recording.beats_s is not None:
        ends.extend(recording.beats_s[-1:])
    return float(max(ends, default=0.0))


def scoring_end_s(recording: Recording) -> float:
    ends_s = [signal.end_s for signal in (recording.stages, recording.epoch_labels) if signal]
    return float(max([recording.events.end_s.max() if recording.events else 0.0, *ends_s]))
