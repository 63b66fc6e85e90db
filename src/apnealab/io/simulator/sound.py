"""A night's physiology as a bedside microphone hears it, a minute at a time."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from apnealab.core.recording import Array, Events
from apnealab.io.simulator.physiology import Physiology, during, scatter

RATE_HZ = 8000
BLOCK_S = 60
ENVELOPE_HZ = 200
#: Each kind of sound is cut at random from a stretch of about 16 s.
TEXTURE_SAMPLES = 2**17
#: How much of the breath reaches the microphone, by position.
REACH = np.array([1.0, 0.7, 0.55, 0.4, 0.8])


def record_sound(night: Physiology, dropouts: Events, rng: Generator) -> Iterator[Array]:
    """16-bit blocks. Levels are root mean squares in counts, before the microphone's gain."""
    textures = _textures(rng)
    gain = 10 ** (rng.uniform(-7, 9) / 20)
    room, breath, snore = rng.uniform(4, 8), rng.uniform(70, 130), rng.uniform(250, 700)
    hum = _hum(rng.uniform(2, 10), rng)
    clock = 1 + rng.uniform(-1e-4, 1e-4)
    traffic = scatter(night.duration_s, rng.uniform(3, 12), (8, 25), rng)
    knocks = scatter(night.duration_s, 40, (0.005, 0.03), rng)
    breaths = night.breaths
    rasp = breaths.snored * np.maximum(breaths.flow, 0.6) * rng.lognormal(0, 0.3, len(breaths.flow))

    for from_s in range(0, night.duration_s, BLOCK_S):
        seconds = min(BLOCK_S, night.duration_s - from_s)
        times_s = (from_s + np.arange(seconds * ENVELOPE_HZ) / ENVELOPE_HZ) * clock
        index, phase = breaths.at(times_s)
        reach = REACH[
            night.position.values[np.minimum(times_s, night.duration_s - 1).astype(int)].astype(int)
        ]
        inhaling = reach * _swell(phase, 0.0, 0.4)
        exhaling = reach * _swell(phase, 0.42, 0.85)
        rustle = during(night.movements, times_s) * np.repeat(rng.exponential(90, len(times_s) // 20), 20)
        envelopes = {
            "room": room * (1 + traffic.seconds_within(times_s - 4, times_s + 4) / 2.5),
            "breath": breath * breaths.flow[index] ** 1.5 * (inhaling + 0.6 * exhaling),
            "snore": snore * rasp[index] * inhaling**2,
            "clatter": rustle + 500 * during(knocks, times_s),
        }
        block = np.tile(hum, (seconds, 1)).reshape(len(times_s), -1)
        for name, envelope in envelopes.items():
            first = rng.integers(TEXTURE_SAMPLES)
            texture = textures[name][first : first + block.size].reshape(block.shape)
            block += texture * envelope.astype(np.float32)[:, None]
        block *= gain
        block[during(dropouts, times_s)] = 0
        yield np.rint(block.clip(-32768, 32767)).astype(np.int16).ravel()


def _swell(phase: Array, start: float, end: float) -> Array:
    return np.sin(np.pi * np.clip((phase - start) / (end - start), 0, 1))


def _textures(rng: Generator) -> dict[str, Array]:
    """Looped sounds of unit power: shaped noise, and for a snore a train of flaps of the soft palate."""
    hertz = np.fft.rfftfreq(TEXTURE_SAMPLES, 1 / RATE_HZ) + 1e-3

    def resonance(centre_hz: float, octaves: float) -> Array:
        return np.exp(-0.5 * (np.log2(hertz / centre_hz) / octaves) ** 2)

    def shaped(source: Array, response: Array) -> Array:
        sound = np.fft.irfft(np.fft.rfft(source) * response)
        loops = 2 + BLOCK_S * RATE_HZ // TEXTURE_SAMPLES
        return np.tile((sound / sound.std()).astype(np.float32), loops)

    noise = rng.normal(size=(4, TEXTURE_SAMPLES))
    flaps = np.cumsum(rng.uniform(45, 130) / RATE_HZ * (1 + 0.5 * noise[3])) % 1
    mouth = rng.choice([0.1, 0.9]) * resonance(rng.uniform(1200, 1600), 0.25)
    return {
        "room": shaped(noise[0], 1 / np.sqrt(hertz + 60)),
        "breath": shaped(noise[1], resonance(rng.uniform(350, 650), 0.8) + mouth),
        "snore": shaped(np.exp(-9 * flaps) * (1 + noise[3]), resonance(rng.uniform(150, 320), 1.1)),
        "clatter": shaped(noise[2], resonance(1500, 1.5)),
    }


def _hum(level: float, rng: Generator) -> Array:
    """One second of 50 Hz mains and its harmonics."""
    harmonics = np.array([1, 2, 3, 5])[:, None]
    angle = 2 * np.pi * (50 * harmonics * np.arange(RATE_HZ) / RATE_HZ + rng.random(harmonics.shape))
    return (level * (np.sin(angle) / harmonics).sum(axis=0)).astype(np.float32)
