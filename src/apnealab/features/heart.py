"""The heart's rhythm per window and per night.

An apnea slows the heart and stills its breathing wave, and the arousal that ends it quickens the heart.
Window features use the logarithm of the beat interval, so they are relative changes. The rate itself is left
out of them: it tells a model who the sleeper is, which is of no use on the next one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from apnealab.core.recording import Array, Signal, Windows
from apnealab.features.group import Column, Night, moment_features, night_features, window_features
from apnealab.features.moments import lags
from apnealab.features.rhythm import RATE_HZ, log_intervals
from apnealab.features.surroundings import by_moment, coming_trough, nearby, squashed
from apnealab.signals import window_maths as maths

CYCLE_BAND_HZ = (0.01, 0.04)
BREATH_BAND_HZ = (0.15, 0.45)
POWER_BANDS_HZ = {
    "slow": (0.003, 0.01),
    "cycle_low": (0.01, 0.02),
    "cycle_high": (0.02, 0.04),
    "low": (0.04, 0.08),
    "baroreflex": (0.08, 0.15),
    "breath": BREATH_BAND_HZ,
}
#: The waves whose amplitude swings with the cycle of apneas.
WAVE_BANDS_HZ = {"baroreflex": (0.06, 0.15), "slow_breath": (0.17, 0.28), "fast_breath": (0.28, 0.5)}
SWING_BAND_HZ = (0.012, 0.055)
_FLOOR = 1e-3
Columns = Iterator[tuple[str, Array]]


def _log(values: Array) -> Array:
    return np.log(np.abs(values) + _FLOOR)


def _band(values: Array, band_hz: tuple[float, float]) -> Array:
    return maths.analytic_band(Signal(values, RATE_HZ), *band_hz)


def _blur(values: Array, sigma_s: float) -> Array:
    return maths.blurred(values, sigma_s * RATE_HZ)


def _frequency_hz(wave: Array) -> Array:
    return np.angle(wave * np.conj(np.roll(wave, 1))) * RATE_HZ / (2 * np.pi)


def _night_quantile(values: Array, level: float) -> float:
    valid = values[np.isfinite(values)]
    return float(np.quantile(valid, level)) if len(valid) else np.nan


@dataclass(frozen=True, eq=False)
class _Rhythm:
    log_interval: Array
    #: Its change from one beat to the next.
    step: Array
    windows: Windows

    def cut(self, values: Array, minutes: float | None = None, delay_s: float = 0.0) -> Array:
        return self.windows.cut(Signal(values, RATE_HZ), minutes and 60 * minutes, delay_s)

    @cached_property
    def cycle_wave(self) -> Array:
        return _band(self.log_interval, CYCLE_BAND_HZ)

    @cached_property
    def of_cycles(self) -> dict[str, Array]:
        """The columns of which a night takes medians."""
        return dict([*self.shape(), *self.cycle(), *self.spectrum(), *self.breathing()])

    def variability(self) -> Columns:
        rows, long = self.cut(self.log_interval), self.cut(self.log_interval, 5)
        deviation = maths.spread(rows) + _FLOOR
        yield "log_spread", _log(deviation)
        yield "rmssd_ratio", np.sqrt(maths.mean(self.cut(self.step) ** 2)) / deviation
        yield "skew", maths.skew(rows)
        yield "skew_5min", maths.skew(long)
        for lag_s in (2, 5):
            yield (
                f"autocorrelation_{lag_s}s",
                maths.correlation(rows, self.cut(self.log_interval, None, lag_s)),
            )
        yield "rate_change", maths.mean(self.cut(self.log_interval, 20)) - maths.mean(rows)
        drift = maths.spread(self.cut(_blur(self.log_interval, 30), 5))
        yield "drift_5min_fraction", drift / (maths.spread(long) + _FLOOR)

    def shape(self) -> Columns:
        trend = _blur(self.log_interval, 2.5)
        slope = np.diff(trend, prepend=np.nan) * RATE_HZ
        slopes, long_slopes = self.cut(slope), self.cut(slope, 5)
        yield "log_quickening", _log(10 * maths.quantile(slopes, 0.02))
        yield "log_slowing", _log(10 * maths.quantile(slopes, 0.98))
        yield "slope_skew", maths.skew(slopes)
        yield "slope_skew_5min", maths.skew(long_slopes)
        yield "log_slope_kurtosis_5min", _log(maths.kurtosis(long_slopes))
        yield (
            "trend_fraction",
            maths.spread(self.cut(trend)) / (maths.spread(self.cut(self.log_interval)) + _FLOOR),
        )
        yield "autocorrelation_20s", maths.correlation(self.cut(trend, None, -10), self.cut(trend, None, 10))
        yield "rate_above_rest", _night_quantile(trend, 0.9) - maths.quantile(self.cut(trend), 0.9)
        usual = _log(maths.spread(self.cut(trend, 20)))
        for name, delay_s in (("before", -45), ("early", -15), ("late", 15), ("after", 45)):
            part = self.cut(trend, 2 / 3, delay_s)
            yield f"surge_{name}", _log(maths.quantile(np.fmax.accumulate(part, axis=1) - part, 1)) - usual

    def cycle(self) -> Columns:
        cycle = self.cycle_wave
        size, log_size, hz = np.abs(cycle), _log(cycle), _frequency_hz(cycle)
        amplitude, long = maths.mean(self.cut(size)), self.cut(size, 5)
        yield "log_cycle_amplitude", _log(amplitude)
        yield "cycle_fraction", amplitude / (maths.spread(self.cut(self.log_interval)) + _FLOOR)
        yield "cycle_hz", maths.mean(self.cut(hz))
        yield "cycle_spread_5min_hz", maths.spread(self.cut(hz, 5))
        yield "cycle_unevenness_5min", maths.spread(long) / (maths.mean(long) + _FLOOR)
        yield "cycle_floor_3min", maths.quantile(self.cut(log_size, 3), 0.1) - _night_quantile(log_size, 0.5)
        yield (
            "cycle_shortfall_5min",
            maths.quantile(self.cut(log_size, 5), 1) - maths.mean(self.cut(log_size)),
        )

    def spectrum(self) -> Columns:
        hz, power = maths.spectrum(self.cut(self.log_interval, 5), RATE_HZ)
        total = power.sum(axis=1) + _FLOOR**2
        for name, band in POWER_BANDS_HZ.items():
            yield f"log_{name}_5min_share", _log(maths.within(hz, power, *band).sum(axis=1) / total)
        yield "cycle_peak_5min_fraction", maths.within(hz, power, *CYCLE_BAND_HZ).max(axis=1) / total
        breath = maths.within(hz, power, *BREATH_BAND_HZ)
        shares = breath / (breath.sum(axis=1, keepdims=True) + _FLOOR**4)
        yield "breath_entropy_5min", -(shares * np.log(shares + _FLOOR**4)).sum(axis=1)

    def breathing(self) -> Columns:
        breath = _band(self.log_interval, BREATH_BAND_HZ)
        depth = _log(_blur(np.abs(breath), 1.5))
        swing = _band(depth, CYCLE_BAND_HZ)
        yield "breath_spread", maths.spread(self.cut(depth))
        yield "breath_dip", maths.quantile(self.cut(depth, 5), 0.75) - maths.quantile(self.cut(depth), 0.1)
        yield "breath_swing", maths.mean(self.cut(np.abs(swing)))
        yield "breath_spread_hz", maths.spread(self.cut(_frequency_hz(breath)))
        cyclic = maths.spread(self.cut(swing.real, 5))
        yield "swing_5min_fraction", cyclic / (maths.spread(self.cut(depth, 5)) + _FLOOR)
        cycle = self.cut(self.cycle_wave.real, 5)
        for name, lag_s in (("lead", -10), ("now", 0), ("lag", 10)):
            yield f"coupling_{name}_5min", maths.correlation(cycle, self.cut(swing.real, 5, lag_s))

    def waves(self) -> Columns:
        cycle = _band(self.log_interval, SWING_BAND_HZ)
        deviation = _log(maths.spread(self.cut(self.log_interval)))
        for name, band in WAVE_BANDS_HZ.items():
            depth = _log(_blur(np.abs(_band(self.log_interval, band)), 1.5))
            swing = _band(depth, SWING_BAND_HZ)
            powers = [maths.mean(self.cut(np.abs(wave) ** 2, 3)) for wave in (swing, cycle)]
            product, scale = swing * np.conj(cycle), np.sqrt(powers[0] * powers[1]) + _FLOOR**2
            yield f"{name}_in_phase_3min", maths.mean(self.cut(product.real, 3)) / scale
            yield f"{name}_quadrature_3min", maths.mean(self.cut(product.imag, 3)) / scale
            yield f"{name}_swing", maths.mean(self.cut(np.abs(swing)))
            yield f"log_{name}_ratio", maths.mean(self.cut(depth)) - deviation


#: A night's own columns are medians over its minutes, which are usually its windows too.
_RHYTHMS: WeakKeyDictionary[Night, _Rhythm] = WeakKeyDictionary()


def _rhythm(night: Night, windows: Windows) -> _Rhythm:
    known = _RHYTHMS[night].windows if night in _RHYTHMS else None
    if (
        known is None
        or known.length_s != windows.length_s
        or not np.array_equal(known.onset_s, windows.onset_s)
    ):
        _RHYTHMS[night] = _Rhythm(*log_intervals(night), windows)
    return _RHYTHMS[night]


_NIGHT_MEDIANS = (
    *(
        "log_cycle_amplitude",
        "cycle_fraction",
        "cycle_hz",
        "cycle_unevenness_5min",
        "cycle_peak_5min_fraction",
    ),
    *("log_cycle_low_5min_share", "log_cycle_high_5min_share", "slope_skew_5min", "autocorrelation_20s"),
    *("breath_swing", "breath_entropy_5min", "swing_5min_fraction", "coupling_now_5min"),
)
_WINDOW_COLUMNS = {
    "log_spread": Column(
        "ln", "Standard deviation of the log beat interval, which all columns here describe"
    ),
    "rmssd_ratio": Column("ratio", "RMS of the beat-to-beat change, over the deviation. Missing for a pulse"),
    "skew": Column("none", "Skew"),
    "skew_5min": Column("none", "Skew of the surrounding 5 min"),
    "autocorrelation_2s": Column("−1 to 1", "Correlation with itself 2 s later"),
    "autocorrelation_5s": Column("−1 to 1", "Correlation with itself 5 s later"),
    "rate_change": Column("ln", "How much faster the heart is than in the surrounding 20 min"),
    "drift_5min_fraction": Column("ratio", "Deviation after a 30 s blur, over the whole deviation"),
    "log_quickening": Column(
        "ln", "Fall per 10 s of the trend (a 2.5 s blur), at its slope's 2nd percentile"
    ),
    "log_slowing": Column("ln", "Rise per 10 s of the trend, at its slope's 98th percentile"),
    "slope_skew": Column(
        "none", "Skew of the trend's slope: negative for slow slowing and sudden quickening"
    ),
    "slope_skew_5min": Column("none", "The same over 5 min"),
    "log_slope_kurtosis_5min": Column("ln", "Kurtosis of the trend's slope over 5 min"),
    "trend_fraction": Column("ratio", "The trend's deviation over the whole deviation"),
    "autocorrelation_20s": Column("−1 to 1", "The trend's correlation with itself 20 s later"),
    "rate_above_rest": Column("ln", "The trend's 90th percentile in the night, less that in the window"),
    **{
        f"surge_{name}": Column(
            "ln", f"Largest quickening in the 40 s around {where}, over 20 min's deviation"
        )
        for name, where in (
            ("before", "45 s before the centre"),
            ("early", "15 s before the centre"),
            ("late", "15 s after the centre"),
            ("after", "45 s after the centre"),
        )
    },
    "log_cycle_amplitude": Column("ln", "Mean amplitude of the cycle, the wave at 0.01–0.04 Hz"),
    "cycle_fraction": Column("ratio", "That amplitude over the deviation"),
    "cycle_hz": Column("Hz", "Mean frequency of the cycle"),
    "cycle_spread_5min_hz": Column("Hz", "Deviation of that frequency over 5 min"),
    "cycle_unevenness_5min": Column("ratio", "Deviation of the cycle's amplitude over its mean, in 5 min"),
    "cycle_floor_3min": Column("ln", "The amplitude's 10th percentile in 3 min, over the night's median"),
    "cycle_shortfall_5min": Column("ln", "The largest amplitude in 5 min, over the window's"),
    **{
        f"log_{name}_5min_share": Column("ln", f"Share of 5 min's variance at {low}–{high} Hz")
        for name, (low, high) in POWER_BANDS_HZ.items()
    },
    "cycle_peak_5min_fraction": Column("0–1", "Share of 5 min's variance in the cycle's strongest bin"),
    "breath_entropy_5min": Column(
        "nats", "Entropy of the spectrum at 0.15–0.45 Hz: low if breathing is even"
    ),
    "breath_spread": Column("ln", "Deviation of the depth, the log amplitude at 0.15–0.45 Hz"),
    "breath_dip": Column("ln", "The depth's 75th percentile in 5 min, less its 10th in the window"),
    "breath_swing": Column("ln", "Mean amplitude of the swing, the depth's own wave at 0.01–0.04 Hz"),
    "breath_spread_hz": Column("Hz", "Deviation of the breathing wave's frequency"),
    "swing_5min_fraction": Column("ratio", "The swing's deviation over the depth's, in 5 min"),
    "coupling_lead_5min": Column("−1 to 1", "Correlation of the cycle with the swing 10 s earlier"),
    "coupling_now_5min": Column("−1 to 1", "Correlation of the cycle with the swing"),
    "coupling_lag_5min": Column("−1 to 1", "Correlation of the cycle with the swing 10 s later"),
    **{
        name.format(wave): Column(unit, f"For the wave at {low}–{high} Hz: {meaning}")
        for wave, (low, high) in WAVE_BANDS_HZ.items()
        for name, unit, meaning in (
            ("{}_in_phase_3min", "−1 to 1", "the real part of its swing's coherence with the cycle"),
            ("{}_quadrature_3min", "−1 to 1", "the imaginary part of that coherence"),
            ("{}_swing", "ln", "the mean amplitude of its swing at 0.012–0.055 Hz"),
            ("log_{}_ratio", "ln", "its amplitude over the deviation"),
        )
    },
}


@window_features("heart", sensors=[("beats", "pulse")], columns=_WINDOW_COLUMNS)
def per_window(night: Night, windows: Windows) -> dict[str, Array]:
    rhythm = _rhythm(night, windows)
    return dict(rhythm.variability()) | rhythm.of_cycles | dict(rhythm.waves())


_NIGHT_COLUMNS = {
    "rate_bpm": Column("bpm", "Median heart rate"),
    "rmssd_ms": Column("ms", "Median over the minutes of the RMS beat-to-beat change. Missing for a pulse"),
    "spread_ms": Column("ms", "Median over the minutes of the beat interval's standard deviation"),
} | {
    f"median_{name}": Column(_WINDOW_COLUMNS[name].unit, f"Median over the minutes of `heart.{name}`")
    for name in _NIGHT_MEDIANS
}


@night_features("heart", sensors=[("beats", "pulse")], columns=_NIGHT_COLUMNS)
def per_night(night: Night) -> dict[str, float]:
    rhythm = _rhythm(night, Windows.over(*night.span_s, 60, 60))
    minutes, step, interval_ms = rhythm.of_cycles, rhythm.step, 1000 * np.exp(rhythm.log_interval)
    return {
        "rate_bpm": _night_quantile(60_000 / interval_ms, 0.5),
        "rmssd_ms": _night_quantile(np.sqrt(maths.mean(rhythm.cut(interval_ms * step) ** 2)), 0.5),
        "spread_ms": _night_quantile(maths.spread(rhythm.cut(interval_ms)), 0.5),
    } | {f"median_{name}": _night_quantile(minutes[name], 0.5) for name in _NIGHT_MEDIANS}


_TRACES = {
    "slowing": Column(
        "asinh",
        "The log beat interval after a 2 s blur, less its median of 2 min, in units of its usual deviation",
        (*lags(-42, -18, 6), *lags(-15, 30), 36, 42, 48, 60),
    ),
    "swing": Column("ln", "The usual deviation: the mean absolute one of about 5 min, plus 0.005"),
    "breath": Column("ln", "Amplitude at 0.15–0.45 Hz, over its median of 2 min", lags(-18, 24, 6)),
    "surge_fall": Column("asinh", "Quickening to the next peak of the rate within 80 s, in deviations"),
    "surge_rise": Column("asinh", "Slowing in the 30 s after that peak. Both are 0 if there is none"),
    "surge_wait": Column("80 s", "Time to that peak, up to 1"),
    "surge_since": Column("80 s", "Time since the peak before it, up to 1"),
}


@moment_features("heart", sensors=[("beats", "pulse")], columns=_TRACES)
def per_moment(night: Night, moments: Windows) -> dict[str, Array]:
    def each_second(values: Array) -> Array:
        return Signal(values, RATE_HZ).per_second(night.duration_s).values

    log_interval = log_intervals(night)[0]
    trend = each_second(_blur(log_interval, 2))
    slowing = trend - nearby(trend, 121, 0.5, "around")
    # Hearts differ in how much they vary. The floor keeps a fixed rate's rounding from being blown up.
    swing = maths.blurred(np.abs(slowing), 120) + 5 * _FLOOR
    breath = _log(each_second(_blur(np.abs(_band(log_interval, BREATH_BAND_HZ)), 1.5)))
    surge = coming_trough(slowing / swing, 2, 0, 80)
    traces = {
        "slowing": squashed(slowing / swing, 1),
        "swing": np.log(swing),
        "breath": (breath - nearby(breath, 121, 0.5, "around")).clip(-2, 2),
        "surge_fall": squashed(surge["fall"], 1),
        "surge_rise": squashed(surge["rise"], 1),
        "surge_wait": surge["wait"],
        "surge_since": surge["since"],
    }
    return by_moment(traces, 0.0, moments)
