"""The half of home_tests.py that runs in psgscoring's environment, which has no apnealab.

python psgscoring_nights.py PROFILE NIGHT.npz... prints each night's events and CPU seconds as a line of JSON.
"""

import json
import logging
import math
import sys
import time

import mne
import numpy as np
import psgscoring

EPOCH_S = 30


def score(path: str, profile: str) -> dict:
    """The file has a channel under each of psgscoring's roles. All of the night is said to be sleep."""
    channels = dict(np.load(path))
    rate_hz = float(channels.pop("rate_hz"))
    raw = mne.io.RawArray(list(channels.values()), mne.create_info(list(channels), rate_hz), verbose="error")
    stages = ["N2"] * math.ceil(raw.n_times / rate_hz / EPOCH_S)
    started_s = time.process_time()
    found = psgscoring.run_pneumo_analysis(raw, stages, {role: role for role in channels}, None, profile)
    cpu_s, events = time.process_time() - started_s, found["respiratory"]["events"]
    return {
        "cpu_s": cpu_s,
        "onset_s": [float(event["onset_s"]) for event in events],
        "duration_s": [float(event["duration_s"]) for event in events],
        "kind": ["hypopnea" if "hypopnea" in event["type"] else "apnea" for event in events],
    }


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for night in sys.argv[2:]:
        print(json.dumps(score(night, sys.argv[1])))
