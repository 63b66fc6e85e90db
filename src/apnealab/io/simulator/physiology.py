"""What happens in a simulated night, before any sensor sees it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from apnealab.core.recording import Array, Events, Signal, Stage, runs
from apnealab.io.simulator.sleeper import Sleeper

EPOCH_S = 30
CYCLE_S = 90 * 60
SUPINE, LEFT, RIGHT, PRONE, UPRIGHT = range(5)


@dataclass(frozen=True, eq=False)
class Breaths:
    """One value per breath. A flow and an effort of 1 are the sleeper's usual."""

    onset_s: Array
    flow: Array
    effort: Array
    snored: Array

    def at(self, times_s: Array) -> tuple[Array, Array]:
        """The breath under way at each time, and how much of it has passed."""
        count = np.interp(times_s, self.onset_s, np.arange(len(self.onset_s)))
        index = count.astype(int)
        return index, count - index

    def chest(self, times_s: Array) -> Array:
        index, phase = self.at(times_s)
        return self.effort[index] * np.sin(2 * np.pi * phase)


@dataclass(frozen=True, eq=False)
class Physiology:
    sleeper: Sleeper
    duration_s: int
    stages: Signal
    position: Signal
    movements: Events
    #: Apneas and hypopneas, with a ``subtype``.
    events: Events
    arousals: Events
    #: The fall of oxygen after each event, with ``depth_percent`` and the time to its nadir, ``fall_s``.
    dips: Events
    breaths: Breaths

    @property
    def sleep_onset_s(self) -> float:
        return float(self.stages.times_s[self.stages.values != Stage.WAKE][0])

    def scoring(self) -> Events:
        """What a sleep laboratory would mark."""
        breaths = self.breaths
        bouts = runs(breaths.snored[:-1], 1.0)
        onset_s, end_s = (breaths.onset_s[edge.astype(int)] for edge in (bouts.onset_s, bouts.end_s))
        dips = self.dips.where(self.dips.details["depth_percent"] >= 3)
        others = [Events.of(onset_s, end_s - onset_s, "snore"), dips, self.arousals]
        scored = Events.joined(
            [
                self.events,
                *(Events.of(part.onset_s, part.duration_s, part.kind, subtype="") for part in others),
            ]
        )
        return scored.where(scored.end_s <= self.duration_s)


def during(events: Events, times_s: Array) -> Array:
    return events.seconds_within(times_s, times_s + 1e-3) > 5e-4


def wander(times_s: Array, period_s: float, rng: Generator) -> Array:
    """A random drift of about unit size that takes ``period_s`` to change."""
    knots_s = np.arange(times_s[0] - period_s * rng.random(), times_s[-1] + period_s, period_s)
    return np.interp(times_s, knots_s, rng.normal(size=len(knots_s)))


def scatter(duration_s: float, per_hour: float, lasting_s: tuple[float, float], rng: Generator) -> Events:
    """Spans at random times."""
    count = rng.poisson(per_hour * duration_s / 3600)
    return Events.of(rng.uniform(0, duration_s, count), rng.uniform(*lasting_s, count), "other")


def draw_physiology(sleeper: Sleeper, duration_s: int, rng: Generator) -> Physiology:
    stages = _hypnogram(duration_s, rng)
    position = _positions(stages, duration_s, rng)
    events = _respiratory_events(sleeper, stages, position, rng)
    arousals = _arousals(events, stages, rng)
    turns_s = np.flatnonzero(np.diff(position.values)) + 1.0
    fidgets = scatter(duration_s, 60, (2, 6), rng)
    stirred = arousals.where(rng.random(len(arousals)) < 0.25)
    movements = Events.joined(
        [
            Events.of(turns_s - 3, rng.uniform(6, 10, len(turns_s)), "other"),
            Events.of(stirred.onset_s + 1, rng.uniform(1, 4, len(stirred)), "other"),
            fidgets.where(stages.at(fidgets.onset_s) == Stage.WAKE),
        ]
    )
    dips = _dips(sleeper, events, rng)
    breaths = _breaths(sleeper, stages, position, events, rng)
    return Physiology(sleeper, duration_s, stages, position, movements, events, arousals, dips, breaths)


def _hypnogram(duration_s: int, rng: Generator) -> Signal:
    """Cycles in which deep sleep shrinks and REM grows. A short night is one squeezed cycle."""
    epochs = math.ceil(duration_s / EPOCH_S)
    stages = [Stage.WAKE] * min(50, max(1, round(epochs * rng.uniform(0.03, 0.06))))
    while len(stages) < epochs:
        late = len(stages) / epochs
        cycle = min(CYCLE_S / EPOCH_S * rng.uniform(0.85, 1.15), epochs)
        shares = [
            (Stage.N1, 0.07),
            (Stage.N2, 0.28),
            (Stage.N3, 0.3 * (1 - late) ** 2),
            (Stage.N2, 0.15 + 0.1 * late),
            (Stage.REM, 0.13 + 0.17 * late),
            (Stage.WAKE, 0.035),
        ]
        for stage, share in shares:
            stages += [stage] * round(cycle * share * rng.uniform(0.7, 1.3))
    return Signal(np.array(stages[:epochs], dtype=float), 1 / EPOCH_S)


def _positions(stages: Signal, duration_s: int, rng: Generator) -> Signal:
    """The sleeper sits, lies down, turns now and then, and sits up in any long waking."""
    position = np.empty(duration_s)
    second = 0
    while second < duration_s:
        position[second:] = rng.choice([SUPINE, LEFT, RIGHT, PRONE], p=[0.45, 0.25, 0.25, 0.05])
        second += round(min(duration_s / 3, 2400) * rng.uniform(0.5, 1.5))
    position[: rng.integers(8, 20)] = UPRIGHT
    wakings = runs(stages.values == Stage.WAKE, stages.rate_hz).lasting_at_least(210)
    for onset_s in wakings.onset_s[wakings.onset_s > 0].astype(int):
        position[onset_s + 45 : onset_s + 165] = UPRIGHT
    return Signal(position, 1.0)


def _respiratory_events(sleeper: Sleeper, stages: Signal, position: Signal, rng: Generator) -> Events:
    """As many events as the AHI asks for, in clusters that favour REM and lying on the back."""
    edges_s = np.cumsum(rng.uniform(40, 66, math.ceil(position.duration_s / 40)))
    from_s, to_s = edges_s[:-1], edges_s[1:]
    awake = runs(stages.values == Stage.WAKE, stages.rate_hz)
    free = (awake.seconds_within(from_s, to_s) == 0) & (to_s < position.duration_s)
    from_s, to_s = from_s[free], to_s[free]
    stage = stages.at(from_s)
    odds = 1.3 * wander(from_s, 300, rng) + 1.2 * (position.at(from_s) == SUPINE)
    odds += 1.0 * (stage == Stage.REM) - 1.2 * (stage == Stage.N3)
    sleep_hours = np.sum(stages.values != Stage.WAKE) * EPOCH_S / 3600
    chosen = np.argsort(-odds - rng.gumbel(size=len(odds)))[: round(sleeper.ahi * sleep_hours)]
    count = len(chosen)
    room_s = (to_s - from_s)[chosen] - 16
    duration_s = np.clip(rng.lognormal(np.log(21), 0.35, count), 11, room_s)
    apnea = rng.random(count) < sleeper.apnea_share
    subtype = rng.choice(["obstructive", "central", "mixed"], count, p=[0.72, 0.16, 0.12])
    return Events.of(
        from_s[chosen] + rng.random(count) * np.minimum(room_s - duration_s, 8),
        duration_s,
        np.where(apnea, "apnea", "hypopnea"),
        subtype=np.where(apnea, subtype, "obstructive"),
    )


def _arousals(events: Events, stages: Signal, rng: Generator) -> Events:
    """Most events end in an arousal, and some arousals have no cause."""
    idle = scatter(stages.duration_s, 9, (3, 10), rng)
    clear = events.seconds_within(idle.onset_s - 20, idle.end_s + 5) == 0
    onset_s = np.append(
        events.end_s[rng.random(len(events)) < 0.85],
        idle.onset_s[clear & (stages.at(idle.onset_s) > Stage.WAKE)],
    )
    return Events.of(onset_s, rng.uniform(3, 10, len(onset_s)), "arousal")


def _dips(sleeper: Sleeper, events: Events, rng: Generator) -> Events:
    apnea = events.kind == "apnea"
    depth = sleeper.spo2_fall_percent_per_s * events.duration_s * rng.lognormal(0, 0.2, len(events))
    depth *= np.where(apnea, 1.0, 0.7)
    depth[rng.random(len(events)) < np.where(apnea, 0.06, 0.22)] *= 0.2
    return Events.of(
        events.onset_s + sleeper.lung_to_finger_s,
        events.duration_s + 12,
        "desaturation",
        depth_percent=depth,
        fall_s=events.duration_s,
    )


def _breaths(sleeper: Sleeper, stages: Signal, position: Signal, events: Events, rng: Generator) -> Breaths:
    period_s = 60 / sleeper.breaths_per_minute
    steps = np.arange(math.ceil(1.3 * position.duration_s / period_s) + 10)
    periods_s = period_s * np.exp(0.05 * wander(steps, 40, rng) + rng.normal(0, 0.05, len(steps)))
    onset_s = np.cumsum(periods_s) - periods_s[0]
    peak_s = onset_s + 0.25 * periods_s
    stage = stages.at(peak_s)
    uneven = np.where(np.isin(stage, (Stage.WAKE, Stage.REM)), 0.25, 0.1)
    flow = np.exp(uneven * rng.normal(size=len(steps)) + 0.18 * wander(peak_s, 70, rng))
    effort = np.sqrt(flow)

    urge = wander(peak_s, 110, rng) + 0.7 * (position.at(peak_s) == SUPINE) - 0.6 * (stage == Stage.REM)
    asleep = stage > Stage.WAKE
    snored = asleep & (urge > np.quantile(urge[asleep], 1 - sleeper.snoring))

    for from_s, to_s, kind, subtype in zip(
        events.onset_s, events.end_s, events.kind, events.details["subtype"], strict=True
    ):
        first, last = np.searchsorted(peak_s, [from_s - 0.5, to_s])
        inside, after = slice(first, last), slice(last, last + 3)
        flow[inside] *= 0.02 if kind == "apnea" else rng.uniform(0.25, 0.6)
        snored[inside] = kind == "hypopnea" and rng.random() < 0.15 + 0.6 * sleeper.snoring
        passed = np.linspace(0, 1, last - first)
        struggling = {"obstructive": passed >= 0, "mixed": passed > 0.5, "central": passed > 1}[subtype]
        effort[inside] = np.where(struggling, 0.4 + 0.4 * passed, 0.03)
        flow[after] *= 1 + rng.uniform(0.4, 1.6) * np.array([1, 0.7, 0.3])
        effort[after] *= [1.6, 1.4, 1.15]
        snored[after] |= subtype != "central" and rng.random() < 0.25 + sleeper.snoring
    return Breaths(onset_s, flow, effort, snored)
