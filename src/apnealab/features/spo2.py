"""Oxygen saturation per window and per night.

Oximeters differ in rate, resolution and averaging. Window features are therefore taken from a blurred copy
of the signal, which looks much the same on every device.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from apnealab.core.recording import Array, Signal, Windows
from apnealab.detectors.desaturations import find_desaturations
from apnealab.detectors.spo2_resolution import Resolution
from apnealab.features.group import Column, Night, moment_features, night_features, window_features
from apnealab.features.moments import lags
from apnealab.features.surroundings import by_moment, coming_trough, squashed
from apnealab.signals import window_maths as maths

BLUR_S = 3.0
#: Oxygen falls 10 to 40 s after the event that causes it.
DELAY_S = 25.0
LONG_S = 300.0
CYCLE_BAND_HZ = (0.01, 0.05)
BANDS_HZ = {"slow": (0.003, 0.01), "cycle_low": (0.01, 0.02), "cycle_high": (0.02, 0.05)}
DIP_FALL_S = 45
DIP_RECOVERY_S = 30
DIP_DELAYS_S = (0, 20, 40, 60)
CHANGE_S = 18
CHANGE_DELAYS_S = (10, 30, 50)
DELTA_STEP_S = 12
#: Added before a logarithm or a ratio, so that a flat trace and mere rounding noise score alike.
FLOOR_PERCENT = 0.2


def _per_second(night: Night) -> Signal:
    return night.signals["spo2"].per_second(night.duration_s)


def _log(percent: Array) -> Array:
    return np.log(percent + FLOOR_PERCENT)


def _fall(rows: Array) -> Array:
    return maths.quantile(np.fmax.accumulate(rows, axis=1) - rows, 1)


def _changes(spo2: Signal, windows: Windows) -> dict[str, Array]:
    """When a fall or a recovery comes tells whether its event was in this window or the next."""
    change = replace(spo2, values=spo2.at(spo2.times_s + CHANGE_S) - spo2.values)
    usual = maths.quantile(windows.cut(spo2, 4 * LONG_S, DELAY_S), 0.5)
    columns = {"peak_above_usual_percent": maths.quantile(windows.cut(spo2, 120, DELAY_S), 1) - usual}
    for delay_s in CHANGE_DELAYS_S:
        rows = windows.cut(change, 20, delay_s)
        columns[f"rise_at_{delay_s}s_percent"] = maths.quantile(rows, 1)
        columns[f"fall_at_{delay_s}s_percent"] = -maths.quantile(rows, 0)
    return columns


def _dips(spo2: Signal, windows: Windows) -> dict[str, Array]:
    """A dip is how far a value is below both the peak before it and the recovery after it."""
    values = pd.Series(spo2.values)
    before = values.rolling(DIP_FALL_S, min_periods=1).max()
    after = values[::-1].rolling(DIP_RECOVERY_S, min_periods=1).max()[::-1]
    dip = replace(spo2, values=(np.minimum(before, after) - values).to_numpy())
    rows, long = windows.cut(dip, delay_s=DELAY_S), windows.cut(dip, LONG_S, DELAY_S)
    return {
        "log_dip": _log(maths.quantile(rows, 1)),
        "log_mean_dip": _log(maths.mean(rows)),
        "dipped_5min_fraction": maths.share(long > 1.5, long),
        **{f"log_dip_at_{s}s": _log(maths.quantile(windows.cut(dip, 20, s), 1)) for s in DIP_DELAYS_S},
    }


def _shape(spo2: Signal, windows: Windows) -> dict[str, Array]:
    slope = replace(spo2, values=np.diff(spo2.values, prepend=np.nan))
    cycle = replace(spo2, values=np.abs(maths.analytic_band(spo2, *CYCLE_BAND_HZ)))
    rows, slopes = (windows.cut(signal, delay_s=DELAY_S) for signal in (spo2, slope))
    long, long_slopes = (windows.cut(signal, LONG_S, DELAY_S) for signal in (spo2, slope))
    baseline = maths.quantile(long, 0.9)
    hz, power = maths.spectrum(long, 1.0)
    total = power.sum(axis=1) + FLOOR_PERCENT**2
    return {
        "below_baseline_percent": baseline - maths.mean(rows),
        "nadir_depth_percent": baseline - maths.quantile(rows, 0),
        "log_spread": _log(maths.spread(rows)),
        "log_fall": _log(_fall(rows)),
        "log_rise": _log(_fall(-rows)),
        "log_early_fall": _log(_fall(windows.cut(spo2))),
        "log_late_rise": _log(_fall(-windows.cut(spo2, delay_s=2 * DELAY_S))),
        "log_travel": _log(60 * maths.mean(np.abs(slopes))),
        "log_steepest_fall": _log(10 * np.abs(maths.quantile(slopes, 0.03).clip(max=0))),
        "log_steepest_rise": _log(10 * maths.quantile(slopes, 0.97).clip(min=0)),
        "log_cycle_amplitude": _log(maths.mean(windows.cut(cycle, delay_s=DELAY_S))),
        "falling_fraction": maths.share(slopes < -0.03, slopes),
        "mean_5min_percent": maths.mean(long),
        "log_spread_5min": _log(maths.spread(long)),
        "skew_5min": maths.mean(maths.centred(long) ** 3) / (maths.spread(long) + FLOOR_PERCENT) ** 3,
        "slope_skew_5min": maths.mean(long_slopes**3) / (maths.spread(long_slopes) + 0.02) ** 3,
        "cycle_peak_5min_fraction": maths.within(hz, power, *CYCLE_BAND_HZ).max(axis=1) / total,
    } | {
        f"{name}_5min_fraction": maths.within(hz, power, *band).sum(axis=1) / total
        for name, band in BANDS_HZ.items()
    }


def _mean_of_valid(values: Array) -> float:
    valid = values[np.isfinite(values)]
    return valid.mean() if len(valid) else np.nan


_LOG = "ln(% + 0.2)"


_WINDOW_COLUMNS = (
    {
        "below_baseline_percent": Column("%", "Baseline (the 90th percentile of 5 min) less the mean"),
        "nadir_depth_percent": Column("%", "Baseline less the lowest value"),
        "log_spread": Column(_LOG, "Standard deviation. The window is delayed by 25 s unless stated"),
        "log_fall": Column(_LOG, "Largest fall from an earlier value"),
        "log_rise": Column(_LOG, "Largest rise from an earlier value"),
        "log_early_fall": Column(_LOG, "Largest fall in the window without delay"),
        "log_late_rise": Column(_LOG, "Largest rise in the window delayed by 50 s"),
        "log_travel": Column(_LOG, "Sum of the absolute changes, per minute"),
        "log_steepest_fall": Column(_LOG, "Fall per 10 s at the slope's 3rd percentile"),
        "log_steepest_rise": Column(_LOG, "Rise per 10 s at the slope's 97th percentile"),
        "log_cycle_amplitude": Column(_LOG, "Mean amplitude at 0.01–0.05 Hz"),
        "falling_fraction": Column("0–1", "Share of the time falling faster than 0.03% a second"),
        "mean_5min_percent": Column("%", "Mean of the surrounding 5 min"),
        "log_spread_5min": Column(_LOG, "Standard deviation of the surrounding 5 min"),
        "skew_5min": Column("none", "Skew of the surrounding 5 min, damped where the trace is flat"),
        "slope_skew_5min": Column("none", "The same for the slope: high for slow falls and quick recoveries"),
        "cycle_peak_5min_fraction": Column("0–1", "Share of the variance in the top bin of 0.01–0.05 Hz"),
        "log_dip": Column(_LOG, "Deepest dip: the depth below the peaks of both the last 45 s and next 30 s"),
        "log_mean_dip": Column(_LOG, "Mean of that depth"),
        "dipped_5min_fraction": Column("0–1", "Share of the surrounding 5 min in a dip of more than 1.5%"),
        "peak_above_usual_percent": Column("%", "Highest value of 2 min, less the median of 20 min"),
    }
    | {
        f"{way}_at_{delay_s}s_percent": Column(
            "%", f"Largest {way} over 18 s that starts within 10 s of {delay_s} s after the centre"
        )
        for way in ("rise", "fall")
        for delay_s in CHANGE_DELAYS_S
    }
    | {
        f"log_dip_at_{delay_s}s": Column(_LOG, f"Deepest dip within 10 s of {delay_s} s after the centre")
        for delay_s in DIP_DELAYS_S
    }
    | {
        f"{name}_5min_fraction": Column("0–1", f"Share of the variance at {low}–{high} Hz")
        for name, (low, high) in BANDS_HZ.items()
    }
)


@window_features("spo2", sensors=["spo2"], columns=_WINDOW_COLUMNS)
def per_window(night: Night, windows: Windows) -> dict[str, Array]:
    raw = _per_second(night)
    spo2 = replace(raw, values=maths.blurred(raw.values, BLUR_S))
    return _shape(spo2, windows) | _dips(spo2, windows) | _changes(spo2, windows)


_NIGHT_COLUMNS = {
    "odi3": Column("per h", "Desaturations of 3% or more, per hour of valid signal"),
    "odi4": Column("per h", "Desaturations of 4% or more, per hour of valid signal"),
    "t90_percent": Column("% of time", "Valid time below 90%"),
    "mean_percent": Column("%", "Mean"),
    "lowest_percent": Column("%", "Lowest one-second value"),
    "spread_percent": Column("%", "Standard deviation"),
    "area_percent_min_per_h": Column("% min per h", "Area of the 3% desaturations below their peaks"),
    "delta_index_percent": Column("%", "Mean absolute change between consecutive 12 s means"),
    "cycle_amplitude_percent": Column("%", "Root of the mean power at 0.01–0.05 Hz, in 5 min spans"),
    "cycle_fraction": Column("0–1", "That power's share of the variance"),
}


@night_features("spo2", sensors=["spo2"], columns=_NIGHT_COLUMNS)
def per_night(night: Night) -> dict[str, float]:
    spo2 = _per_second(night)
    values = spo2.values[np.isfinite(spo2.values)]
    valid_h = spo2.valid_s / 3600
    falls3, falls4 = (find_desaturations(night.signals["spo2"], drop) for drop in (3, 4))
    dips = (spo2.between(*span).values for span in zip(falls3.onset_s, falls3.end_s, strict=True))
    # An event starts just after its peak, which is therefore found from its depth.
    area = sum(
        np.nansum((np.nanmin(dip) + depth - dip).clip(min=0))
        for dip, depth in zip(dips, falls3.details["depth_percent"], strict=True)
        if np.isfinite(dip).any()
    )
    steps = maths.mean(Windows.over(0, spo2.end_s, DELTA_STEP_S, DELTA_STEP_S).cut(spo2))
    hz, power = maths.spectrum(Windows.over(0, spo2.end_s, LONG_S, LONG_S / 2).cut(spo2), 1.0)
    cycle = _mean_of_valid(maths.within(hz, power, *CYCLE_BAND_HZ).sum(axis=1))
    return {
        "odi3": len(falls3) / valid_h,
        "odi4": len(falls4) / valid_h,
        "t90_percent": 100 * np.mean(values < 90),
        "mean_percent": values.mean(),
        "lowest_percent": values.min(),
        "spread_percent": values.std(),
        "area_percent_min_per_h": area / 60 / valid_h,
        "delta_index_percent": _mean_of_valid(np.abs(np.diff(steps))),
        "cycle_amplitude_percent": np.sqrt(cycle),
        "cycle_fraction": cycle / (_mean_of_valid(power.sum(axis=1)) + FLOOR_PERCENT**2),
    }


def allow_for_resolution(
    resolution: Resolution, windows: dict[str, Array], night: dict[str, float]
) -> tuple[dict[str, Array], dict[str, float]]:
    """A slow trace's ODIs are corrected, and one that is too slow keeps only its mean."""
    if resolution.too_slow:
        blank = {name: np.full(len(column), np.nan) for name, column in windows.items()}
        return blank, dict.fromkeys(night, np.nan) | {"mean_percent": night["mean_percent"]}
    return windows, night | {name: night[name] / resolution.odi_kept for name in ("odi3", "odi4")}


_TRACES = {
    "slope": Column(
        "asinh",
        "Change of SpO2 after a 2 s blur, in units of 0.1% a second",
        (*lags(-30, -6, 6), *lags(0, 48), 54, 60, 69, 78),
    ),
    "change": Column("asinh", "Change over the surrounding 18 s, in units of 2%", lags(-12, 54, 6)),
    "nadir_fall": Column("asinh", "Fall to the next nadir of 1% or more, 10–100 s ahead, in units of 2%"),
    "nadir_rise": Column("asinh", "Recovery in the 30 s after that nadir. Both are 0 if there is none"),
    "nadir_wait": Column("100 s", "Time to that nadir, up to 1"),
    "nadir_since": Column("100 s", "Time since the nadir before it, up to 1"),
}


@moment_features("spo2", sensors=["spo2"], columns=_TRACES)
def per_moment(night: Night, moments: Windows) -> dict[str, Array]:
    raw = night.traces["spo2_percent"]
    spo2 = replace(raw, values=maths.blurred(raw.values, 2))

    def change(span_s: int) -> Array:
        across = spo2.at(spo2.times_s + span_s / 2) - spo2.at(spo2.times_s - span_s / 2)
        return np.where(np.isfinite(spo2.values), across, np.nan)

    nadir = coming_trough(spo2.values, 1, 10, 100)
    traces = {
        "slope": squashed(change(2) / 2, 0.1),
        "change": squashed(change(CHANGE_S), 2),
        "nadir_fall": squashed(nadir["fall"], 2),
        "nadir_rise": squashed(nadir["rise"], 2),
        "nadir_wait": nadir["wait"],
        "nadir_since": nadir["since"],
    }
    return by_moment(traces, spo2.start_s, moments)
