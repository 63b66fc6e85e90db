"""The traits that set one simulated person apart from the next."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

#: Subjects take these AHI ranges in turn: moderate, none, severe, mild. Each keeps clear of its class's
#: edges by half of what one event adds to a 20-minute night, and such a night has at least one event.
AHI_RANGES = ((18.0, 27.0), (1.8, 3.0), (34.0, 56.0), (7.5, 12.5))


@dataclass(frozen=True)
class Sleeper:
    ahi: float
    apnea_share: float
    #: The share of sleep spent snoring. Some healthy people snore, and some patients hardly do.
    snoring: float
    breaths_per_minute: float
    pulse_bpm: float
    #: How far the heart slows in an event and races after it.
    pulse_swing_bpm: float
    spo2_percent: float
    spo2_fall_percent_per_s: float
    lung_to_finger_s: float


def draw_sleeper(number: int, rng: Generator) -> Sleeper:
    ahi = rng.uniform(*AHI_RANGES[number % len(AHI_RANGES)])
    keeps_saturation = number % 7 == 4
    return Sleeper(
        ahi=ahi,
        apnea_share=min(0.85, rng.uniform(0.25, 0.55) + ahi / 150),
        snoring=float(np.clip(rng.uniform(-0.05, 0.5) + ahi / 200, 0.02, 0.7)),
        breaths_per_minute=rng.uniform(12, 17),
        pulse_bpm=rng.uniform(54, 74),
        pulse_swing_bpm=rng.uniform(5, 16),
        spo2_percent=rng.uniform(95, 98) - ahi / 40,
        spo2_fall_percent_per_s=0.09 if keeps_saturation else rng.uniform(0.2, 0.34) + ahi / 500,
        lung_to_finger_s=rng.uniform(12, 24),
    )


def questionnaire(sleeper: Sleeper, rng: Generator) -> dict[str, object]:
    """The sheet's columns about the person, which lean with the AHI and do not give it away."""
    burden = min(sleeper.ahi / 40, 1.0)
    male = rng.random() < 0.45 + 0.3 * burden
    height_cm = rng.normal(178 if male else 165, 6)
    bmi = max(19.0, rng.normal(25.5 + 7 * burden, 4))
    chances = {
        "snores": 0.15 + 1.6 * sleeper.snoring,
        "tired": 0.35 + 0.4 * burden,
        "observed_pauses": 0.1 + 0.55 * burden,
        "high_blood_pressure": 0.2 + 0.35 * burden,
        "sleepy": 0.25 + 0.45 * burden,
        "restless_sleep": 0.3 + 0.3 * burden,
        "morning_headache": 0.15 + 0.2 * burden,
        "sexual_dysfunction": 0.1 + 0.15 * burden,
    }
    return {
        "age": round(np.clip(rng.normal(44 + 12 * burden, 11), 20, 85)),
        "sex": "male" if male else "female",
        "height_cm": round(height_cm),
        "weight_kg": round(bmi * (height_cm / 100) ** 2),
        "neck_cm": round(rng.normal((27 if male else 22) + 0.48 * bmi, 1.5)),
        **{name: "yes" if rng.random() < chance else "no" for name, chance in chances.items()},
    }
