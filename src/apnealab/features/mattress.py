"""Method 5: a sensor mattress (Shein and Sathyanarayanan, 2016). A heuristic, never tested on patients."""

import math
from dataclasses import replace

import numpy as np

from apnealab.core.recording import Array, Stage, Windows
from apnealab.detectors import mattress
from apnealab.detectors.mattress import Bed
from apnealab.features import summaries
from apnealab.features.group import Column, Night, night_features, window_features
from apnealab.settings.methods import MattressSettings
from apnealab.signals import window_maths as maths

RISKS = ("none", "low", "medium", "high")


def _enough(count: float, settings: MattressSettings) -> float:
    return math.nan if math.isnan(count) else float(count >= settings.runs_in_an_hour)


def _from_onset(bed: Bed, onset_s: float, settings: MattressSettings) -> dict[str, float]:
    sleep, stage = mattress.asleep(bed, onset_s), mattress.stages(bed, onset_s, settings)
    snores, silences = mattress.sound_runs(bed, sleep, settings)
    pauses = mattress.pause_runs(bed, sleep, settings)
    halves = (_enough(silences, settings), _enough(pauses, settings))
    signs = {
        "snoring": _enough(snores, settings),
        "stopped_breathing": 0.0 if 0 in halves else math.prod(halves),
        "unsteady_pulse": mattress.pulse_sign(bed, stage, settings),
    }
    return signs | {
        "risk": sum(signs.values()),
        "sweating": float(bed.sweating.values[sleep].sum() > settings.sweat_readings),
        "sleep_onset_min": (onset_s - bed.in_bed.times_s[bed.in_bed.values == 1][0]) / 60,
        "sleep_h": sleep.sum() / 3600,
        "rem_fraction": summaries.share(stage.values[sleep] == Stage.REM, stage.values[sleep]),
        "snore_runs": snores,
        "silence_runs": silences,
        "pause_runs": pauses,
    }


def caveat(night: Night) -> str | None:
    values, settings = per_night(night), night.settings.mattress
    if not values["in_bed_h"]:
        return "No pressure sensor of the mattress is ever loaded."
    if "sleep_onset_min" not in values:
        return (
            f"No sleep onset was found: the mattress did not cool by {settings.onset_fall_f:g} °F "
            f"after its {settings.warm_up_s / 60:g} min of warm-up. The signs are sought from then on."
        )
    faults = {
        "snore_runs": "Every microphone of the mattress is dead.",
        "pause_runs": "The loaded pressure sensor is saturated, or its lines are lost, throughout sleep.",
        "unsteady_pulse": "The mattress has no pulse reading in sleep.",
    }
    return " ".join(fault for name, fault in faults.items() if math.isnan(values[name])) or None


_WINDOW_COLUMNS = {
    "in_bed_fraction": Column("0–1", "Share of the seconds with a loaded pressure sensor"),
    "moving_fraction": Column("0–1", "Share of the seconds with movement"),
    "sweating_fraction": Column("0–1", "Share of the seconds with a sweat reading above 0"),
    "rem_fraction": Column("0–1", "Share of the seconds staged as REM"),
    "temperature_c": Column("°C", "Mean of the warmest thermometer"),
    "pulse_bpm": Column("per min", "Mean pulse on the loaded side"),
    "pulse_sd_bpm": Column("per min", "Its standard deviation"),
    "sound_db": Column("dB", "Mean of the loudest live microphone"),
    "snore_fraction": Column("0–1", "Share of the seconds at 70 dB or above"),
    "silent_fraction": Column("0–1", "Share of the seconds at 20 dB or below"),
    "force_sd_n": Column("N", "Mean standard deviation of the force in 5 s blocks"),
    "pause_fraction": Column("0–1", "Share of those blocks under 6 N"),
}


@window_features("mattress", sensors=["mattress"], columns=_WINDOW_COLUMNS)
def per_window(night: Night, windows: Windows) -> dict[str, Array]:
    bed, settings = mattress.read_bed(night.signals), night.settings.mattress
    unknown = np.full(len(bed.in_bed.values), np.nan)
    loudest = np.fmax.reduce([unknown, *(microphone.values for microphone in bed.sound_db)])
    sound, pulse = windows.cut(replace(bed.in_bed, values=loudest)), windows.cut(bed.pulse_bpm)
    spread = windows.cut(mattress.force_spread(bed, settings))
    stage = windows.cut(night.traces.get("mattress_stage", replace(bed.in_bed, values=unknown)))
    return {
        "in_bed_fraction": maths.mean(windows.cut(bed.in_bed)),
        "moving_fraction": maths.mean(windows.cut(bed.moving)),
        "sweating_fraction": maths.mean(windows.cut(bed.sweating)),
        "rem_fraction": maths.share(stage == Stage.REM, stage),
        "temperature_c": maths.mean(windows.cut(bed.temperature_c)),
        "pulse_bpm": maths.mean(pulse),
        "pulse_sd_bpm": maths.spread(pulse),
        "sound_db": maths.mean(sound),
        "snore_fraction": maths.share(sound >= settings.snore_db, sound),
        "silent_fraction": maths.share(sound <= settings.silence_db, sound),
        "force_sd_n": maths.mean(spread),
        "pause_fraction": maths.share(spread < settings.pause_force_n, spread),
    }


_NIGHT_COLUMNS = {
    "in_bed_h": Column("h", "Time with a loaded pressure sensor"),
    "sleep_onset_min": Column("min", "From getting into bed to the fall of 2 °F"),
    "sleep_h": Column("h", "Time in bed from sleep onset"),
    "rem_fraction": Column("0–1", "Share of sleep staged as REM; the rest is NREM"),
    "snore_runs": Column("count", "The most runs at 70 dB or above within an hour, on any microphone"),
    "silence_runs": Column("count", "The same at 20 dB or below"),
    "pause_runs": Column("count", "The most runs of blocks under 6 N within an hour"),
    "snoring": Column("0 or 1", "First sign: 5 or more snore runs"),
    "stopped_breathing": Column("0 or 1", "Second sign: 5 or more silence runs, and as many pause runs"),
    "unsteady_pulse": Column("0 or 1", "Third sign: a REM or NREM span with a widely varying pulse"),
    "risk": Column("0–3", "The count of signs: none, low, medium or high"),
    "sweating": Column("0 or 1", "More than five seconds of sleep with a sweat reading above 0"),
}


@night_features("mattress", sensors=["mattress"], columns=_NIGHT_COLUMNS, caveat=caveat)
def per_night(night: Night) -> dict[str, float]:
    bed, settings = mattress.read_bed(night.signals), night.settings.mattress
    onset_s = mattress.sleep_onset_s(bed, settings)
    in_bed = {"in_bed_h": np.nansum(bed.in_bed.values) / 3600}
    return in_bed if onset_s is None else in_bed | _from_onset(bed, onset_s, settings)
