"""Several channels of sound as one."""

from __future__ import annotations

import numpy as np

from apnealab.core.recording import Array

#: Channels correlate this strongly only if they carry the same sound.
_SAME_SOUND = 0.7
_COMPARED_SAMPLES = 4096


class Downmix:
    """The mean of a stream's channels. One that is wired the other way round would cancel, and is turned."""

    def __init__(self, channels: int) -> None:
        self._weights = np.full(channels, 1 / channels, np.float32)

    def __call__(self, block: Array) -> Array:
        """``block`` has a row for each channel. While they share no sound, each keeps its sign."""
        if len(block) == 1:
            return block[0]
        # An odd step does not keep pace with a hum or a test tone.
        some = np.nan_to_num(
            block[:, :: block.shape[1] // _COMPARED_SAMPLES | 1].astype(float), posinf=0, neginf=0
        )
        some -= some.mean(axis=1, keepdims=True)
        products = some @ some.T
        power = np.diag(products)
        lead = int(np.argmax(power >= power.max() / 100))
        shared = np.abs(products[lead]) > _SAME_SOUND * np.sqrt(power * power[lead])
        self._weights[shared] = np.sign(products[lead, shared]) * self._weights[lead]
        return self._weights @ block
