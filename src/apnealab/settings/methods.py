"""The constants of the detectors and feature groups."""

from apnealab.settings.base import Section


class MethodSettings(Section):
    """The ``methods`` section of ``params.yaml``."""
