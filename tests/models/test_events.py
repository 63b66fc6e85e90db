"""Learning events: the decoder, the counts that rank a run, and leakage."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from apnealab.core.recording import EVENT_CLASSES
from apnealab.features.moments import lagged_names, with_lags
from apnealab.metrics.comparison import Comparison
from apnealab.metrics.event_scores import EventScorer
from apnealab.models.datasets.dataset import Dataset
from apnealab.models.fitting.estimator import Learner
from apnealab.models.prediction.decision import Decision
from apnealab.models.prediction.decoder import decode
from apnealab.models.validation.protocol import cross_validate
from apnealab.settings.learning import Tuning, ValidationSettings

MOMENTS, SCORER = 400, EventScorer(EVENT_CLASSES)
COLUMNS = tuple(lagged_names("flow.swing", (-3, 0, 3)))
GRIDS = {
    "linear": {"C": [0.1, 1]},
    "knn": {"n_neighbors": [3, 15]},
    "svm": {"C": [1]},
    "bagged_trees": {"n_estimators": [10]},
    "boosted_trees": {"n_estimators": [10, 20], "max_depth": [2]},
    "baseline": {},
}


def study(noise=0.15, rescored=None):
    """Five nights with 12 events of 24 s. ``rescored`` is a person whose scoring is moved, and cut short."""
    rng, tables, events = np.random.default_rng(0), [], []
    for subject in "abcde":
        firsts = 30 * np.arange(12) + rng.integers(5, 20, 12)
        kinds, swing = rng.integers(1, 3, 12), np.ones(MOMENTS)
        for first, kind in zip(firsts, kinds, strict=True):
            swing[first : first + 8] = (0.0, 0.5)[kind - 1]
        x = with_lags({"flow.swing": swing + rng.normal(0, noise, MOMENTS)}, COLUMNS, MOMENTS)
        label = np.zeros(MOMENTS)
        if subject == rescored:
            firsts, kinds, label[300:] = firsts[:9] + 11, 3 - kinds[:9], np.nan
        for first, kind in zip(firsts, kinds, strict=True):
            label[first : first + 8] = kind
            events.append((subject, 3.0 * first, 24.0, EVENT_CLASSES[kind]))
        names = {"recording": subject, "subject": subject, "onset_s": 3.0 * np.arange(MOMENTS), "ahi": 36.0}
        tables.append(pd.DataFrame(x, columns=COLUMNS).assign(**names, label=label))
    table = pd.concat(tables, ignore_index=True)
    known, rows, x = table["label"].notna(), table[list(names)], table[list(COLUMNS)].to_numpy()
    rest = (rows[~known].reset_index(drop=True), x[~known]) if rescored else None
    scored = pd.DataFrame(events, columns=["recording", "onset_s", "duration_s", "kind"])
    y = table["label"][known].to_numpy(int)
    return Dataset(
        rows[known].reset_index(drop=True), x[known], y, COLUMNS, EVENT_CLASSES, True, rest, scored
    )


def validated(data, model):
    return cross_validate(data, Learner(model, Tuning(grid=GRIDS[model]), 0), ValidationSettings())


def test_a_lag_looks_ahead_or_back_and_never_beyond_the_night():
    x = with_lags({"a.b": np.arange(4.0)}, ["a.b__+6s", "a.b", "a.b__-3s", "a.c", "a.b__+30s"], 4)
    nan = np.nan
    np.testing.assert_equal(x.T, [[2, 3, nan, nan], [0, 1, 2, 3], [nan, 0, 1, 2], [nan] * 4, [nan] * 4])


def test_the_decoder_makes_events_of_runs_that_last_and_have_signal():
    classes = np.zeros(60, int)
    classes[10:18], classes[30:32], classes[40:46] = 1, 1, 2
    scores = np.eye(3)[classes]
    scores[50:] = np.nan
    events = decode(scores, 100, 0.5)
    assert list(zip(events.onset_s, events.duration_s, events.kind, strict=True)) == [
        (130, 24, "apnea"),
        (220, 18, "hypopnea"),
    ]


@pytest.mark.parametrize("model", GRIDS)
def test_changing_a_persons_scoring_moves_none_of_their_events(model):
    before, after = (validated(study(0.4, rescored), model) for rescored in (None, "c"))
    theirs = [one.events[one.events["recording"] == "c"].reset_index(drop=True) for one in (before, after)]
    assert len(theirs[0]) > 5
    pd.testing.assert_frame_equal(*theirs)
    assert before.estimates["prediction"][2] == after.estimates["prediction"][2]
    assert not before.predictions.equals(after.predictions)


@pytest.mark.parametrize("model", [name for name in GRIDS if name != "baseline"])
def test_plain_events_are_found_with_their_kind_and_counted(model):
    outcome = validated(study(), model)
    scores = SCORER.summary(outcome.predictions)
    assert scores["f1"] > 0.95 and scores["kind_accuracy"] > 0.9
    # Twelve events in twenty minutes.
    assert outcome.estimates["prediction"].to_numpy() == pytest.approx(36, abs=3.1)
    assert list(outcome.events) == ["recording", "onset_s", "duration_s", "kind", "probability"]


def test_noise_does_not_beat_chance_and_a_detector_is_ranked_but_never_picked():
    data = study()
    noise = replace(data, x=np.random.default_rng(1).normal(size=data.x.shape))
    runs = {
        ("noise", "linear"): validated(noise, "linear"),
        ("flow", "baseline"): validated(data, "baseline"),
    }
    tables = {entry: outcome.predictions for entry, outcome in runs.items()}
    rule = ("(detector)", "rule")
    board = Comparison(
        tables | {rule: validated(data, "linear").predictions}, SCORER, {}, [rule]
    ).against_best()
    assert (board["model"][0], board["verdict"][0]) == ("rule", "ahead") and board["gap_to_best"][0] > 0.4
    assert not board["beats_baseline"].any()
    # Events of 24 s match within 16 s either way, which is a third of the 100 s between them.
    assert SCORER.summary(tables["flow", "baseline"])["f1"] == pytest.approx(0.32, abs=0.12)


def test_the_confusion_matrix_counts_misses_and_false_alarms():
    cells = [
        "apneas_called_apnea",
        "apneas_called_hypopnea",
        "hypopneas_called_apnea",
        "hypopneas_called_hypopnea",
    ]
    counts = dict(zip([f"matched_{name}" for name in cells], (5, 1, 2, 3), strict=True))
    counts |= {"apneas": 10, "reference_events": 16, "detected_apneas": 7, "detections": 13}
    table = validated(study(), "baseline").predictions[:1].assign(**counts)
    assert SCORER.confusion(table).iloc[:, 1:].values.tolist() == [[0, 0, 2], [4, 5, 1], [1, 2, 3]]


def test_an_ahi_curve_is_not_followed_beyond_what_it_has_seen():
    decision = Decision(ahi_curve=(0, 0, 2000), largest_share=0.1)
    assert decision.ahi(np.array([0.05, 0.1, 0.6])) == pytest.approx([5, 20, 50])
