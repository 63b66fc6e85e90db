"""Body position from the best source that a night has, and what casts doubt on it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from apnealab.core.recording import MOTION_AXES, POSTURE, Array, Signal
from apnealab.detectors import movement
from apnealab.detectors.detection import in_blocks
from apnealab.detectors.movement import LEFT, RIGHT, SIDE, UPRIGHT
from apnealab.settings.methods import MotionSettings

#: Nobody spends this long head down, so an axis that points each way for this long runs across the body.
MIN_EACH_WAY_S = 300.0
#: Time upright is doubted from an hour, or from a third of a shorter night, but never below 10 min.
DOUBTED_UPRIGHT_S, DOUBTED_UPRIGHT_SHARE, LEAST_DOUBTED_S = 3600.0, 1 / 3, 600.0
#: A position channel that holds one code for a whole night this long may be unplugged.
STUCK_S = 7200.0

_SET_AXES = (
    "Name the axes in params.yaml under channels.accel_x (left to right), accel_y (feet to head) and accel_z"
)
_SET_CODES = "the position channel's codes in params.yaml under position_codes"


@dataclass(frozen=True, eq=False)
class Position:
    #: Places in ``POSITIONS``, and NaN where it is not known. None without a source.
    codes: Signal | None
    warnings: tuple[str, ...] = ()
    #: The time upright is too long to believe, and is no reason to leave anything out.
    upright_doubted: bool = False


def find_position(
    signals: Mapping[str, Signal], axes: list[Signal] | None, settings: MotionSettings
) -> Position:
    """A position channel whose codes are known, or else the accelerometer's ``axes``, if it is alive."""
    if (named := signals.get(POSTURE)) and named.valid_s:
        stuck = named.valid_s >= STUCK_S and np.nanmin(named.values) == np.nanmax(named.values)
        notes = ("The position never changes; the sensor may be dead.",) if stuck else ()
        return _checked(named, notes, f"The sensor may have been worn askew. If not, check {_SET_CODES}.")
    if axes is None:
        unread = named is None and "position" in signals
        return Position(None, (f"Body position is not known. Give {_SET_CODES}.",) if unread else ())
    size = max(1, round(settings.position_s * axes[0].rate_hz))
    x, y, z = (in_blocks(axis.values, size).mean(axis=1) for axis in axes)
    found = Signal(movement.position_codes(x, y, z), axes[0].rate_hz / size, axes[0].start_s)
    remedy = f"{_SET_AXES}, or give {_SET_CODES}." if "position" in signals else f"{_SET_AXES}."
    if not _y_runs_across(found, y):
        return _checked(found, (), f"The accelerometer's axes may not be a phone's. {remedy}")
    exchanged = movement.position_codes(y, x, z)
    note = (
        "The accelerometer's y axis points up for a long time and down for a long time, so it is taken to "
        f"run across the body, and left is not told from right. {remedy}"
    )
    sided = replace(found, values=np.where(np.isin(exchanged, (LEFT, RIGHT)), SIDE, exchanged))
    return _checked(sided, (note,), f"The accelerometer's z axis may not point out of the chest. {remedy}")


def accelerometer(signals: Mapping[str, Signal], settings: MotionSettings) -> list[Signal]:
    return [movement.at_rate(signals[name], settings.rate_hz) for name in MOTION_AXES]


def _y_runs_across(as_phone: Signal, y: Array) -> bool:
    upright = as_phone.values == UPRIGHT
    each_way_s = min(np.sum(upright & (y > 0)), np.sum(upright & (y < 0))) / as_phone.rate_hz
    return bool(
        each_way_s >= MIN_EACH_WAY_S and upright.sum() > np.isin(as_phone.values, (LEFT, RIGHT)).sum()
    )


def _checked(codes: Signal, notes: tuple[str, ...], cause: str) -> Position:
    upright_s = np.sum(codes.values == UPRIGHT) / codes.rate_hz
    if upright_s < np.clip(DOUBTED_UPRIGHT_SHARE * codes.valid_s, LEAST_DOUBTED_S, DOUBTED_UPRIGHT_S):
        return Position(codes, notes)
    doubt = (
        f"The sleeper reads as upright for {upright_s / 60:.0f} min ({upright_s / codes.valid_s:.0%} of the "
        f"time), so position is in doubt, and no time is left out for being upright. {cause}"
    )
    return Position(codes, (*notes, doubt), upright_doubted=True)
