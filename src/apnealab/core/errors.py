"""The one exception that users are meant to see, and how long a warning may be."""

from collections.abc import Sequence

#: In characters: four lines of a terminal.
LONGEST_WARNING = 400


class InputError(ValueError):
    """A fault in a file, sheet or setting. The message says where it is, what it is and what to do."""


class PluginError(InputError):
    """A fault in a user's own code. It is no fault of the recording, so it is never a reason to skip one."""


def brief(warning: str) -> str:
    """Its start names the file and its end says what to do, so one that is too long loses its middle."""
    if len(warning) <= LONGEST_WARNING:
        return warning
    end = LONGEST_WARNING // 3
    return f"{warning[: LONGEST_WARNING - end - 5]} ... {warning[-end:]}"


def listed(names: Sequence[str], room: int = LONGEST_WARNING // 2) -> str:
    """As many of the first names as fit, and the number of the others."""
    shown = 1
    while shown < len(names) and len(", ".join(names[: shown + 1])) <= room:
        shown += 1
    return ", ".join(names[:shown]) + (f" and {len(names) - shown:,} more" if len(names) > shown else "")
