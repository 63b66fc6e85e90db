"""How files are read, where their content does not say."""

from apnealab.settings.base import Section


class ReadingSettings(Section):
    """These keys stand at the top level of ``params.yaml``."""

    mattress_rate_hz: float = 10.0
    """Lines a second in a mattress log, which has no timestamps."""
