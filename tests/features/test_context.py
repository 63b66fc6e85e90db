import numpy as np

from apnealab.features.context import with_context
from apnealab.settings.extraction import ContextSettings

SETTINGS = ContextSettings(groups=("a",), neighbours=1, mean_windows=(3,), scaled_groups=("a",))


def test_a_window_gets_its_neighbours_their_mean_and_its_place_in_the_night():
    columns = with_context({"a.x": np.array([2, 4, np.nan, 6]), "b.x": np.zeros(4)}, SETTINGS)
    expected = {
        "a.x": [2, 4, np.nan, 6],
        "b.x": [0, 0, 0, 0],
        "a.x__before1": [np.nan, 2, 4, np.nan],
        "a.x__after1": [4, np.nan, 6, np.nan],
        "a.x__mean3": [3, 3, 5, 6],
        "a.x__scaled": [-1, 0, np.nan, 1],
    }
    np.testing.assert_equal(columns, expected)


def test_a_constant_column_scales_to_zero():
    assert with_context({"a.x": np.full(3, 7.0)}, SETTINGS)["a.x__scaled"].tolist() == [0, 0, 0]
