"""Everything that decides a recording's features. A saved model carries a copy."""

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from apnealab.settings.base import Section
from apnealab.settings.methods import MethodSettings

#: Joins a column's name to the suffix of its context copy.
CONTEXT_MARK = "__"


class ContextSettings(Section):
    """What a window is told about the rest of its night."""

    groups: tuple[str, ...] = ("spo2", "breath")
    """The feature groups that get their neighbours' values and centred means."""
    neighbours: NonNegativeInt = 1
    """Copies of this many windows before and after."""
    mean_windows: tuple[PositiveInt, ...] = (5,)
    """A centred mean over each of these numbers of windows."""
    scaled_groups: tuple[str, ...] = ("spo2", "heart", "breath")
    """The feature groups that get a copy less the night's median, over the night's spread."""


class ExtractionSettings(Section):
    window_s: PositiveFloat = 60.0
    hop_s: PositiveFloat = 60.0
    methods: MethodSettings = MethodSettings()
    context: ContextSettings = ContextSettings()
