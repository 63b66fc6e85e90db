"""Which seconds of audio can be trusted. Neither a dead microphone nor an empty room is an apnea."""

import math
from bisect import bisect
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from apnealab.core.recording import Array, Audio, Signal, runs
from apnealab.settings.methods import SoundQualitySettings
from apnealab.signals import audibility, bands
from apnealab.signals.bands import FRAMES_PER_S
from apnealab.signals.resampling import Resampler

FULL_SCALE = 0.99
#: Less than one step of 24-bit audio. The quietest room moves the samples by more.
CONSTANT_SWING = 1e-7
#: A microphone that never swings by more than four steps of 16-bit audio recorded only dither.
DITHER_SWING = 4 / 32768
#: A night is audible if its median breath stands this far out of some octave...
CLEAR_RISE_DB = 6.0
#: ...or if it has this many breaths a minute, inaudible stretches included, that stand out by this much.
DISTINCT_PER_MIN, DISTINCT_RISE_DB = 3.0, 4.0
#: Audible time under both of these is more likely someone passing through than a sleeper.
MIN_AUDIBLE_S, MIN_AUDIBLE_SHARE = 600, 0.1
PIECE_S = 10
_BLOCK_S = 60


@dataclass(frozen=True, eq=False)
class SoundQuality:
    """What a whole stream was like. The masks have a value for each second of ``valid``."""

    #: 1 for each valid second, and NaN for the others.
    valid: Signal
    #: Invalid only because no breathing is audible around it.
    inaudible: Array
    #: Invalid because the samples are constant.
    dead: Array
    #: A noise gate is at work around it.
    gated: Array
    #: Whether breathing is audible at all. A recording no longer than an apnea can be valid without.
    breathing: bool
    #: The median breath over the background. NaN if none was heard, or if a gate removed the background.
    snr_db: float
    #: The share of the valid time in which the level slowly climbs, less that in which it slowly falls.
    climbing_share: float
    #: A row of ``bands.band_power`` for each frame. Where a gate is shut, ``room`` stands in.
    power: Array
    #: The bands' power just before a gate shuts, or zeros if there is no gate.
    room: Array


def valid_seconds(audio: Audio, settings: SoundQualitySettings | None = None) -> Signal:
    """1 for each valid second, and NaN for the others. Decodes the audio."""
    meter = SoundMeter(audio.rate_hz, settings or SoundQualitySettings())
    for piece in split_pieces(audio.blocks(), audio.rate_hz):
        meter.measure(piece)
    meter.close()
    return meter.quality(audio.start_s).valid


def split_pieces(blocks: Iterable[Array], rate_hz: float, skip: int = 0) -> Iterator[Array]:
    """The samples after the first ``skip``, ``PIECE_S`` at a time whatever the blocks' lengths."""
    held: list[Array] = []
    seconds = 0
    for block in blocks:
        held.append(block[skip:])
        skip = max(0, skip - len(block))
        while sum(map(len, held)) >= (
            size := round((seconds + PIECE_S) * rate_hz) - round(seconds * rate_hz)
        ):
            last = held.pop()
            taken = size - sum(map(len, held))
            yield np.concatenate([*held, last[:taken]], dtype=np.float32)
            held, seconds = [last[taken:]], seconds + PIECE_S
    if sum(map(len, held)):
        yield np.concatenate(held, dtype=np.float32)


def _is_audible(rise_db: Array, valid_s: float, live_s: float) -> bool:
    """Breaths that are both weak and few are only the night's loudest, and a rate from them would mislead."""
    if not len(rise_db) or valid_s < min(MIN_AUDIBLE_S, MIN_AUDIBLE_SHARE * live_s):
        return False
    distinct = np.sum(rise_db >= DISTINCT_RISE_DB)
    return bool(np.median(rise_db) >= CLEAR_RISE_DB or distinct >= DISTINCT_PER_MIN * live_s / 60)


class SoundMeter:
    """Judges a stream by its seconds, some minutes behind, and passes it on at ``rates_hz``."""

    def __init__(
        self, rate_hz: float, settings: SoundQualitySettings, rates_hz: Iterable[float] = ()
    ) -> None:
        self._rate_hz, self._settings = rate_hz, settings
        self._resampler = Resampler(rate_hz, [bands.RATE_HZ, *rates_hz])
        self._bands = max(2, int(np.sum(bands.EDGES_HZ[1:] <= 0.45 * rate_hz)))
        self._samples = 0
        #: Maximum less minimum of each second, and NaN for a gap or clipping.
        self._swings: list[float] = []
        #: Whether each frame's samples are constant, by piece, and the times at which they become so.
        self._constant: list[Array] = []
        self._shuts_s: list[float] = []
        self._unframed = np.empty(0, np.float32)
        #: The frames' power and ramps by block, with the frames that do not yet fill one.
        self._power: list[Array] = []
        self._ramps: list[Array] = []
        self._frames = np.empty((0, self._bands), np.float32)
        #: The time, rise and SNR of each sound that stands out.
        self._sounds: list[list[float]] = []
        #: For each second with a final verdict, whether it is dead, inaudible and gated.
        self._verdicts: list[list[bool]] = []

    @property
    def judged_s(self) -> int:
        return len(self._verdicts)

    def measure(self, piece: Array) -> dict[float, Array]:
        """Takes the next of ``split_pieces``, and returns the samples that it adds at each rate."""
        made = self._resampler.feed(self._checked(piece))
        self._listen(made[bands.RATE_HZ], last=False)
        # A second needs the breaths around it, and each of those needs the sounds around it in turn.
        ready_s = len(self._power) * _BLOCK_S - math.ceil(self._context_s)
        if ready_s > self.judged_s:
            self._judge(ready_s, math.inf)
        return made

    def close(self) -> dict[float, Array]:
        made = self._resampler.feed(np.empty(0, np.float32), last=True)
        self._listen(made[bands.RATE_HZ], last=True)
        self._judge(len(self._swings), self._samples / self._rate_hz)
        return made

    def valid(self, first: int, last: int) -> Array:
        """Whether each of the judged seconds from ``first`` up to ``last`` is valid."""
        dead, inaudible, _ = np.array(self._verdicts[first:last], bool).reshape(-1, 3).T
        return np.isfinite(self._swings[first : first + len(dead)]) & ~dead & ~inaudible

    def quality(self, start_s: float) -> SoundQuality:
        """The findings on a closed stream. A night that is inaudible as a whole shows only here."""
        dead, _, gated = np.array(self._verdicts, bool).reshape(-1, 3).T
        live = np.isfinite(self._swings) & ~dead & any(swing > DITHER_SWING for swing in self._swings)
        valid = live & self.valid(0, self.judged_s)
        sounds = np.reshape(self._sounds, (-1, 3))
        times_s, rise_db, snr_db = sounds[audibility.are_breaths(sounds[:, 0], self._reach_s)].T
        breathing = not self._settings.require_breathing or _is_audible(rise_db, valid.sum(), live.sum())
        valid &= breathing or len(valid) <= self._reach_s
        snr_db = snr_db[~gated[times_s.astype(int)]]
        power, room = self._power_without_gate(gated)
        ramps = np.concatenate([np.empty(0), *self._ramps])
        ramps = ramps[valid.repeat(FRAMES_PER_S)[: len(ramps)]]
        return SoundQuality(
            valid=Signal(np.where(valid, 1.0, np.nan), 1.0, start_s),
            inaudible=live & ~valid,
            dead=dead,
            gated=gated & valid,
            breathing=breathing,
            snr_db=float(np.median(snr_db)) if 2 * len(snr_db) > len(times_s) else math.nan,
            climbing_share=float(ramps.mean()) if len(ramps) else 0.0,
            power=power,
            room=room,
        )

    @property
    def _reach_s(self) -> float:
        return self._settings.longest_apnea_s

    @property
    def _context_s(self) -> float:
        return 2 * (self._reach_s + audibility.MAX_BREATH_INTERVAL_S)

    def _checked(self, piece: Array) -> Array:
        """Notes the piece's swings, and makes its gaps fit to be resampled."""
        first_s = len(self._swings)
        frames = first_s * FRAMES_PER_S + np.arange(PIECE_S * FRAMES_PER_S)
        edges = np.round(frames * self._rate_hz / FRAMES_PER_S).astype(int) - self._samples
        edges = np.maximum(edges[edges < len(piece)], 0)
        self._samples += len(piece)
        lows, highs = np.minimum.reduceat(piece, edges), np.maximum.reduceat(piece, edges)
        with np.errstate(invalid="ignore"):
            constant = highs - lows < CONSTANT_SWING
        before = np.append(self._constant[-1][-1] if self._constant else True, constant[:-1])
        self._shuts_s += (first_s + np.flatnonzero(constant & ~before) / FRAMES_PER_S).tolist()
        self._constant.append(constant)
        for index, second in enumerate(np.split(piece, edges[FRAMES_PER_S::FRAMES_PER_S])):
            in_second = slice(index * FRAMES_PER_S, (index + 1) * FRAMES_PER_S)
            low, high = float(lows[in_second].min()), float(highs[in_second].max())
            clipped = max(-low, high) >= FULL_SCALE and (
                np.mean(np.abs(second) >= FULL_SCALE) > self._settings.clipped_share
            )
            self._swings.append(math.nan if clipped else high - low)
            if not math.isfinite(self._swings[-1]):
                second[:] = np.clip(np.nan_to_num(second), -1, 1)
        return piece

    def _listen(self, samples: Array, last: bool) -> None:
        samples = np.concatenate([self._unframed, samples])
        power = bands.band_power(samples)[:, : self._bands]
        self._unframed = samples[len(power) * bands.RATE_HZ // FRAMES_PER_S :]
        self._frames = np.concatenate([self._frames, power])
        size, margin = _BLOCK_S * FRAMES_PER_S, audibility.CONTEXT_S * FRAMES_PER_S
        while len(self._frames) >= (1 if last else size + margin):
            before = self._power[-1][-margin:] if self._power else self._frames[:0]
            around, block = (
                np.concatenate([before, self._frames[: size + margin]]),
                self._frames[:size].copy(),
            )
            sounds = audibility.sounds(around, self._settings.min_rise_db)
            sounds[:, 0] = (sounds[:, 0] - len(before)) / FRAMES_PER_S
            sounds = sounds[(sounds[:, 0] >= 0) & (sounds[:, 0] < _BLOCK_S)]
            sounds[:, 0] += len(self._power) * _BLOCK_S
            self._sounds += sounds.tolist()
            self._ramps.append(audibility.ramps(around)[len(before) :][:size])
            self._power.append(block)
            self._frames = self._frames[size:]

    def _judge(self, last: int, end_s: float) -> None:
        """The verdicts up to a second. ``end_s`` is infinite while the stream goes on."""
        first, reach_s = self.judged_s, self._reach_s
        times_s, from_s = np.arange(first, last) + 0.5, first - self._context_s
        sounds_s = np.array([sound[0] for sound in self._sounds[bisect(self._sounds, [from_s]) :]])
        breaths_s = sounds_s[audibility.are_breaths(sounds_s, reach_s)]
        edges_s = np.concatenate([[0], breaths_s, [end_s]])
        following = np.minimum(np.searchsorted(edges_s, times_s), len(edges_s) - 1)
        inaudible = (edges_s[following] - edges_s[following - 1] > reach_s) & self._settings.require_breathing
        # A gate shuts after most breaths. A faulty lead or a lost buffer does not.
        shuts = audibility.count_near(
            np.array(self._shuts_s[bisect(self._shuts_s, from_s) :]), times_s, reach_s
        )
        breaths = audibility.count_near(breaths_s, times_s, reach_s)
        gated = (np.minimum(shuts, breaths) >= audibility.MIN_BREATHS) & (2 * shuts >= breaths)
        dead = self._constant_for_long(first, last) & ~(gated & ~inaudible)
        self._verdicts += np.column_stack([dead, inaudible, gated]).tolist()

    def _constant_for_long(self, first: int, last: int) -> Array:
        dead_s = self._settings.dead_s
        start = max(0, first - dead_s)
        swings = np.array(self._swings[start : last + dead_s])
        constant, found = runs(swings < CONSTANT_SWING, 1.0), np.zeros(len(swings), bool)
        # The stream's last second may be only a few samples.
        end_s = np.minimum(constant.end_s, (self._samples + 1) / self._rate_hz - start)
        long = constant.where(end_s - constant.onset_s >= dead_s)
        for onset, end in zip(long.onset_s.astype(int), long.end_s.astype(int), strict=True):
            found[onset:end] = True
        return found[first - start : last - start]

    def _power_without_gate(self, gated: Array) -> tuple[Array, Array]:
        """A gate holds for a moment after each sound, and lets that much of the room through."""
        power = np.concatenate([self._frames, *self._power])
        gated = gated.repeat(FRAMES_PER_S)[: len(power)]
        # The frame next to a constant one is itself partly silent.
        held = np.round(np.multiply(self._shuts_s, FRAMES_PER_S)).astype(int) - 2
        held = held[(held >= 0) & (held < len(power))]
        held = held[gated[held] & ~np.concatenate([np.empty(0, bool), *self._constant])[held]]
        room = np.median(power[held], axis=0) if len(held) else np.zeros(self._bands, np.float32)
        return np.maximum(power, room, out=power, where=gated[:, None]), room
