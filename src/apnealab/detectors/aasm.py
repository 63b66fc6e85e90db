"""Apneas and hypopneas in a home sleep test, after the AASM's rules for adults (Berry and others, 2012).

``breaths`` has the published thresholds. The constants here settle what the rules leave to the scorer's eye.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from apnealab.core.recording import Array, Events, Signal, runs
from apnealab.detectors import breaths
from apnealab.detectors.breaths import BELTS, FLOWS, PAUSED, RATE_HZ, REDUCED, Breathing, falls_of
from apnealab.detectors.desaturations import ROUNDING_PERCENT, without_spikes
from apnealab.detectors.detection import Detection, Unavailable, merged, touched
from apnealab.detectors.effort import subtypes
from apnealab.settings.methods import AasmSettings

#: Blood takes 10 to 40 s to reach the finger, so an event's fall in SpO2 is sought until this long after its
#: end.
OXYGEN_LAG_S = 45
#: If another event follows, the search stops this long after that one's onset, when SpO2 begins to show it.
_NEXT_OXYGEN_S = 25
#: A hypopnea's desaturation still shows around a shorter dropout of the oximeter.
_BRIDGED_S = 15
#: Hypopneas are counted if the oximeter covers this share of the airflow's time.
_LEAST_OXYGEN_SHARE = 0.5
#: Nobody stops breathing for this long and keeps their oxygen, so the air went past the sensor.
_LONGEST_WITHOUT_DESATURATION_S = 60
#: Breathing that lasts for half of the baseline's 2 min has become the stable breathing that the rules ask
#: for.
_STABLE_S = 60
#: An oximeter wanders by less than this.
_STEADY_PERCENT = 2
#: Less lost time than this draws no warning.
_REPORTED_S = 120

_BELT_SUM = "belts"
_TITLES = {
    "nasal_pressure": "nasal pressure",
    "airflow": "airflow",
    "thorax": "the thorax belt",
    "abdomen": "the abdomen belt",
    _BELT_SUM: "the belts' sum",
}


@dataclass(frozen=True, eq=False)
class HomeTest(Detection):
    """The events, with how they were found."""

    #: Which sensor served for what, as a sentence.
    sensors: str = ""
    #: Why these events do not add up to an AHI, if they do not.
    incomplete: str | None = None
    from_belts: bool = False
    warnings: tuple[str, ...] = ()


def score(
    signals: Mapping[str, Signal], spo2: Signal | None, span_s: tuple[float, float], settings: AasmSettings
) -> HomeTest:
    """``spo2`` has a value a second, and is None where it cannot show desaturations."""
    channels = breaths.breathing_channels(signals)
    flows = {name: channels[name] for name in FLOWS if name in channels} or _belt_sum(channels)
    if not flows:
        raise Unavailable(
            "The airflow shows no breathing: it is flat, noise, under a minute long or sampled below 2 Hz."
            if set(FLOWS) & set(signals)
            else "There is no airflow."
        )
    # Nasal pressure shows a partial fall best, and a thermistor also feels breathing by mouth.
    for_hypopneas, for_apneas = list(flows), list(flows)[::-1]
    depth, flow = (_first_known([flows[n] for n in names], span_s) for names in (for_hypopneas, for_apneas))
    pauses = falls_of(flow, PAUSED)
    falls = merged(Events.joined([_reductions(depth, pauses), pauses]), 0.0)
    is_apnea = pauses.seconds_within(falls.onset_s, falls.end_s) > 0

    seconds = Signal(np.where(np.isfinite(flow.values[::RATE_HZ]), 1.0, np.nan), 1.0, flow.start_s)
    with_oxygen = _with_oxygen(seconds, spo2)
    counts_hypopneas = with_oxygen.sum() >= max(_LEAST_OXYGEN_SHARE * seconds.valid_s, 1)
    desaturation = _desaturations(falls, spo2) if spo2 else np.full(len(falls), np.nan)
    desaturates = desaturation >= settings.desaturation_percent - ROUNDING_PERCENT

    doubtful = _not_breathing_events(falls, pauses, desaturation, flow)
    if spo2:
        doubtful |= _with_rising_oxygen(pauses, spo2).seconds_within(falls.onset_s, falls.end_s) > 0
    seconds.values[touched(seconds, falls.where(doubtful))] = np.nan
    warnings = _lost_airflow(seconds, span_s)
    if counts_hypopneas:
        warnings += _lost_oxygen(np.isfinite(seconds.values) & ~with_oxygen)
        seconds.values[~with_oxygen] = np.nan

    belts = [name for name in BELTS if name in channels]
    events = Events.of(
        falls.onset_s,
        falls.duration_s,
        np.where(is_apnea, "apnea", "hypopnea"),
        subtype=subtypes(falls, pauses, [channels[name] for name in belts]),
        fall_percent=np.where(is_apnea, _fall_percent(falls, flow), _fall_percent(falls, depth)),
        desaturation_percent=desaturation.round(1),
    )
    if not belts and set(BELTS) & set(signals):
        warnings.append("No belt shows breathing, so apneas are not told apart as obstructive or central.")
    uses = [f"Apneas from {_listed(for_apneas, ', or else ')}"]
    if counts_hypopneas:
        rule = f"a desaturation of {settings.desaturation_percent:g}%"
        uses.append(f"hypopneas from {_listed(for_hypopneas, ', or else ')}, with {rule}")
    if belts:
        uses.append(f"effort from {_listed(belts, ' and ')}")
    return HomeTest(
        events.where(~doubtful & (is_apnea | (desaturates & counts_hypopneas))),
        seconds,
        sensors="; ".join(uses) + ".",
        incomplete=_why_incomplete(flows, spo2, counts_hypopneas),
        from_belts=_BELT_SUM in flows,
        warnings=tuple(warnings),
    )


def _reductions(depth: Signal, pauses: Events) -> Events:
    """Breathing that stays shallow is a new level, as after a turn, and no part of an apnea in it."""
    falls = falls_of(depth, REDUCED)
    paused_s = pauses.seconds_within(falls.onset_s, falls.end_s)
    is_a_level = (falls.duration_s - paused_s >= _STABLE_S) & (falls.duration_s < breaths.LOST_S)
    return falls.where(~(is_a_level & (paused_s > 0)))


def _listed(names: Sequence[str], between: str) -> str:
    return between.join(_TITLES[name] for name in names)


def _why_incomplete(flows: Mapping[str, Breathing], spo2: Signal | None, has_oxygen: bool) -> str | None:
    if not has_oxygen:
        lack = "SpO2 for most of the night" if spo2 else "SpO2 that can show desaturations"
        return f"Without {lack}, only apneas can be counted: a hypopnea needs a desaturation."
    if _BELT_SUM in flows:
        return "No airflow shows breathing. The belts' sum stands in, and misses many obstructive events."
    return None


def _belt_sum(channels: Mapping[str, Breathing]) -> dict[str, Breathing]:
    """Belts are not calibrated, so each is scaled to its usual swing and turned to match the other."""
    if not set(BELTS) <= set(channels):
        return {}
    thorax, abdomen = (channels[name].wave for name in BELTS)
    waves = [thorax.values.real, abdomen.at(thorax.times_s + 0.5 / RATE_HZ).real]
    if not np.isfinite(product := waves[0] * waves[1]).any():
        return {}
    first, second = (wave / np.nanmedian(np.abs(wave)) for wave in waves)
    total = Signal(first + np.sign(np.nanmedian(product)) * second, RATE_HZ, thorax.start_s)
    return {_BELT_SUM: found} if (found := breaths.breathing_of(total)) else {}


def _first_known(flows: Sequence[Breathing], span_s: tuple[float, float]) -> Signal:
    """At each moment, the amplitude of the first sensor that is on."""
    times_s = span_s[0] + (np.arange(int((span_s[1] - span_s[0]) * RATE_HZ)) + 0.5) / RATE_HZ
    values = np.full(len(times_s), np.nan)
    for flow in flows:
        values = np.where(np.isnan(values), flow.amplitude.at(times_s), values)
    return Signal(values, RATE_HZ, span_s[0])


def _with_oxygen(seconds: Signal, spo2: Signal | None) -> Array:
    """Which seconds have both airflow and SpO2."""
    if spo2 is None:
        return np.zeros(len(seconds.values), bool)
    dropouts = runs(np.isnan(spo2.at(seconds.times_s + 0.5)), 1.0, seconds.start_s)
    return np.isfinite(seconds.values) & ~touched(seconds, dropouts.lasting_at_least(_BRIDGED_S))


def _desaturations(falls: Events, spo2: Signal) -> Array:
    """The deepest fall of SpO2 that each event can have caused, or NaN where there is no reading."""
    steady = Signal(without_spikes(spo2.values), 1.0, spo2.start_s)
    depths = np.full(len(falls), np.nan)
    until_s = np.minimum(falls.end_s + OXYGEN_LAG_S, np.append(falls.onset_s[1:], np.inf) + _NEXT_OXYGEN_S)
    for place, span_s in enumerate(zip(falls.onset_s, until_s, strict=True)):
        values = steady.between(*span_s).values
        if np.isfinite(values).any():
            depths[place] = np.nanmax(np.fmax.accumulate(values) - values)
    return depths


def _not_breathing_events(falls: Events, pauses: Events, desaturation: Array, flow: Signal) -> Array:
    """The falls that are the sensor's: it has slipped, or the sleeper breathes by mouth."""
    long_pauses = pauses.lasting_at_least(_LONGEST_WITHOUT_DESATURATION_S)
    keeps_oxygen = (long_pauses.seconds_within(falls.onset_s, falls.end_s) > 0) & (
        desaturation < _STEADY_PERCENT
    )
    # A fall whose end was not seen may be the moment at which the sensor came off.
    unended = np.isnan(flow.at(falls.end_s + 1))
    return keeps_oxygen | unended | (falls.duration_s >= breaths.LOST_S)


def _with_rising_oxygen(pauses: Events, spo2: Signal) -> Events:
    """The pauses in which SpO2 recovers later than the breaths before them can explain: air got in unseen."""
    late = (
        spo2.between(onset_s + OXYGEN_LAG_S, end_s).values
        for onset_s, end_s in zip(pauses.onset_s, pauses.end_s, strict=True)
    )
    rises = [np.nan_to_num(values - np.fmin.accumulate(values)).max(initial=0) for values in late]
    return pauses.where(np.array(rises) > _STEADY_PERCENT)


def _fall_percent(falls: Events, amplitude: Signal) -> Array:
    """How far the swing is below its baseline in the event's shallowest 10 s."""
    inner = round((breaths.SHORTEST_S - breaths.SWING_S) * RATE_HZ)
    spans = zip(falls.onset_s, falls.end_s, strict=True)
    left = [np.sort(amplitude.between(*span).values)[:inner].max(initial=0) for span in spans]
    return (100 * (1 - np.array(left))).round()


def _lost_airflow(seconds: Signal, span_s: tuple[float, float]) -> list[str]:
    lost = runs(np.isnan(seconds.values), 1.0).lasting_at_least(_LONGEST_WITHOUT_DESATURATION_S)
    # The first minute has no baseline yet, which is no fault of the sensor.
    lost_s = lost.where((lost.onset_s > 0) | (lost.duration_s >= _REPORTED_S)).duration_s.sum()
    if lost_s < _REPORTED_S:
        return []
    return [
        f"The airflow shows no breathing for {lost_s / 60:.0f} min "
        f"({lost_s / (span_s[1] - span_s[0]):.0%} of "
        "the night), as when the cannula is off or the sleeper breathes by mouth. That time is left out of "
        "the count."
    ]


def _lost_oxygen(seconds: Array) -> list[str]:
    if (lost_s := seconds.sum()) < _REPORTED_S:
        return []
    return [f"SpO2 is missing for {lost_s / 60:.0f} min with airflow. That time is left out of the count."]
