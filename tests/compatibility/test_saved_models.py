"""Models that releases 1.1 (format 2) and 1.2 (format 3) saved, with the answers that they gave to new rows.

The data was simulated. Its features were rounded, so that nearest neighbours tie.
"""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import apnealab

STORED = Path(__file__).parent
MODELS = sorted(file.parent.relative_to(STORED) for file in STORED.glob("format-*/models/*/*/model.json"))


def test_every_stored_model_is_found():
    assert Counter(folder.parts[0] for folder in MODELS) == {"format-2": 14, "format-3": 13}


@pytest.mark.parametrize("folder", MODELS, ids=str)
def test_a_saved_model_gives_the_same_answers_and_has_a_pipeline(folder):
    stored = pd.read_csv(STORED / folder.parent / "answers.csv")
    model = apnealab.load_model(STORED / folder)
    predicted = model.predict(stored)
    expected = stored.filter(regex=f"^{folder.name}:").rename(columns=lambda name: name.partition(":")[2])
    pd.testing.assert_frame_equal(predicted, expected, check_dtype=False, atol=1e-6)

    plain = model.pipeline.predict(stored[list(model.columns)])
    if model.experiment == "ahi":
        np.testing.assert_allclose(plain, expected["prediction"], atol=1e-3)
    elif model.experiment == "sound" and folder.name != "knn":
        assert (np.array(model.pipeline_classes)[plain] == expected["prediction"]).mean() > 0.95
