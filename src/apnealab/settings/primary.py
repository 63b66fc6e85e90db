"""A study's main question, which is declared in advance and tested alone."""

from typing import Any, Self

from pydantic import model_validator

from apnealab.settings.base import Section
from apnealab.settings.learning import PRETRAINED
from apnealab.settings.targets import SOURCES


class Primary(Section):
    """Without ``features`` or ``model``, the answer is the best of the runs that fit the rest."""

    experiment: str
    features: str | None = None
    model: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _may_be_a_name(cls, given: Any) -> Any:
        return {"experiment": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _names_a_model(self) -> Self:
        if self.trained == "baseline":
            raise ValueError("the baseline is what the answer is tested against. Name another model.")
        if self.model != self.trained and not self.source:
            raise ValueError(f'after its dot, "{self.model}" must end in {" or ".join(SOURCES)}.')
        return self

    @property
    def trained(self) -> str | None:
        """The ``svm`` of ``svm.windows``."""
        return self.model and self.model.partition(".")[0]

    @property
    def source(self) -> str | None:
        """The experiment whose AHI a model such as ``svm.windows`` answers with."""
        return SOURCES.get((self.model or "").partition(".")[2])

    @property
    def is_pretrained(self) -> bool:
        """Its night runs are named ``pretrained.windows`` beside an ``apnea`` run, else ``pretrained``."""
        return self.model in (PRETRAINED, f"{PRETRAINED}.windows")

    @property
    def words(self) -> str:
        model = self.model or "the best model"
        return f"{self.experiment}, by {model} on {self.features or 'the best feature set'}"
