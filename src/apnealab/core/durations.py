"""Lengths of time in words."""

import math


def duration(seconds: float | None) -> str:
    """``45 s``, ``19 min`` or ``7 h 05 min``."""
    if seconds is None or not math.isfinite(seconds):
        return "–"
    if seconds < 180:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"
