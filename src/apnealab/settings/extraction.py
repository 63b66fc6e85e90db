"""Everything that decides a recording's features and labels. A saved model carries a copy."""

from typing import Literal

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from apnealab.settings.base import Section
from apnealab.settings.methods import MethodSettings

#: Joins a column's name to the suffix of its context copy.
CONTEXT_MARK = "__"
#: Where a study's labels come from: the files and the sheet, or the detector of that name.
Reference = Literal["scoring", "aasm"]


class ContextSettings(Section):
    """What a window is told about the rest of its night."""

    groups: tuple[str, ...] = ("spo2", "breath")
    neighbours: NonNegativeInt = 1
    mean_windows: tuple[PositiveInt, ...] = (5,)
    scaled_groups: tuple[str, ...] = ("spo2", "heart", "breath")


class ExtractionSettings(Section):
    window_s: PositiveFloat = 60.0
    hop_s: PositiveFloat = 60.0
    methods: MethodSettings = MethodSettings()
    context: ContextSettings = ContextSettings()
    reference: Reference = "scoring"
    #: Never stored, so that a saved model cannot name code to run.
    plugins: tuple[str, ...] = Field(default=(), exclude=True)

    @property
    def automatic_reference(self) -> bool:
        return self.reference != "scoring"
