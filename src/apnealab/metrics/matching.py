"""Events matched one to one, so that neither one long detection nor many pieces can score well."""

import numpy as np

from apnealab.core.recording import Array, Events
from apnealab.metrics.jackknife import Limits, jackknife

#: The intersection over union from which two events can be the same event.
MIN_IOU = 0.2
#: Chance is the mean over this many shifts, spread evenly over the night so that nothing is random.
SHIFTS = 20


def matches(reference: Events, detected: Events) -> tuple[Array, Array]:
    """The places of the matched reference events, and of their detections. The closest pairs go first."""
    firsts = np.searchsorted(np.maximum.accumulate(detected.end_s), reference.onset_s, "right")
    counts = np.maximum(np.searchsorted(detected.onset_s, reference.end_s) - firsts, 0)
    scored = np.repeat(np.arange(len(reference)), counts)
    found = np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)
    ends_s = reference.end_s[scored], detected.end_s[found]
    onsets_s = reference.onset_s[scored], detected.onset_s[found]
    iou = (np.minimum(*ends_s) - np.maximum(*onsets_s)) / (np.maximum(*ends_s) - np.minimum(*onsets_s))
    close = np.argsort(-iou, kind="stable")[: np.count_nonzero(iou >= MIN_IOU - 1e-9)]
    pairs: dict[int, int] = {}
    taken: set[int] = set()
    for event, detection in zip(scored[close].tolist(), found[close].tolist(), strict=True):
        if event not in pairs and detection not in taken:
            pairs[event] = detection
            taken.add(detection)
    places = sorted(pairs)
    return np.array(places, int), np.array([pairs[place] for place in places], int)


def chance_matches(reference: Events, detected: Events, span_s: tuple[float, float]) -> float:
    """How many match once the detections are moved together to another time, wrapping round the night."""
    from_s, length_s = span_s[0], span_s[1] - span_s[0]
    if not (len(reference) and len(detected) and length_s > 0):
        return 0.0
    # Multiples of the golden ratio are even, and yet keep step with no rhythm in the events.
    shifts_s = length_s * (np.arange(1, SHIFTS + 1) * (np.sqrt(5) - 1) / 2 % 1)
    moved = (from_s + (detected.onset_s - from_s + shift_s) % length_s for shift_s in shifts_s)
    counts = [len(matches(reference, Events.of(at_s, detected.duration_s, "other"))[0]) for at_s in moved]
    return float(np.mean(counts))


def f1_of(sums: Array) -> Array:
    """From the numbers of matches, reference events and detections, along the last axis."""
    events = sums[..., 1] + sums[..., 2]
    return np.where(events > 0, 2 * sums[..., 0] / np.maximum(events, 1), np.nan)


def f1_with_limits(by_subject: Array) -> tuple[float, Limits]:
    """The pooled F1 and its 95% interval, from a row of those three numbers for each subject."""
    estimate = jackknife(lambda sums: {"f1": f1_of(sums)}, by_subject)["f1"]
    return estimate.value, estimate.limits("logit")
