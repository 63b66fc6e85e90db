"""What to tell a reader of the room and the phone that a night's sound came through."""

import math

import numpy as np

from apnealab.core.recording import runs
from apnealab.settings.methods import SoundQualitySettings
from apnealab.signals.sound_quality import SoundQuality

NO_BREATHING = (
    "No breathing is audible: nobody is there, or the microphone is too far away or the room too noisy."
)
#: On spliced nights, plain sound stays under 0.04, and sound with 30 dB of automatic gain has 0.1 to 0.45.
_CLIMBING_SHARE = 0.06
#: This many digital silences of an apnea's length, and as many an hour, are more than a mishap.
_MANY_SILENCES = 5


def gain_varies(quality: SoundQuality) -> bool:
    return quality.breathing and quality.climbing_share > _CLIMBING_SHARE


def conditions(quality: SoundQuality, settings: SoundQualitySettings) -> dict[str, float]:
    # A low ratio says why a night is inaudible. A high one would be that of someone passing through.
    telling = quality.breathing or quality.snr_db < settings.warn_snr_db
    found = {
        "audio_snr_db": quality.snr_db if telling else math.nan,
        "audio_inaudible_s": float(quality.inaudible.sum()),
        "audio_gain_control": float(gain_varies(quality)),
        "audio_noise_gate": float(quality.gated.any()),
    }
    return {name: value for name, value in found.items() if math.isfinite(value)}


def warnings(quality: SoundQuality, settings: SoundQualitySettings) -> list[str]:
    found, seconds = [], len(quality.valid.values)
    if not quality.breathing and (quality.valid.valid_s or quality.inaudible.any()):
        return [f"{NO_BREATHING} The sound gives no rate."]
    if inaudible_s := quality.inaudible.sum():
        found.append(
            f"No breathing is audible in {inaudible_s / 60:.0f} min of the {seconds / 60:.0f} min of audio, "
            "in stretches too long for an apnea. They are left out of every rate."
        )
    if gain_varies(quality):
        found.append(
            "The recorder seems to use automatic gain control, which turns up the noise in every pause. The "
            "published sound methods then miss most events; pauses_adaptive allows for it. Record with gain "
            "control off."
        )
    elif quality.snr_db < settings.warn_snr_db:
        found.append(
            f"Breathing is faint against the room's noise: the signal-to-noise ratio is "
            f"{round(quality.snr_db)} dB. The published sound methods miss events in such noise; "
            "pauses_adaptive allows for it. Move the microphone closer, or quieten the room."
        )
    if quality.gated.any():
        found.append(
            "The recorder seems to use a noise gate, which replaces quiet sound with zeros. Its silences are "
            "taken as pauses, although faint breaths or a dropout would sound the same. Record with noise "
            "suppression off."
        )
    silences = np.sum(runs(quality.dead, 1.0).duration_s <= settings.longest_apnea_s)
    if silences >= _MANY_SILENCES * max(1, seconds / 3600):
        found.append(
            f"The audio falls to digital silence {silences} times, which is left out as a dead microphone. "
            "If a noise gate made those silences, they may be apneas, and the sound's rates are too low."
        )
    return found
