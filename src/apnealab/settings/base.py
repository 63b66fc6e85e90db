"""What every section of the settings has in common."""

from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator


def suggestion(name: str, choices: list[str]) -> str:
    """A sentence that points from a misspelt name to the nearest valid one."""
    nearest = get_close_matches(name, choices, n=1, cutoff=0.5)
    return f'Did you mean "{nearest[0]}"?' if nearest else f"The choices are: {', '.join(choices)}."


class Section(BaseModel):
    """Immutable settings that refuse an unknown key."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f'unknown key "{key}". {suggestion(str(key), list(cls.model_fields))}')
        return given
