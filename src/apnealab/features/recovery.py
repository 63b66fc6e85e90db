"""Method 3: the loud breaths that end events (Bonnesen, 2017)."""

from apnealab.core.recording import Array, Windows
from apnealab.detectors.recovery import find_recoveries, log_ratio, rise_db
from apnealab.features import summaries
from apnealab.features.group import Column, Night, night_features, window_features
from apnealab.signals import window_maths as maths

RATIOS = {"ratio_1_8": 1.8, "ratio_2_0": 2.0, "ratio_2_5": 2.5}


_WINDOW_COLUMNS = {
    "event_s": Column("s", "Time in the 10 s before a peak of the log-level ratio above 1.8"),
    "db_event_s": Column("s", "Time in the 10 s before a rise of more than 6 dB"),
    "largest_rise_db": Column("dB", "Largest rise of the mean power from one 10 s span to the next"),
    "largest_fall_db": Column("dB", "Largest such fall"),
}


@window_features(
    "recovery", sensors=["audio"], columns=_WINDOW_COLUMNS, detectors=["recovery", "recovery_db"]
)
def per_window(night: Night, windows: Windows) -> dict[str, Array]:
    found = night.detections["recovery_db"]
    rises = windows.cut(rise_db(found.searched, night.settings.recovery))
    return {
        "event_s": summaries.seconds_inside(night.detections["recovery"], windows),
        "db_event_s": summaries.seconds_inside(found, windows),
        "largest_rise_db": maths.quantile(rises, 1),
        "largest_fall_db": -maths.quantile(rises, 0),
    }


_NIGHT_COLUMNS = {
    "q99": Column(
        "per h",
        "Peaks of (mean log level of the next 10 s ÷ that of the last), above its 99th percentile",
    ),
    **{name: Column("per h", f"Such peaks above {at}. Depends on gain") for name, at in RATIOS.items()},
    "db_per_hour": Column("per h", "Peaks of the rise in mean power, above 6 dB. Does not depend on gain"),
}


@night_features("recovery", sensors=["audio"], columns=_NIGHT_COLUMNS, detectors=["recovery", "recovery_db"])
def per_night(night: Night) -> dict[str, float]:
    found, settings = night.detections["recovery"], night.settings.recovery
    ratio = log_ratio(found.searched, settings)
    thresholds = {"q99": summaries.percentile(ratio.values, 99)} | RATIOS
    rates = {name: found.per_hour(find_recoveries(ratio, at, settings)) for name, at in thresholds.items()}
    return rates | {"db_per_hour": night.detections["recovery_db"].per_hour()}
