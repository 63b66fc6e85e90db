"""What an experiment predicts: the built-in targets, and those of the user's own."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, model_validator

from apnealab.settings.base import Names, Section

WINDOW_EXPERIMENTS = ("apnea", "sound")
NIGHT_EXPERIMENTS = ("ahi5", "ahi10", "ahi15", "ahi30", "severity", "ahi")
EVENTS = "events"
EXPERIMENTS = (*WINDOW_EXPERIMENTS, EVENTS, *NIGHT_EXPERIMENTS)
#: Under ``experiments``, it stands for the few that most studies want.
USUAL = "usual"
#: By the word that ends the name of a run such as ``svm.windows``: the experiment that it comes from. A
#: user's model cannot have a dot in its name.
SOURCES = {"windows": "apnea", "events": EVENTS}
KINDS = ("apnea", "hypopnea", "snore", "desaturation", "arousal")
SUBTYPES = ("obstructive", "central", "mixed")


def cut_off(experiment: str) -> float | None:
    """The AHI in a name such as ``ahi15`` or ``ahi7.5``."""
    found = re.fullmatch(r"ahi([1-9]\d*(\.\d+)?)", experiment)
    return float(found[1]) if found else None


def kind_and_subtype(choice: str) -> tuple[str | None, str | None]:
    """Of a choice of events such as ``apnea``, ``central`` or ``central apnea``."""
    words = re.split(r"[\s/_.:-]+", choice.strip().lower())
    kinds, subtypes = ([word for word in words if word in known] for known in (KINDS, SUBTYPES))
    if len(kinds) > 1 or len(subtypes) > 1 or len(kinds) + len(subtypes) != len(words):
        raise ValueError(
            f'"{choice}" is no choice of events. Write a kind ({", ".join(KINDS)}), a subtype '
            f'({", ".join(SUBTYPES)}), or both, as in "central apnea".'
        )
    return next(iter(kinds), None), next(iter(subtypes), None)


def _checked(choices: tuple[str, ...]) -> tuple[str, ...]:
    for choice in choices:
        kind_and_subtype(choice)
    return choices


Choices = Annotated[Names, AfterValidator(_checked)]


class Target(Section):
    """A target of the user's own. ``docs/how-to/extending.md`` explains each key."""

    column: str | None = None
    type: Literal["classes", "number"] | None = None
    level: Literal["night", "window"] | None = None
    ahi: PositiveFloat | None = None
    events: Annotated[Choices, Field(min_length=1)] | None = None
    classes: Annotated[dict[str, Choices], Field(min_length=2)] | None = None

    @model_validator(mode="after")
    def _is_one_thing(self) -> Self:
        if sum(given is not None for given in (self.column, self.ahi, self.events, self.classes)) != 1:
            raise ValueError("a target takes exactly one of column, ahi, events and classes.")
        if not self.column and (self.type or self.level):
            raise ValueError("type and level belong to a target that is a column.")
        return self

    @property
    def per_window(self) -> bool:
        return bool(self.events or self.classes) or self.level == "window"

    @property
    def question(self) -> str | None:
        if self.column:
            return f'What is "{self.column}" for this {self.level or "night"}?'
        if self.classes:
            return f"Is this window {' or '.join(self.classes)}?"
        return f"Does this window hold an event that is {' or '.join(self.events)}?" if self.events else None


def is_about_the_ahi(experiment: str, target: Target | None) -> bool:
    return bool(target.ahi) if target else experiment in ("ahi", "severity") or bool(cut_off(experiment))
