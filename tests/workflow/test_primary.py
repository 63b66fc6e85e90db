"""The primary question, the comparators, and what the terminal says of a second command."""

import numpy as np
import pandas as pd
import pytest
from project import Project
from sklearn.metrics import cohen_kappa_score

from apnealab.core.errors import InputError
from apnealab.reports.study import wording
from apnealab.settings import load_settings

pytestmark = pytest.mark.xdist_group("primary")

BOARD = ["results/clinic/leaderboard.csv"]


def sheet():
    """Two of 24 people have an AHI of 30 or more, and two have no reading from the device."""
    random, ahi = np.random.default_rng(0), np.r_[np.linspace(1, 28, 22), 40, 60]
    noise = {f"noise{number}.x": random.normal(size=24) for number in range(3)}
    names = [f"p{number:02d}" for number in range(24)]
    return pd.DataFrame(
        {"recording": names, "subject": names, "ahi": ahi, **noise}
        | {"good.x": ahi + random.normal(0, 2, 24), "weak.x": (ahi >= 15) + random.normal(0, 0.8, 24)}
        | {"device": np.r_[np.nan, np.nan, ahi[2:] + 4], "epworth": random.integers(20, size=24), "copy": ahi}
    )


@pytest.fixture(scope="module")
def commands(tmp_path_factory):
    """The project, and what each of its two commands printed and ranked."""
    project = Project.init(
        tmp_path_factory.mktemp("primary") / "project",
        sheet="clinic/recordings.csv",
        experiments=["ahi30", "ahi"],
        feature_sets={name: [name] for name in ("good", "weak", "noise0", "noise1", "noise2")},
        features=["good", "noise0", "noise1", "noise2"],
        models=["near"],
        tuning={
            name: {"estimator": "knn", "grid": {"n_neighbors": [k]}} for name, k in (("near", 3), ("far", 7))
        },
        comparators={"device": None, "epworth": 11, "copy": None},
    )
    (project.folder / "clinic").mkdir()
    sheet().to_csv(project.folder / "clinic/recordings.csv", index=False)
    first = (
        project.run("primary={experiment: ahi15, features: weak, model: near}", flags=BOARD),
        project.board(),
    )
    second = project.run("primary={experiment: ahi15, model: far}", flags=BOARD), project.board()
    return project, first, second


def test_the_primary_is_run_unlisted_comes_first_and_is_tested_alone(commands):
    _, (printed, first), (_, second) = commands
    (row,) = first[first["primary"]].itertuples()
    assert (row.experiment, row.feature_set, row.picked_from) == (first["experiment"][0], "weak", 1)
    assert row.rank > 1
    assert wording.best_of(first[first["experiment"] == "ahi15"])["feature_set"] == "weak"
    among_all = second.query("experiment == 'ahi15' and feature_set == 'weak' and model == 'near'")
    assert 2 * row.p_value < among_all["p_value"].item()
    lines = [line.split()[:2] for line in printed.splitlines() if line.startswith("  ahi")]
    assert lines == [["ahi15", "(primary)"], ["ahi", "(exploratory)"]]
    assert "after results existed" not in printed


def test_a_second_command_tells_what_it_changed(commands):
    _, _, (printed, board) = commands
    assert board.loc[board["primary"], ["feature_set", "model", "picked_from"]].values.tolist() == [
        ["good", "far", 4]
    ]
    assert "changed after results existed" in printed
    assert "It was ahi15, by near on weak." in printed
    assert "Added in ahi15: far on good, kappa" in printed
    assert ", was near on weak, kappa" in printed


def test_a_cut_off_with_two_people_on_a_side_sits_out_and_cannot_be_the_primary(commands):
    project, (printed, board), _ = commands
    assert "ahi30" not in set(board["experiment"])
    assert "Not run: ahi30, as only 2 people have an AHI ≥ 30" in printed
    refused = project.run("primary=ahi30", flags=BOARD, fails=True)
    assert "cannot answer the primary question" in refused


def test_a_comparator_is_scored_as_it_is_on_the_nights_that_it_has(commands):
    project, (printed, _), _ = commands
    table = pd.read_csv(project.folder / "results/clinic/comparators.csv").set_index(
        ["experiment", "comparator"]
    )
    assert table.index.tolist() == [("ahi15", "device"), ("ahi15", "epworth"), ("ahi", "device")]
    assert "the comparator copy, as it is the reference itself" in printed
    rows = sheet()
    answer = pd.read_parquet(project.folder / "results/clinic/ahi15/good/far/predictions.parquet")
    for name, known, yes in (("device", slice(2, None), 15), ("epworth", slice(None), 11)):
        ill = rows["ahi"][known] >= 15
        kappa = cohen_kappa_score(ill, rows[name][known] >= yes)
        difference = kappa - cohen_kappa_score(ill, answer["prediction"][known] == 1)
        assert table.loc[("ahi15", name), ["kappa", "difference"]].tolist() == pytest.approx(
            [kappa, difference]
        )
    assert table.loc[("ahi", "device"), ["mae", "recordings"]].tolist() == pytest.approx([4, 22])


@pytest.mark.parametrize(
    ("primary", "message"),
    [
        ({"experiment": "ahi15", "model": "svn"}, 'Did you mean "svm"'),
        ({"experiment": "ahi15", "model": "svm.minutes"}, "must end in windows or events"),
        ({"experiment": "apnea", "model": "svm.events"}, 'does not answer "apnea"'),
        ({"experiment": "ahi", "model": "baseline"}, "Name another model"),
    ],
)
def test_a_primary_that_nothing_could_answer_is_refused(primary, message):
    with pytest.raises(InputError, match=message):
        load_settings(None, {"primary": primary})


@pytest.mark.parametrize(
    ("beats", "low", "told"), [(True, 0.149, "0.14"), (False, 0.149, ""), (True, -0.1, "")]
)
def test_the_least_gain_is_told_only_with_the_claim_and_is_rounded_down(beats, low, told):
    row = {"model": "svm", "ranked_by": "kappa", "kappa": 0.5, "baseline_score": 0, "p_value": 0.04}
    row |= {"gain_over_baseline": 0.5, "gain_over_baseline_low": low, "beats_baseline": beats}
    assert wording.grounds(row)[1].partition("at least ")[2] == told
