"""Sample entropy of 3,750-sample windows from quiet to loud, beside antropy's, on one thread."""

from functools import partial

import antropy
import numpy as np
from measuring import median, print_table, time_call
from threadpoolctl import threadpool_limits

from apnealab.signals.sample_entropy import sample_entropy

WINDOWS = 20
ROUNDS = 9
#: The window's standard deviation, where the tolerance is 1. A window that never spans the tolerance is 0 by
#: inspection, so the quiet one is kept just too loud for that short cut.
LOUDNESS = {"silent (short cut)": 0.05, "quiet": 0.2, "average": 1.0, "loud": 4.0}


def entropies(function, windows):
    return [function(window, tolerance=1.0) for window in windows]


def main() -> None:
    rng = np.random.default_rng(0)
    rows = []
    for name, deviation in LOUDNESS.items():
        windows = rng.normal(0, deviation, (WINDOWS, 3750))
        calls = [
            partial(entropies, function, windows) for function in (antropy.sample_entropy, sample_entropy)
        ]
        difference = np.abs(np.subtract(*(call() for call in calls))).max()
        rounds = [[time_call(call) for call in calls] for _ in range(ROUNDS)]
        peer, ours = (median(costs) for costs in zip(*rounds, strict=True))
        times_ms = [f"{1000 * cost.cpu_s / WINDOWS:.3f}" for cost in (peer, ours)]
        ratios = [f"{peer.cpu_s / ours.cpu_s:.0f}", f"{peer.wall_s / ours.wall_s:.0f}"]
        rows.append([name, *times_ms, *ratios, f"{difference:.0e}"])
    header = [
        "Window",
        "antropy, CPU ms",
        "apnealab, CPU ms",
        "Ratio, CPU",
        "Ratio, wall",
        "Largest difference",
    ]
    print_table(header, rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
