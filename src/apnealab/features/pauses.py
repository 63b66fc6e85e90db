"""Method 3: pauses in the breathing sound (Bonnesen, 2017)."""

import numpy as np

from apnealab.core.recording import Array, Windows
from apnealab.detectors.pauses import find_pauses, find_relative_pauses
from apnealab.features import summaries
from apnealab.features.group import Column, Night, moment_features, night_features, window_features
from apnealab.features.moments import lags
from apnealab.features.surroundings import by_moment, hollow, nearby, squashed
from apnealab.signals import window_maths as maths

PERCENTILES = (60, 50, 40)


_SNORE = {"snore_fraction": Column("0–1", "Share of the seconds with a level above 10⁸. Depends on gain")}


_WINDOW_COLUMNS = {
    "event_s": Column("s", "Time inside pauses below the night's 60th percentile"),
    "adaptive_event_s": Column(
        "s", "Time inside pauses of the variant that allows for noise and gain control"
    ),
    **_SNORE,
    "level_db": Column("dB", "Mean power at 200–1200 Hz, less the night's median"),
    "level_range_db": Column("dB", "That power's 90th percentile less its 10th, over the seconds"),
}


@window_features("pauses", sensors=["audio"], columns=_WINDOW_COLUMNS, detectors=["pauses"])
def per_window(night: Night, windows: Windows) -> dict[str, Array]:
    found, adaptive = night.detections["pauses"], night.detections.get("pauses_adaptive")
    levels, level_db = windows.cut(found.searched), night.traces["sound_level_db"]
    rows_db = windows.cut(level_db)
    return {
        "event_s": summaries.seconds_inside(found, windows),
        "adaptive_event_s": summaries.seconds_inside(adaptive, windows)
        if adaptive
        else np.full(len(windows), np.nan),
        "snore_fraction": maths.share(levels > night.settings.pauses.snore_level, levels),
        "level_db": maths.mean(rows_db) - np.nanmedian(level_db.values),
        "level_range_db": maths.quantile(rows_db, 0.9) - maths.quantile(rows_db, 0.1),
    }


_NIGHT_COLUMNS = {
    "fixed": Column("per h", "Runs of 10 s or more with a level below 5000. Depends on gain"),
    **{f"q{q}": Column("per h", f"The same below the night's {q}th percentile") for q in PERCENTILES},
    "adaptive_per_hour": Column(
        "per h", "Runs of 10 s or more in which breaths add 6 dB less than usual to the noise"
    ),
    **_SNORE,
}


@night_features("pauses", sensors=["audio"], columns=_NIGHT_COLUMNS, detectors=["pauses"])
def per_night(night: Night) -> dict[str, float]:
    found, settings = night.detections["pauses"], night.settings.pauses
    level, adaptive = found.searched, night.detections.get("pauses_adaptive")
    return {
        "fixed": found.per_hour(find_pauses(level, settings.fixed_level, settings)),
        **{f"q{q}": found.per_hour(find_relative_pauses(level, q, settings)) for q in PERCENTILES},
        "adaptive_per_hour": adaptive.per_hour() if adaptive else np.nan,
        "snore_fraction": summaries.share(level.values > settings.snore_level, level.values),
    }


#: Long enough to hold a breath, so that the quiet between two is no pause.
_BREATH_S = 5
_TRACES = {
    "loudness": Column(
        "asinh",
        "The loudest second of 5 at 200–1200 Hz, less its 75th percentile of 2 min, in units of 6 dB",
        (-45, -36, -30, -24, *lags(-18, 18), 24, 30, 36, 45),
    ),
    "above_room": Column(
        "asinh", "That second, less the 10th percentile of all seconds of 2 min", lags(-18, 18, 6)
    ),
    "hollow": Column("asinh", "How far it lies below louder sound on both sides, within 90 s", (-6, 0, 6)),
}


@moment_features("pauses", sensors=["audio"], columns=_TRACES)
def per_moment(night: Night, moments: Windows) -> dict[str, Array]:
    """Each trace is a difference of levels in dB, from which the microphone's gain cancels."""
    level = night.traces["sound_level_db"]
    breaths_db = nearby(level.values, _BREATH_S, 1, "around")
    traces_db = {
        "loudness": breaths_db - nearby(breaths_db, 121, 0.75, "around"),
        "above_room": breaths_db - nearby(level.values, 121, 0.1, "around"),
        "hollow": hollow(breaths_db, 90),
    }
    return by_moment({name: squashed(db, 6) for name, db in traces_db.items()}, level.start_s, moments)
