"""Method 2: silence events by sample entropy (Castillo-Escario and others, 2019)."""

from apnealab.core.recording import Array, Windows
from apnealab.features import summaries
from apnealab.features.group import Column, Night, night_features, window_features
from apnealab.signals import window_maths as maths


def _event_windows(night: Night, windows: Windows, detector: str) -> dict[str, Array]:
    found = night.detections[detector]
    return {
        "event_s": summaries.seconds_inside(found, windows),
        "apnea_s": summaries.seconds_inside(found, windows, found.events.of_kind("apnea")),
    }


def _event_night(night: Night, detector: str) -> dict[str, float]:
    found = night.detections[detector]
    hypopneas = found.events.of_kind("hypopnea")
    return {
        "per_hour": found.per_hour(),
        "apneas_per_hour": found.per_hour(found.events.of_kind("apnea")),
        "hypopneas_per_hour": found.per_hour(hypopneas),
        "oral_hypopneas_per_hour": found.per_hour(hypopneas.where(hypopneas.details["oral"] == 1)),
        "event_fraction": found.events.duration_s.sum() / found.searched.valid_s,
        "longest_event_s": summaries.longest_s(found.events),
    }


_WINDOW_COLUMNS = {
    "event_s": Column("s", "Time inside silence events"),
    "apnea_s": Column("s", "Time inside those that are apneas"),
}
_NIGHT_COLUMNS = {
    "per_hour": Column("per h", "Silence events per hour of searched audio"),
    "apneas_per_hour": Column("per h", "Those that are apneas"),
    "hypopneas_per_hour": Column("per h", "Those that are hypopneas"),
    "oral_hypopneas_per_hour": Column("per h", "Hypopneas with breathing through the mouth"),
    "event_fraction": Column("0–1", "Share of the searched time inside events"),
    "longest_event_s": Column("s", "The longest event, and 0 if there is none"),
}
_ORAL = {"oral_fraction": Column("0–1", "Share of the 10 s windows with the spectrum of oral breathing")}


_UNGUIDED_WINDOW_COLUMNS = (
    _WINDOW_COLUMNS
    | {
        "mean_nats": Column("nats", "Mean sample entropy"),
        "spread_nats": Column("nats", "Standard deviation of the sample entropy from second to second"),
    }
    | _ORAL
)


@window_features("entropy", sensors=["audio"], columns=_UNGUIDED_WINDOW_COLUMNS, detectors=["entropy"])
def _unguided_windows(night: Night, windows: Windows) -> dict[str, Array]:
    entropy = windows.cut(night.traces["sample_entropy"])
    return _event_windows(night, windows, "entropy") | {
        "mean_nats": maths.mean(entropy),
        "spread_nats": maths.spread(entropy),
        "oral_fraction": summaries.window_mean(night.traces["oral"], windows),
    }


_UNGUIDED_NIGHT_COLUMNS = _NIGHT_COLUMNS | _ORAL


@night_features("entropy", sensors=["audio"], columns=_UNGUIDED_NIGHT_COLUMNS, detectors=["entropy"])
def _unguided_night(night: Night) -> dict[str, float]:
    return _event_night(night, "entropy") | {"oral_fraction": summaries.mean(night.traces["oral"].values)}


@window_features("entropy_guided", sensors=["audio"], columns=_WINDOW_COLUMNS, detectors=["entropy_guided"])
def _guided_windows(night: Night, windows: Windows) -> dict[str, Array]:
    return _event_windows(night, windows, "entropy_guided")


@night_features("entropy_guided", sensors=["audio"], columns=_NIGHT_COLUMNS, detectors=["entropy_guided"])
def _guided_night(night: Night) -> dict[str, float]:
    return _event_night(night, "entropy_guided")
