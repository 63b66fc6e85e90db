"""What a file says about when it began."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import Enum, auto
from itertools import pairwise
from zoneinfo import ZoneInfo

HOUR_S = 3600
DAY_S = 24 * HOUR_S
#: The date that stands in for none.
NO_DATE = datetime(1900, 1, 1)


class Basis(Enum):
    LOCAL = auto()
    """A local date and time."""
    TIME_OF_DAY = auto()
    """A local time with no date."""
    UTC = auto()
    """A time in UTC, in a study whose time zone is not set."""


@dataclass(frozen=True)
class ClockChange:
    """Daylight saving time began or ended during a file."""

    #: What the clock showed as it changed, before the change.
    at: datetime
    #: 3600 in spring, and -3600 in autumn.
    by_s: float


@dataclass(frozen=True)
class Clock:
    """The clock time of a file's time 0."""

    start: datetime
    basis: Basis = Basis.LOCAL
    #: The start with day and month exchanged, if the file allows both.
    swapped: datetime | None = None
    #: A change that the file's own times showed, and that has been taken out of them.
    change: ClockChange | None = None
    #: False if time 0 is merely the first scored event.
    marks_start: bool = True
    #: Where the time was found, if that is a file's name or creation time, which may be of a later copy.
    hint: str | None = None
    #: True for a creation time taken as the start, when nothing says that it is not the end.
    may_be_end: bool = False
    #: True if the file's later times were also read off a local clock, so that they jump where it did.
    follows_wall: bool = False
    #: True for the 00:00:00 that anonymising leaves in place of a start.
    is_blank: bool = False

    @classmethod
    def from_utc(cls, start: datetime, timezone: str | None, hint: str | None = None) -> Clock:
        if timezone is None:
            return cls(start, Basis.UTC, hint=hint)
        return cls(start.replace(tzinfo=UTC).astimezone(ZoneInfo(timezone)).replace(tzinfo=None), hint=hint)

    @property
    def known_start(self) -> datetime | None:
        return None if self.hint or self.basis is Basis.TIME_OF_DAY else self.start

    @property
    def doubt(self) -> str | None:
        """Why the start, taken alone, may be wrong."""
        if self.is_blank:
            return "starts at 00:00:00, which is taken as anonymised or as a count from the start."
        if self.swapped:
            return (
                f"may start on {self.start:%d %B} or on {self.swapped:%d %B}; the first is shown. "
                "Set date_order in params.yaml to decide."
            )
        if self.basis is Basis.UTC and not self.hint:
            return "is stamped in UTC. Set timezone in params.yaml to get local time."
        return None

    def __str__(self) -> str:
        return f"{self.start:%H:%M:%S}" if self.basis is Basis.TIME_OF_DAY else f"{self.start:%Y-%m-%d %X}"


def change_near(start: datetime, timezone: str | None) -> ClockChange | None:
    """The change of the clocks in the night around a local time, by the zone's rules."""
    if timezone is None or not 1970 < start.year < 2200:
        return None
    first = start.replace(minute=0, second=0, microsecond=0, tzinfo=ZoneInfo(timezone)).astimezone(UTC)
    shown = [
        (first + timedelta(minutes=30 * step)).astimezone(ZoneInfo(timezone)).replace(tzinfo=None)
        for step in range(-10, 35)
    ]
    for before, after in pairwise(shown):
        if by_s := (after - before).total_seconds() - 1800:
            return ClockChange(before + timedelta(minutes=30), by_s)
    return None


def spoken(seconds: float) -> str:
    """A length of time for a message."""
    if abs(seconds) < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if abs(seconds) < 2 * HOUR_S else f"{seconds / HOUR_S:.1f} h"
