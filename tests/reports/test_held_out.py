"""Held-out nights of studies that are not the usual two classes of windows, from results written by hand."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from apnealab.core.errors import InputError
from apnealab.core.recording import Signal
from apnealab.core.storage import write_csv, write_json, write_parquet
from apnealab.extraction.plotted import Plotted
from apnealab.reports.held_out import add_night, write_nights
from apnealab.reports.held_out.nights import page_of
from apnealab.store.nights import BASE, SIGNALS, StoredNight
from apnealab.store.results import StudyResults


def study(folder, rows, classes, hop_s=60, pool=()):
    """With one run, of the experiment ``own``."""
    results, names = StudyResults(folder), list(dict.fromkeys(rows["recording"]))
    entry = {"duration_s": 240.0, "warnings": [], "quality": {}, "ahi_source": None}
    recordings = [entry | {"recording": name, "subject": name} for name in names]
    about = {"simulated": False, "pool": pool, "extraction": {"window_s": 60, "hop_s": hop_s}}
    write_json(folder / "study.json", about | {"recordings": recordings})
    write_parquet(
        folder / "nights.parquet", pd.DataFrame({"recording": names, "subject": names, "ahi": np.nan})
    )
    columns = ["recording", "detector", "onset_s", "duration_s", "kind", "subtype"]
    write_parquet(folder / "events.parquet", pd.DataFrame(columns=columns, dtype="str"))
    run = {"experiment": "own", "feature_set": "all", "model": "svm"}
    write_csv(folder / "leaderboard.csv", pd.DataFrame([run]))
    run |= {"classes": classes, "level": "window" if "onset_s" in rows else "night", "calibrated": False}
    write_json(folder / "own/all/svm/metrics.json", {"run": run})
    write_parquet(folder / "own/all/svm/predictions.parquet", rows)
    return results


def report(results, out):
    out.mkdir()
    (out / "index.html").write_text(write_nights(results, out, 3, earlier=out))
    return pd.read_csv(out / "tables/held_out_nights.csv", index_col="recording")


def lanes(results, out, name):
    add_night(results, out, name)
    night = re.search(r'type="application/json">(.*?)</script>', (out / f"nights/{name}.html").read_text())
    return {lane["label"]: lane for lane in json.loads(night[1])["lanes"]}


def test_three_classes_of_overlapping_windows(tmp_path):
    rows = pd.DataFrame(
        {
            "recording": "a",
            "onset_s": [0.0, 30, 60, 90, 150],
            "truth": ["apnea", "normal", "snore", "snore", "snore"],
            "prediction": ["normal", "snore", "apnea", "snore", "snore"],
        }
    )
    results = study(tmp_path / "s", rows, ["normal", "apnea", "snore"], hop_s=30)
    counts = report(results, tmp_path / "out").loc["a"]
    assert list(counts[["positive_windows", "misses", "false_alarms", "wrong_windows"]]) == [4, 1, 1, 3]
    drawn = lanes(results, tmp_path / "out", "a")
    errors = [(span[0], drawn["Errors"]["states"][span[2]]["name"]) for span in drawn["Errors"]["spans"]]
    assert errors == [(15, "miss"), (45, "false alarm"), (75, "wrong class")]
    # The window at 120 s was not scored, and stays blank.
    assert drawn["Reference"]["spans"][2:] == [[75, 60, 2], [165, 30, 2]]


def test_normal_is_the_negative_class_wherever_it_is_listed(tmp_path):
    rows = pd.DataFrame({"recording": "a", "onset_s": [0.0, 60, 120], "truth": [0, 1, 1], "prediction": 1})
    counts = report(study(tmp_path / "s", rows, ["arousal", "normal"]), tmp_path / "out").loc["a"]
    assert list(counts[["positive_windows", "misses", "false_alarms"]]) == [1, 1, 0]


def test_a_number_for_each_window_is_drawn_as_two_lines(tmp_path):
    rows = pd.DataFrame({"recording": ["a", "a", "b"], "onset_s": [0.0, 120, 0], "truth": [1.0, 2, 3]})
    results = study(tmp_path / "s", rows.assign(prediction=[2.0, 1, 9]), [])
    assert report(results, tmp_path / "out")["error"].to_dict() == {"b": 6, "a": 1}
    assert lanes(results, tmp_path / "out", "a")["Prediction"]["values"] == [2, None, 1]


def test_a_table_of_features_lists_the_surest_mistake_first_and_gets_no_page_unasked(tmp_path):
    rows = pd.DataFrame({"recording": list("abc"), "truth": 1, "probability": [0.9, 0.4, 0.1]})
    results = study(tmp_path / "s", rows.assign(prediction=[1, 0, 0]), ["low", "high"])
    table = report(results, tmp_path / "out")
    assert list(table["prediction"].items()) == [("c", "low"), ("b", "low"), ("a", "high")]
    assert not (tmp_path / "out/nights").exists()
    add_night(results, tmp_path / "out", "c")
    assert "has no signal to show" in (tmp_path / "out/nights/c.html").read_text()
    with pytest.raises(InputError, match=r'no recording "cc". Did you mean "c"'):
        add_night(results, tmp_path / "out", "cc")


def test_a_pooled_night_has_the_signals_of_its_own_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for member, level in (("north", 91), ("south", 97)):
        write_json(
            (results := StudyResults.of(member)).folder / "study.json", {"recordings": [{"recording": "a"}]}
        )
        signals = Plotted(3, (0, 3), np.nan, {"spo2_percent": Signal(np.full(3, level), 1)})
        StoredNight.of(results, "a").write_part(BASE, "", {}, {SIGNALS: signals})
    rows = pd.DataFrame({"recording": ["north/a", "south/a"], "truth": 0, "prediction": 0})
    results = study(tmp_path / "results/both", rows, ["low", "high"], pool=["north", "south"])
    report(results, tmp_path / "out")
    assert 'href="../../index.html#' in (tmp_path / "out/nights/south/a.html").read_text()
    assert lanes(results, tmp_path / "out", "south/a")["SpO₂"]["values"] == [97, 97, 97]


def test_no_name_leaves_the_folder_or_shares_a_page():
    names = ["../index", "/etc/x", "a/../..", "a?", "a*", "a_", ".hidden", "{x}", "x" * 300]
    pages = list(map(page_of, names))
    assert all(re.fullmatch(r"nights/[\w-]{1,50}\.html", page) for page in pages)
    assert len(set(pages)) == len(names)
