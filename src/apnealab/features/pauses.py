"""Method 3: pauses in the breathing sound (Bonnesen, 2017)."""

import numpy as np

from apnealab.core.recording import Array, Windows
from apnealab.detectors.pauses import find_pauses, find_relative_pauses
from apnealab.dsp import window_maths as maths
from apnealab.features import summaries
from apnealab.features.group import Column, Night, night_features, window_features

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
