"""The offset and drift of a phone's sound against the clinic's signals. The scoring has no part in it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from apnealab.core.recording import Recording, Signal
from apnealab.detectors.desaturations import plausible
from apnealab.io.assembly.matching import Match, placed
from apnealab.io.assembly.scoring_origin import on_scorings_origin
from apnealab.io.readers.parsing.source import Contents
from apnealab.io.studies.sheet import SIGNAL_COLUMNS, Row
from apnealab.settings.reading import ReadingSettings
from apnealab.signals import envelopes
from apnealab.signals.lags import MIN_OVERLAP_S, Resolution, find_line


@dataclass(frozen=True)
class _Clue:
    title: str
    resolution: Resolution
    #: How far out an estimate from it can be.
    error_s: float
    #: How much later than the sound it shows a pause.
    delay_s: float = 0.0


_BREATHS, _PAUSES = Resolution(step_s=0.4, stretch_s=240), Resolution(step_s=3.0, stretch_s=1200)
#: The most exact first. In three patients of PSG-Audio, SpO2 fell 13 to 15 s behind the scored events.
_CLUES = {
    "audio": _Clue("microphone", _BREATHS, 1.0),
    "snore": _Clue("snore channel", _BREATHS, 1.0),
    "nasal_pressure": _Clue("nasal pressure", _PAUSES, 5.0),
    "airflow": _Clue("airflow", _PAUSES, 5.0),
    "spo2": _Clue("SpO2", _PAUSES, 20.0, delay_s=15.0),
}


@dataclass(frozen=True)
class PhoneMatch(Match):
    """``signal`` names all that was tried if nothing matched."""

    error_s: float = 0.0
    #: Whether only pauses were there to go by, and not single breaths.
    rough: bool = False
    #: The stretches of the night that confirm the estimate, and all of them.
    support: tuple[int, int] = (0, 0)
    jumps: bool = False

    @property
    def agrees(self) -> bool:
        """A night with few apneas has no pauses to match, and that is no reason for a warning."""
        return self.rough if self.offset_s is None else self.misplaced_s <= self.error_s and not self.jumps

    def __str__(self) -> str:
        if self.offset_s is None:
            cause = "few apneas" if self.rough else "little snoring"
            return (
                f"the match between the audio and the {self.signal} is too weak to check the phone's clock. "
                f"The night may have {cause} or faint sound, or the files may be of different nights"
            )
        values = f"audio_offset_s {self.offset_s:g} and audio_drift_s {self.drift_s:g}"
        found = (
            f"the audio matches the {self.signal} of {self.reference} in {self.support[0]} of "
            f"{self.support[1]} stretches"
        )
        if self.rough:
            found += f", by its pauses. This is rough: it can be {self.error_s:g} s out"
        if self.jumps:
            found += ". Other stretches fit another offset, so the recorder may have skipped some time"
        if self.misplaced_s <= self.error_s:
            return f"{found}. Its clock agrees within {self.error_s:g} s (best fit: {values})"
        return f"{found}. In the sheet, enter {values}"


def phone_matches(row: Row, files: Mapping[str, Contents], settings: ReadingSettings) -> Iterator[Match]:
    """The best match of the sheet's ``audio`` with another device, if there is one. Decodes the audio."""
    audio = files["audio"].recording.audio if "audio" in files else None
    if audio is None or audio.duration_s < MIN_OVERLAP_S:
        return
    others = [c for c in files if c in SIGNAL_COLUMNS and row.files.get(c) != row.files.get("audio", ())]
    others = sorted(set(others) - {"audio"}, key=lambda column: (column != "edf", column))
    tried = [(name, column) for name in _CLUES for column in others if _has(files[column].recording, name)]
    if not tried:
        return
    sound = envelopes.of_audio(audio)
    for name, column in tried:
        clue = _CLUES[name]
        rough = clue.resolution is _PAUSES
        envelope = envelopes.sound_depth(sound) if rough else envelopes.breath_by_breath(sound)
        if line := find_line(envelope, _trace(files[column].recording, name), clue.resolution):
            # The scoring may say where the audio now lies, which is what the estimate is compared with.
            now = on_scorings_origin(row, files)
            values = placed(row, now, settings, "audio", column, line.lag_s - clue.delay_s, line.slope)
            support = (line.agreeing, line.stretches)
            yield PhoneMatch("audio", column, clue.title, *values, clue.error_s, rough, support, line.jumps)
            return
    titles = " or ".join(dict.fromkeys(_CLUES[name].title for name, _ in tried))
    yield PhoneMatch("audio", tried[0][1], titles, rough=_CLUES[tried[0][0]].resolution is _PAUSES)


def _has(recording: Recording, name: str) -> bool:
    if name == "audio":
        return recording.audio is not None and recording.audio.duration_s >= MIN_OVERLAP_S
    return name in recording.signals and recording.signals[name].valid_s >= MIN_OVERLAP_S


def _trace(recording: Recording, name: str) -> Signal:
    if name == "audio":
        assert recording.audio
        return envelopes.breath_by_breath(envelopes.of_audio(recording.audio))
    signal = recording.signals[name]
    if name == "snore":
        return envelopes.breath_by_breath(envelopes.of_snore_channel(signal))
    return envelopes.oxygen_trend(plausible(signal)) if name == "spo2" else envelopes.flow_depth(signal)
