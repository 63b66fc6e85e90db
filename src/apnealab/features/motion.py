"""Method 3: position, movement, breathing and heartbeat from a phone on the chest (Bonnesen, 2017)."""

import numpy as np

from apnealab.core.recording import MOTION_AXES, POSITIONS, Array, Signal, Windows, runs
from apnealab.detectors import chest_rates, movement
from apnealab.detectors.breaths import LOST_S
from apnealab.detectors.detection import in_blocks
from apnealab.detectors.position import accelerometer, find_position
from apnealab.features import summaries
from apnealab.features.group import Column, Night, moment_features, night_features, window_features
from apnealab.features.moments import lags
from apnealab.features.surroundings import by_moment, hollow, nearby, squashed
from apnealab.signals import window_maths as maths
from apnealab.signals.filters import band_passed

#: Breathing is judged over about two breaths.
_DEPTH_S = 8
#: Below the noise of a phone's accelerometer. It keeps ratios finite.
_FLOOR_M_S2 = 1e-4


def _rates(night: Night, axes: list[Signal]) -> dict[str, Signal]:
    settings = night.settings.motion
    traces: dict[str, Signal] = {}
    for rhythm, band_hz, window_s in (
        ("breathing", settings.breathing_band_hz, settings.breathing_window_s),
        ("heart", settings.heart_band_hz, settings.heart_window_s),
    ):
        for letter, axis in zip("xyz", axes, strict=True):
            rate, quality = movement.spectral_peak(axis, band_hz, window_s)
            traces |= {f"{rhythm}_{letter}_per_min": rate, f"{rhythm}_{letter}_quality": quality}
    return traces


def _rhythms(night: Night) -> tuple[Signal, dict[str, Signal]]:
    """The disturbed seconds, and the rates from all three axes at the accelerometer's own sampling rate."""
    axes = [night.signals[name] for name in MOTION_AXES]
    disturbed = chest_rates.disturbed_seconds(axes, night.settings.motion.moving_m_s2)
    return disturbed, {
        "heart_per_min": chest_rates.heart_per_min(axes, disturbed),
        "breathing_per_min": chest_rates.breathing_per_min(axes, disturbed),
    }


def _rate_columns(statistic: str) -> dict[str, Column]:
    columns = {
        "heart_per_min": Column("per min", "Median heart rate, from vibration; missing without a rhythm"),
        "breathing_per_min": Column("per min", "Median breathing rate, from tilt; missing without a rhythm"),
    }
    for rhythm, where in (("breathing", "0.1–0.8 Hz per 60 s"), ("heart", "0.8–2 Hz per 10 s")):
        for letter in "xyz":
            name = f"{rhythm}_{letter}"
            columns[f"{name}_per_min"] = Column(
                "per min", f"{statistic} peak of the {letter} axis at {where}"
            )
            columns[f"{name}_quality"] = Column("0–1", f"{statistic} share of that band's power in the peak")
    return columns


_MOVING = Column("0–1", "Share of the seconds in which the acceleration varies by over 0.5 m/s² RMS")


_WINDOW_COLUMNS = {
    "supine_fraction": Column("0–1", "Share of the time supine"),
    "upright_fraction": Column("0–1", "Share of the time upright"),
    "moving_fraction": _MOVING,
    "peak_activity_m_s2": Column("m/s²", "The largest such RMS of a second"),
    "depth_db": Column("dB", "Median amplitude at 0.1–0.8 Hz while still, relative to the night's median"),
    "shallowest_db": Column("dB", "The lowest such amplitude, smoothed over about 8 s"),
    "depth_spread_db": Column("dB", "That amplitude's standard deviation"),
} | _rate_columns("Mean")


@window_features("motion", sensors=["motion"], columns=_WINDOW_COLUMNS)
def per_window(night: Night, windows: Windows) -> dict[str, Array]:
    settings, axes = night.settings.motion, accelerometer(night.signals, night.settings.motion)
    position, activity = (windows.cut(night.traces[name]) for name in ("position", "activity_m_s2"))
    disturbed, rhythms = _rhythms(night)
    rms = movement.breathing_rms([chest_rates.steadied(axis, disturbed) for axis in axes], settings)
    depth = maths.blurred(rms.values, _DEPTH_S / 4) + _FLOOR_M_S2
    depths = windows.cut(Signal(depth / summaries.percentile(depth, 50), 1.0, rms.start_s))
    return {
        "supine_fraction": maths.share(position == movement.SUPINE, position),
        "upright_fraction": maths.share(position == movement.UPRIGHT, position),
        "moving_fraction": maths.share(activity > settings.moving_m_s2, activity),
        "peak_activity_m_s2": maths.quantile(activity, 1),
        "depth_db": 20 * np.log10(maths.quantile(depths, 0.5)),
        "shallowest_db": 20 * np.log10(maths.quantile(depths, 0)),
        "depth_spread_db": maths.spread(20 * np.log10(depths)),
        **{name: maths.quantile(windows.cut(trace), 0.5) for name, trace in rhythms.items()},
    } | {name: summaries.window_mean(trace, windows) for name, trace in _rates(night, axes).items()}


_SHARED_OUT = POSITIONS[: movement.SIDE]
_NIGHT_COLUMNS = {
    "restless_s": Column("s", "Seconds above the 95th percentile of the RMS at 0.1–0.8 Hz: 5% of the night"),
    "moving_fraction": _MOVING,
    "jolt_fraction": Column("0–1", "Share of the seconds with a jump of over 5 m/s² (method 4's movement)"),
    **{f"{name}_fraction": Column("0–1", f"Share of the time in position {name}") for name in _SHARED_OUT},
    "lying_fraction": Column("0–1", "Share of the time not upright"),
    "turns_per_hour": Column("per h", "Changes of position"),
} | _rate_columns("Median")


@night_features("motion", sensors=["motion"], columns=_NIGHT_COLUMNS)
def per_night(night: Night) -> dict[str, float]:
    settings, axes = night.settings.motion, accelerometer(night.signals, night.settings.motion)
    rms, codes = (
        movement.breathing_rms(axes, settings).values,
        find_position(night.signals, axes, settings).codes,
    )
    assert codes is not None
    position = codes.values
    shares = {name: summaries.share(position == code, position) for code, name in enumerate(_SHARED_OUT)}
    if (position == movement.SIDE).any():
        shares |= {"left": np.nan, "right": np.nan}
    activity, jumps = night.traces["activity_m_s2"], night.traces["jump_m_s2"].values
    disturbed, rhythms = _rhythms(night)
    return {
        "restless_s": float(np.sum(rms > summaries.percentile(rms, settings.restless_percentile))),
        "moving_fraction": summaries.share(activity.values > settings.moving_m_s2, activity.values),
        "jolt_fraction": summaries.share(jumps > night.settings.oxygen_dips.jump_m_s2, jumps),
        **{f"{name}_fraction": share for name, share in shares.items()},
        "lying_fraction": summaries.share(position != movement.UPRIGHT, position),
        "turns_per_hour": 3600 * len(movement.turns(axes)) / max(activity.valid_s, 1),
        **{name: chest_rates.overall(trace, disturbed) for name, trace in rhythms.items()},
    } | {name: summaries.percentile(trace.values, 50) for name, trace in _rates(night, axes).items()}


_TILT_HZ, _TILT_BAND_HZ = 5, (0.13, 0.7)
#: A slower accelerometer cannot follow a breath.
_SLOWEST_HZ = 1
_TRACES = {
    "speed": Column(
        "ln",
        "RMS speed of the chest's tilt at 0.13–0.7 Hz, over its 60th percentile of 2 min",
        (-48, -39, -30, -24, *lags(-18, 18), 24, 30, 39, 48),
    ),
    "depth": Column("ln", "The same for the size of that tilt", lags(-24, 30, 6)),
    "of_last": Column("ln", "That size over its 80th percentile in the 2 min before", (-6, 0, 6)),
    "of_next": Column("ln", "That size over its 80th percentile in the minute after", (-6, 0, 6)),
    "hollow": Column("ln", "How far it lies below deeper breaths on both sides, within 60 s", (-6, 0, 6)),
    "shift": Column(
        "asinh", "Distance of the mean tilt from its median of 90 s, in breaths", lags(-12, 24, 6)
    ),
    "shaking": Column("ln", "RMS acceleration within a second, over its median of 2 min", lags(-18, 30, 6)),
}


def _live_tilt(night: Night) -> list[Signal]:
    """The axes, and NaN where none of them has changed for longer than any apnea lasts."""
    axes = [movement.at_rate(axis, _TILT_HZ) for axis in movement.feeling_gravity(night.signals)]
    changes = np.abs(np.diff([axis.values for axis in axes], prepend=np.nan)).max(axis=0)
    frozen = runs(changes < 1e-9, _TILT_HZ, axes[0].start_s).lasting_at_least(LOST_S)
    lost = frozen.seconds_within(axes[0].times_s - 1, axes[0].times_s + 1) > 0
    return [Signal(np.where(lost, np.nan, axis.values), _TILT_HZ, axis.start_s) for axis in axes]


def _log_size(power: Array) -> Array:
    """A coarse sensor reads no change in a pause, so the floor follows the night's usual power."""
    return np.log(power + 0.03 * summaries.percentile(power, 50) + _FLOOR_M_S2**2) / 2


@moment_features("motion", sensors=["motion"], columns=_TRACES)
def per_moment(night: Night, moments: Windows) -> dict[str, Array]:
    """All three axes count alike, so it does not matter how the sensor is worn or how the sleeper lies."""
    recorded = night.signals[MOTION_AXES[0]]
    if recorded.rate_hz < _SLOWEST_HZ or recorded.valid_s < _DEPTH_S:
        return {}
    axes = _live_tilt(night)
    if axes[0].valid_s < _DEPTH_S:
        return {}

    def each_second(values: Array, blur_s: float) -> Array:
        return maths.blurred(in_blocks(values, _TILT_HZ).mean(axis=1), blur_s)

    def against(size: Array, level: float) -> Array:
        return (size - nearby(size, 121, level, "around")).clip(-2, 2)

    waves = np.array([band_passed(axis, _TILT_BAND_HZ, 4).values for axis in axes])
    power = each_second((waves**2).sum(axis=0), 1.5)
    speed = _log_size(each_second((np.gradient(waves, axis=1) ** 2).sum(axis=0), 1.5))
    depth = _log_size(power)
    smooth = maths.blurred(depth, 2)
    # The chest rests lower or higher while the airway is shut, and an arousal shifts it.
    rest = [each_second(axis.values, 2.5) for axis in axes]
    shift = np.linalg.norm([tilt - nearby(tilt, 91, 0.5, "around") for tilt in rest], axis=0)
    activity = night.traces["activity_m_s2"].at(axes[0].start_s + np.arange(len(depth)) + 0.5)
    activity = maths.blurred(np.where(np.isfinite(depth), activity, np.nan), 1)
    traces = {
        "speed": against(speed, 0.6),
        "depth": against(depth, 0.6),
        "of_last": (smooth - nearby(depth, 120, 0.8, "before")).clip(-3, 2),
        "of_next": (smooth - nearby(depth, 60, 0.8, "after")).clip(-3, 2),
        "hollow": hollow(smooth, 60).clip(0, 2),
        "shift": squashed(shift / np.exp(nearby(depth, 301, 0.5, "around")), 1).clip(0, 3),
        "shaking": against(_log_size(activity**2), 0.5),
    }
    return by_moment(traces, axes[0].start_s, moments)
