"""A research workflow for sleep-apnea screening. The names in ``__all__`` are its public Python interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from apnealab import old_paths as old_paths
from apnealab.core.errors import InputError

if TYPE_CHECKING:
    from apnealab.extraction import extract
    from apnealab.features.group import audio_features, detector, night_features, window_features
    from apnealab.io.readers import read
    from apnealab.models.evaluation import evaluate
    from apnealab.screen_night import screen
    from apnealab.settings import load_settings
    from apnealab.tracking.loading import load_model

__version__ = "1.3.0"
__all__ = [
    "InputError",
    "audio_features",
    "detector",
    "evaluate",
    "extract",
    "load_model",
    "load_settings",
    "night_features",
    "read",
    "screen",
    "window_features",
]

_HOMES = {
    "audio_features": "features.group",
    "detector": "features.group",
    "night_features": "features.group",
    "window_features": "features.group",
    "evaluate": "models.evaluation",
    "extract": "extraction",
    "load_model": "tracking.loading",
    "load_settings": "settings",
    "read": "io.readers",
    "screen": "screen_night",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that the command line starts at once."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
