"""Pauses in what the breaths add to the room's noise: a variant of Bonnesen's that suits a noisy bedroom."""

import numpy as np

from apnealab.core.recording import Array, Signal, runs
from apnealab.detectors.detection import Detection, only_where
from apnealab.settings.methods import AdaptivePauseSettings
from apnealab.signals import bands
from apnealab.signals.bands import FRAMES_PER_S

_BLOCK_S = 120
_MARGIN_S = 90
#: Steady noise swings by about four of its standard deviations from trough to peak, and seldom by this many.
_NOISE_SWING_SD = 5
#: A search needs this many breaths nearby, and the usual one to stand out by twice that swing.
_MIN_BREATHS, _MIN_SWINGS = 5, 2
#: Sounds this far below the loudest are the room's, and must not pass for the usual breath.
_BREATH_RANGE_DB = 20


def find_adaptive_pauses(
    power: Array, heard: Signal, gain_varies: bool, settings: AdaptivePauseSettings
) -> Detection:
    """``power`` has the bands of each frame from the start of ``heard``, whose invalid seconds are NaN."""
    searched = np.isfinite(heard.values)
    valid = searched.repeat(FRAMES_PER_S)[: len(power)]
    quiet = np.zeros(len(valid), bool)
    size, margin = _BLOCK_S * FRAMES_PER_S, _MARGIN_S * FRAMES_PER_S
    for first in range(0, len(valid), size):
        around = slice(max(0, first - margin), min(len(valid), first + size + margin))
        if not valid[first : first + size].any():
            continue
        if (found := _quiet(power[around], valid[around], gain_varies, settings)) is None:
            searched[first // FRAMES_PER_S :][:_BLOCK_S] = False
        else:
            quiet[first : first + size] = found[first - around.start :][:size]
    pauses = runs(quiet & valid, FRAMES_PER_S, heard.start_s, "apnea").lasting_at_least(
        settings.duration_s[0]
    )
    return Detection(pauses.where(pauses.duration_s <= settings.duration_s[1]), only_where(heard, searched))


def _quiet(power: Array, valid: Array, gain_varies: bool, settings: AdaptivePauseSettings) -> Array | None:
    """The frames in which no sound comes near the usual breath of these few minutes, if that is clear."""
    each = bands.sustained(power)
    floors = bands.background(each)
    noise = np.median(floors[valid], axis=0)
    snr = np.percentile((each / floors)[valid], 90, axis=0) - 1
    # Each band counts by how much it tells: by its width, and by how far the breaths stand out in it.
    width_hz = np.diff(bands.EDGES_HZ)[: len(noise)]
    snr = np.maximum(snr - 3 / np.sqrt(width_hz), 1e-3)
    weights = width_hz * snr / (1 + snr)
    weights /= weights.sum()
    level = bands.sustained(power @ (weights / noise))
    floor = bands.background(level)
    # Automatic gain lifts a breath and the noise around it alike, so their ratio is what is left to go by.
    excess = level / floor - 1 if gain_varies else level - floor
    swing = (
        _NOISE_SWING_SD
        * np.sqrt(np.sum(weights**2 / width_hz))
        * (np.ones_like(floor) if gain_varies else floor)
    )
    breaths = bands.peaks(np.where(valid & (excess > swing), excess, 0), 0)
    if len(breaths) < _MIN_BREATHS:
        return None
    breaths = breaths[excess[breaths] > np.percentile(excess[breaths], 90) * 10 ** (-_BREATH_RANGE_DB / 10)]
    usual = np.percentile(excess[breaths], settings.usual_percentile)
    if usual < _MIN_SWINGS * np.median(swing[breaths]):
        return None
    return excess < np.maximum(usual * 10 ** (-settings.drop_db / 10), swing)
