"""From a device's codes for body position to ours."""

from collections.abc import Mapping

import numpy as np

from apnealab.core.recording import MOTION_AXES, POSITIONS, POSTURE, Signal
from apnealab.io.readers.parsing.source import Source
from apnealab.io.readers.parsing.times.clock import spoken

#: Against its accelerometer, an ApneaLink's codes 0 to 7 go round the body in steps of 45°, and 8 and 9 have
#: the head raised. Nothing that we have shows which way round they go.
_APNEALINK_CODES: dict[float, str] = {
    0: "prone",
    **dict.fromkeys((1, 2, 3, 5, 6, 7), "side"),
    4: "supine",
    **dict.fromkeys((8, 9), "upright"),
}
#: A file's scaling can leave a code this far from its number.
_ROUNDING = 0.1
#: Less time than this under unlisted codes is the passage from one code to the next.
_REPORTED_SHARE = 0.01


def named_position(source: Source, signals: Mapping[str, Signal], is_apnealink: bool) -> dict[str, Signal]:
    """The signal ``POSTURE``, if the settings or the device say what the position is."""
    known = _APNEALINK_CODES if is_apnealink and "position" not in source.settings.signals else {}
    if "position" in signals and (codes := source.settings.position_codes or known):
        return {POSTURE: _decoded(source, signals["position"], codes)}
    if is_apnealink and all(name in signals and not _is_chosen(source, name) for name in MOTION_AXES):
        return {POSTURE: _from_apnealink_axes(*(signals[name] for name in MOTION_AXES))}
    return {}


def _is_chosen(source: Source, axis: str) -> bool:
    return bool(getattr(source.settings.channels, axis)) or axis in source.settings.signals


def _decoded(source: Source, channel: Signal, codes: Mapping[float, str]) -> Signal:
    named = np.full(len(channel.values), np.nan, np.float32)
    slack = min([_ROUNDING, *np.diff(sorted(codes)) / 4])
    for code, name in codes.items():
        named[np.abs(channel.values - code) <= slack] = POSITIONS.index(name)
    unlisted = channel.values[np.isfinite(channel.values) & np.isnan(named)]
    if len(unlisted) > _REPORTED_SHARE * len(named):
        values, counts = np.unique(unlisted.round(2), return_counts=True)
        commonest = ", ".join(f"{value + 0:g}" for value in values[np.argsort(-counts)[:8]])
        source.warn(
            f"has {spoken(len(unlisted) / channel.rate_hz)} of position codes with no known meaning "
            f"({commonest}). Give the device's codes in params.yaml under position_codes."
        )
    return Signal(named, channel.rate_hz, channel.start_s)


def _from_apnealink_axes(along: Signal, across: Signal, out: Signal) -> Signal:
    """Its x runs along the body and its y across it, which is the other way round from a phone."""
    x, y, z = (axis.shifted(-out.start_s).per_second(out.duration_s).values for axis in (along, across, out))
    flat = np.where(z > 0, POSITIONS.index("supine"), POSITIONS.index("prone"))
    choices = np.broadcast_arrays(POSITIONS.index("upright"), POSITIONS.index("side"), flat)
    codes = np.choose(np.argmax(np.abs([x, y, z]), axis=0), choices)
    return Signal(np.where(np.abs(x) + np.abs(y) + np.abs(z) > 0, codes, np.nan), 1.0, out.start_s)
