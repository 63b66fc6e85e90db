"""The caveats that go wherever a score goes."""

from collections.abc import Mapping
from typing import Any

#: What every figure and table says if the study or run has that key set.
MARKS = {
    "simulated": "SIMULATED DATA: not evidence of accuracy",
    "automatic_reference": "AUTOMATIC REFERENCE: agreement with the detector aasm",
}


def marks_of(about: Mapping[str, Any]) -> dict[str, str]:
    return {key: words for key, words in MARKS.items() if about.get(key)}
