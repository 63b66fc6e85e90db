import math

import numpy as np
import pytest

from apnealab.signals.sample_entropy import sample_entropies, sample_entropy


def by_definition(x, tolerance, order):
    templates = np.lib.stride_tricks.sliding_window_view(x, order + 1)
    distance = np.abs(templates[:, None] - templates)
    shorter, longer = (
        (distance[..., :m].max(axis=2) < tolerance).sum() - len(templates) for m in (order, order + 1)
    )
    return math.log(shorter / longer)


def test_equals_antropy_from_quiet_to_loud():
    antropy = pytest.importorskip("antropy")
    for deviation in (0.01, 0.2, 1, 8):
        window = np.random.default_rng(0).normal(0, deviation, 3750)
        for samples in (window, np.round(window), window.astype("f4")):
            assert sample_entropy(samples, 1.0) == pytest.approx(
                antropy.sample_entropy(samples, tolerance=1.0), abs=1e-12
            )


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("length", [40, 63, 64, 65, 66, 126, 127, 249, 250, 251, 252, 498, 499, 800])
def test_equals_the_definition_at_the_edges_of_a_block_and_with_ties(order, length):
    window = np.random.default_rng(length).integers(0, 4, length).astype(float)
    for tolerance in (1.0, 2.0):
        assert sample_entropy(window, tolerance, order) == pytest.approx(
            by_definition(window, tolerance, order)
        )


def test_undefined_cases():
    assert math.isnan(sample_entropy(np.arange(100.0), 0.5))
    assert math.isnan(sample_entropy(np.array([0, 1, np.nan, 1, 0, 1]), 0.5))
    assert math.isnan(sample_entropy(np.zeros(100), 0.0))
    assert sample_entropy(np.array([0.0, 0, 5, 0, 0, 9]), 0.5) == math.inf


@pytest.mark.parametrize("offset", [0, -1e9])
def test_samples_that_differ_only_in_their_last_digits_are_told_apart(offset):
    window = offset + np.random.default_rng(0).normal(size=300)
    assert sample_entropy(window, 0.5) == pytest.approx(by_definition(window, 0.5, 2))


def test_many_windows_keep_their_places_among_silent_and_missing_ones():
    samples = np.random.default_rng(0).normal(size=7000)
    samples[300:500], samples[4050] = 0, np.nan
    expected = [by_definition(window, 1, 2) for window in np.nan_to_num(samples).reshape(70, 100)]
    expected[40] = math.nan
    assert sample_entropies(samples, np.arange(0, 7000, 100), 100, 1) == pytest.approx(expected, nan_ok=True)
