"""Signals in, events out."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Detector:
    """A detector's entry in the table."""

    title: str
    #: It needs all of these. One that can choose among sensors lists none.
    sensors: tuple[str, ...]
    #: Its events stand for apneas and hypopneas, so they can be scored against the reference.
    comparable: bool = True
    #: It tells apneas from hypopneas. The other comparable detectors call every event an apnea.
    tells_kinds: bool = False


DETECTORS = {
    "aasm": Detector("Airflow, effort and SpO2, after the AASM's rules", (), tells_kinds=True),
    "desaturations": Detector("Desaturations of 3% or more", ("spo2",), comparable=False),
    "entropy_guided": Detector("Sample entropy, guided by SpO2", ("audio", "spo2"), tells_kinds=True),
    "entropy": Detector("Sample entropy, unguided", ("audio",), tells_kinds=True),
    "pauses": Detector("Pauses in the sound level", ("audio",)),
    "pauses_adaptive": Detector("Pauses, allowing for noise and gain control", ("audio",)),
    "recovery": Detector("Recovery breaths, by a ratio of log levels", ("audio",)),
    "recovery_db": Detector("Recovery breaths, by a rise in dB", ("audio",)),
    "oxygen_dips": Detector("Oxygen dips below the baseline", ("spo2",)),
    "effort_drops": Detector("Effort drops, fixed baseline", ("audio",)),
    "effort_drops_moving": Detector("Effort drops, moving baseline", ("audio",)),
    "combined": Detector("Effort drops that an oxygen dip confirms", ("audio", "spo2")),
}

_OF_A_PLUGIN = Detector("From a plugin", (), tells_kinds=True)


def described(name: str) -> Detector:
    """The entry of a built-in detector, or the one that stands for any user's."""
    return DETECTORS.get(name, _OF_A_PLUGIN)
