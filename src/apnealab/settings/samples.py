"""The raw samples that an estimator asks for."""

import re
from typing import Annotated, Self

from pydantic import Field

from apnealab.settings.base import Names, Section

_NAME = re.compile(r"samples-([\w+]+)-(\d+(?:_\d+)?)hz")


class Samples(Section):
    channels: Annotated[Names, Field(min_length=1)]
    rate_hz: Annotated[float, Field(ge=0.01, le=256)]

    @property
    def name(self) -> str:
        """Of their feature group and feature set. It says all, so a saved model's columns are enough."""
        return f"samples-{'+'.join(self.channels)}-{self.rate_hz:g}hz".replace(".", "_")

    @classmethod
    def named(cls, name: str) -> Self | None:
        """None for the name of any other group."""
        match = _NAME.fullmatch(name)
        return match and cls(channels=match[1].split("+"), rate_hz=float(match[2].replace("_", ".")))
