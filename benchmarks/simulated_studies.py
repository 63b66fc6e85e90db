"""Studies whose truth is known, for ``claims.py``."""

import numpy as np
import pandas as pd

from apnealab.core.recording import Events
from apnealab.core.severity import SEVERITIES, severity
from apnealab.metrics.matching import chance_matches, matches
from apnealab.models.datasets.dataset import Dataset

CLASSES = ("AHI < 15", "AHI ≥ 15")
#: How far apart the classes lie in one feature, in standard deviations. Its AUC is 0.86, or 0.96.
EFFECTS = {"moderate": 1.5, "strong": 2.5}
_NIGHT_S = 7200
Random = np.random.Generator


def draw_ahi(random: Random, subjects: int) -> np.ndarray:
    """Skewed, as in a clinic, with at least two subjects on each side of 15."""
    while not 2 <= ((ahi := random.gamma(1.5, 13, subjects)) >= 15).sum() <= subjects - 2:
        pass
    return ahi


def draw_nights(random: Random, subjects: int) -> np.ndarray:
    """From 1 to 14 for each subject. Most have few."""
    return np.minimum(random.geometric(0.25, subjects), 14)


def dataset(
    random: Random,
    ahi: np.ndarray,
    effect: float,
    nights: int | np.ndarray = 1,
    estimate: bool = False,
    features: int = 2,
) -> Dataset:
    """The first feature has the effect. A person's nights share most of their noise."""
    who = np.arange(len(ahi)).repeat(nights)
    x = 0.9 * random.normal(size=(len(ahi), features))[who] + 0.436 * random.normal(size=(len(who), features))
    y = ahi[who] if estimate else 1 * (ahi[who] >= 15)
    x[:, 0] += effect * (y / 16 if estimate else y)
    rows = pd.DataFrame(
        {"recording": np.arange(len(who)).astype(str), "subject": who.astype(str), "ahi": ahi[who]}
    )
    return Dataset(
        rows, x, y, tuple(f"made.x{number}" for number in range(features)), () if estimate else CLASSES
    )


def least_squares(data: Dataset, new: Dataset) -> tuple[pd.DataFrame, float]:
    """A linear model's leave-one-out predictions, in closed form, and its true gain over a constant."""
    x, new_x = (np.column_stack([np.ones(len(one.y)), one.x]) for one in (data, new))
    inverse = np.linalg.pinv(x)
    weights = inverse @ data.y
    held_out = data.y - (data.y - x @ weights) / (1 - np.einsum("ij,ji->i", x, inverse))
    return answered(data, held_out), true_gain(new, new_x @ weights)


def fixed_rule(data: Dataset, effect: float) -> np.ndarray:
    """The scores of a comparator, which reads the first feature and learns nothing."""
    return 0.5 + (data.x[:, 0] - effect / 2) / 4 if data.classes else 17 + 5 * (data.x[:, 0] - effect)


def answered(data: Dataset, scores: np.ndarray) -> pd.DataFrame:
    answers = (
        {"prediction": 1 * (scores > 0.5), "probability": scores} if data.classes else {"prediction": scores}
    )
    return pd.DataFrame(
        {name: data.rows[name] for name in ("recording", "subject")} | {"truth": data.y, **answers}
    )


def true_gain(new: Dataset, scores: np.ndarray) -> float:
    """Kappa, or the fall in MAE from that of the median."""
    if not new.classes:
        return float(np.abs(new.y - np.median(new.y)).mean() - np.abs(new.y - scores).mean())
    called = scores > 0.5
    chance = called.mean() * new.y.mean() + (1 - called.mean()) * (1 - new.y.mean())
    return float(((called == new.y).mean() - chance) / (1 - chance))


def event_counts(random: Random, ahi: float, skill: float) -> dict[str, float]:
    """Two hours of a model that finds the share ``skill`` of the events, and adds others whatever happens.

    The events and the guesses each come in spells of their own, so that a night can match by luck.
    """

    def in_spells(count: int) -> np.ndarray:
        starts_s = random.uniform(0, _NIGHT_S, 3)
        return np.unique((random.choice(starts_s, count) + random.uniform(0, 1500, count)) // 30) * 30

    def events(onsets_s: np.ndarray) -> Events:
        return Events.of(np.sort(onsets_s % _NIGHT_S), 18.0, "apnea")

    scored = in_spells(random.poisson(2 * ahi)) + random.uniform(0, 30)
    guesses = in_spells(random.poisson(ahi * random.gamma(2, 0.5)))
    reference, found = events(scored), events(np.r_[scored[random.random(len(scored)) < skill], guesses])
    return {
        "matched": len(matches(reference, found)[0]),
        "reference_events": len(reference),
        "detections": len(found),
        "matched_by_chance": chance_matches(reference, found, (0, _NIGHT_S)),
        "matched_kinds_right": 0,
    }


def severities(random: Random, ahi: np.ndarray, effect: float) -> Dataset:
    data = dataset(random, ahi, effect, estimate=True)
    return Dataset(data.rows, data.x, severity(ahi, "at_or_above"), data.columns, SEVERITIES)


def window_dataset(random: Random, ahi: np.ndarray, effect: float, each: int = 12) -> Dataset:
    """Apnea comes in spells and late in the night. The features differ by person, and drift as it goes on."""
    late = np.linspace(0.5, 1.5, each)
    spells = random.random((len(ahi), each // 3)).repeat(3, axis=1)
    y = 1 * (spells < ahi[:, None] / 60 * late).ravel()
    x = random.normal(size=(len(ahi), 1, 2)) + random.normal(size=(len(ahi), each, 2)) + 2 * late[:, None]
    who = np.arange(len(ahi)).repeat(each).astype(str)
    rows = pd.DataFrame({"recording": who, "subject": who, "onset_s": 60.0 * (np.arange(len(y)) % each)})
    x = x.reshape(-1, 2) / 2**0.5 + np.outer(y, [effect, 0])
    return Dataset(rows, x, y, ("made.first", "made.second"), ("normal", "apnea"))


def windows(
    random: Random, subjects: int, each: int, positive: float = 0.35, failing: float = 0
) -> pd.DataFrame:
    """A fixed rule's answers. People differ in their share of apnea, and in how high the rule scores them.

    ``positive`` is the mean share of apnea, and ``failing`` that of people in whom the rule only guesses.
    """
    who = np.arange(subjects).repeat(each)
    truth = 1 * (random.random(len(who)) < random.beta(0.7, 0.7 / positive - 0.7, subjects)[who])
    seen = np.where((random.random(subjects) < failing)[who], 0.5, truth)
    log_odds = 3 * seen - 2 + random.normal(size=subjects)[who] + random.normal(size=len(who))
    answers = {"prediction": 1 * (log_odds > 0), "probability": 1 / (1 + np.exp(-log_odds))}
    return pd.DataFrame({"subject": who, "onset_s": 0.0, "truth": truth, **answers})
