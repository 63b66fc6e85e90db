"""Adapting a starting model: what it learns, what it leaves alone, and what never reaches it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from datasets import learner, noisy, windows
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from apnealab.core.errors import InputError
from apnealab.models.adaptation import shrinkage
from apnealab.models.adaptation.starts import choose_start
from apnealab.models.families import pretrained
from apnealab.models.saving.saved import SavedModel, load_model
from apnealab.models.shipped import STUDIES, load_shipped, load_without, recognition
from apnealab.models.validation.protocol import cross_validate
from apnealab.settings.extraction import ExtractionSettings
from apnealab.settings.learning import Tuning, ValidationSettings

pytestmark = pytest.mark.slow

SETTINGS = ValidationSettings()
HEART = load_shipped("heart")


def clinic(subjects=6, minutes=60, shift=0.0, seed=0, model=HEART):
    """Made-up minutes whose log odds of apnea are the shipped model's, plus ``shift``."""
    rng, count = np.random.default_rng(seed), len(model.columns)
    who = np.repeat(np.arange(subjects), minutes)
    severity = np.linspace(-0.6, 0.9, subjects)[who, None] * np.sign(model.weights[:count])
    x = model.centre[:count] + model.unit[:count] * (rng.normal(size=(len(who), count)) + severity)
    table = pd.DataFrame(x, columns=model.columns)
    odds = np.concatenate([model.inputs(night) @ model.weights for _, night in table.groupby(who)])
    y = 1 * (rng.random(len(who)) < expit(odds + model.intercept + shift))
    return windows(x, y, who, columns=model.columns)


def validated(data, settings=SETTINGS, **tuning):
    return cross_validate(data, learner("pretrained", **tuning), settings)


def saved(data, outcome, study="small"):
    return SavedModel(
        study, "apnea", "all", "window", False, data.columns, ExtractionSettings(), outcome.final
    )


def table_of(data):
    return data.rows.join(pd.DataFrame(data.x, columns=data.columns))


@pytest.mark.parametrize("way", ["by subject", "grouped", "by block"])
def test_a_held_out_subjects_labels_never_reach_its_predictions(way, monkeypatch):
    if way == "by block":
        monkeypatch.setattr(pretrained, "_MOST_FITS", 3)
        monkeypatch.setattr(pretrained, "_BLOCKS", 2)
    outer = "grouped_k_fold" if way == "grouped" else "leave_one_subject_out"
    data, settings = clinic(), ValidationSettings(outer=outer, blocks=3, sensitivity=0.9)
    own = data.subjects == "s03"
    rows = data.rows.assign(ahi=data.rows["ahi"] + 70 * own)
    before, after = validated(data, settings), validated(replace(data, y=data.y ^ own, rows=rows), settings)
    first, second = (one.predictions[["prediction", "probability"]] for one in (before, after))
    pd.testing.assert_frame_equal(first[own], second[own], check_exact=True)
    assert not first[~own].equals(second[~own])
    first, second = (one.estimates.set_index("subject")["prediction"] for one in (before, after))
    assert first["s03"] == second["s03"]
    assert not first.equals(second)


def test_a_held_out_subjects_features_never_reach_the_adaptation():
    data = clinic()
    own = data.subjects == "s03"
    spoilt = replace(data, x=np.where(own[:, None], 50 * data.x + 9, data.x))
    before, after = (pretrained.adapter(one, learner("pretrained"), SETTINGS)(~own) for one in (data, spoilt))
    np.testing.assert_equal(before.fitted.state, after.fitted.state)
    assert before.decision == after.decision


def test_the_corrections_are_scikit_learns_penalised_regression():
    rng = np.random.default_rng(0)
    inputs, subjects = rng.normal(size=(400, shrinkage.N_CONTEXT + 2)), np.repeat(np.arange(4), 100)
    truth = 1 * (rng.random(400) < expit(inputs[:, 0] - inputs[:, -1]))
    prior_sd = np.array([1, 0.3, *[0.15] * 5, 1, 1, 0.1, 0.1, *[1] * 4])
    reference = LogisticRegression(fit_intercept=False, tol=1e-9)
    reference.fit(np.hstack([inputs, np.eye(4)[subjects]]) * prior_sd, truth, np.full(400, 30 / 100))
    found = shrinkage.corrections(np.zeros(400), inputs, truth, subjects)
    np.testing.assert_allclose(found, (reference.coef_[0] * prior_sd)[:-4], atol=0.005)


def test_a_clinic_that_scores_more_events_gets_higher_probabilities():
    data = clinic(subjects=12, shift=1.5)
    untouched = np.concatenate([HEART.probability(night) for _, night in table_of(data).groupby("recording")])
    assert data.y.mean() - untouched.mean() > 0.1
    assert validated(data).predictions["probability"].mean() == pytest.approx(data.y.mean(), abs=0.04)


def test_the_ahi_moves_towards_the_clinics_scale_as_subjects_are_added():
    def of_30(count):
        estimated = np.resize([10.0, 30.0, 50.0], count)
        return shrinkage.rescaled(30, shrinkage.ahi_line(estimated, 1.5 * estimated, np.arange(count)))

    assert of_30(0) == pytest.approx(30)
    assert 33 < of_30(3) < 40 < of_30(24) < of_30(300) == pytest.approx(45, abs=1)


def test_nights_with_an_ahi_and_no_scored_events_adapt_the_scale_alone():
    data = clinic(subjects=12)
    rows = data.rows.assign(ahi=1.6 * data.rows["ahi"] + 10)
    outcome = validated(replace(data, rows=rows, y=np.full(len(data.y), pretrained.UNSCORED)))
    assert not outcome.final.fitted.state["corrections"].any()
    assert outcome.estimates["prediction"].mean() == pytest.approx(
        outcome.estimates["truth"].mean(), rel=0.15
    )


@pytest.mark.parametrize("group", ["heart", "spo2"])
def test_a_saved_model_predicts_as_it_did_and_its_pipeline_scores_a_steady_night(tmp_path, group):
    data = clinic(model=(shipped := load_shipped(group)))
    model, table = saved(data, validated(data)), table_of(data)
    model.save(tmp_path / "model")
    loaded, shuffled = load_model(tmp_path / "model"), table.sample(frac=1, random_state=0)
    expected = model.predict(table)
    pd.testing.assert_frame_equal(loaded.predict(shuffled).sort_index(), expected, atol=1e-3)
    night = expected["probability"].to_numpy()[:60], table[:60]
    assert loaded.estimate_ahi(*night) == pytest.approx(model.estimate_ahi(*night), abs=0.01)
    assert roc_auc_score(data.y, loaded.pipeline.predict_proba(table[list(shipped.columns)])[:, 1]) > 0.75


def test_any_saved_window_model_can_be_the_start(tmp_path):
    large, small = noisy(subjects=12, each=60), noisy(subjects=3, each=60, seed=1)
    saved(large, cross_validate(large, learner("linear"), SETTINGS), "large").save(tmp_path / "large")
    outcome = validated(small, start=str(tmp_path / "large"))
    assert roc_auc_score(small.y, outcome.predictions["probability"]) > 0.8
    saved(small, outcome).save(tmp_path / "small")
    with pytest.raises(InputError, match="has learnt from large"):
        validated(small, start=str(tmp_path / "small"), without=["large"])
    (tmp_path / "large").rename(tmp_path / "gone")
    pd.testing.assert_frame_equal(
        load_model(tmp_path / "small").predict(table_of(small)),
        saved(small, outcome).predict(table_of(small)),
    )


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda data: replace(data, x=data.x[:, 1:], columns=data.columns[1:]), "all the features"),
        (lambda data: replace(data, rows=data.rows.assign(onset_s=data.rows["onset_s"] / 2)), "60 s"),
        (lambda data: replace(data, classes=("normal", "snore")), "this target is another"),
        (lambda data: replace(data, rows=data.rows.drop(columns="onset_s")), "needs windows"),
    ],
)
def test_it_says_why_no_shipped_model_fits(change, reason):
    with pytest.raises(InputError, match=reason):
        validated(change(clinic()))


def test_no_start_has_learnt_from_a_cohort_that_is_left_out():
    assert load_without("heart", ["slpdb", "mine"]).cohorts == ("apnea-ecg", "hugcdn2014-oxi")
    assert load_without("heart", ["slpdb", "apnea-ecg"]).cohorts == ("hugcdn2014-oxi",)
    assert load_without("heart", STUDIES) is load_without("spo2", ["hugcdn2014-oxi"]) is None


def test_a_night_that_is_cut_between_windows_and_exported_anew_is_still_known(real_data):
    from apnealab import extract, read

    night = read(real_data / "hugcdn2014-oxi" / "SAT" / "D1.mat")
    spo2 = night.signals["spo2"]
    each_second = np.rint(spo2.values[round(30 * spo2.rate_hz) :: round(spo2.rate_hz)])
    copies = [
        extract(replace(night, signals={"spo2": replace(spo2, values=values, rate_hz=1.0)})).windows
        for values in (each_second, each_second[::-1])
    ]
    assert [recognition.cohorts_of({}, copy) for copy in copies] == [{"hugcdn2014-oxi"}, set()]


def test_evaluate_refuses_a_saved_start_that_has_learnt_from_the_tables_nights(tmp_path):
    from apnealab import evaluate, load_settings

    def labelled(data):
        return table_of(data).assign(apnea=data.y)

    tuning = {"pretrained": {"start": str(tmp_path / "start")}}
    settings = load_settings(overrides={"tuning": tuning, "validation": {"resamples": 100}})
    theirs, ours = (labelled(noisy(subjects=4, each=120, seed=seed)) for seed in (0, 1))
    options = {"features": ["g0", "g1"], "settings": settings}
    model = evaluate(theirs, "apnea", model="linear", **options).model
    model.save(tmp_path / "start")
    assert evaluate(ours, "apnea", model="pretrained", **options).metrics["auc"] > 0.7
    # One night, under another name and label, rounded, and without its first rows and some later ones.
    copy = theirs[10:120].drop(range(60, 70)).round(3).assign(recording="new", subject="new", apnea=0)
    with pytest.raises(InputError, match="has learnt from nights that are in this study"):
        evaluate(pd.concat([ours, copy], ignore_index=True), "apnea", model="pretrained", **options)
    replace(model, training_nights={}).save(tmp_path / "start")
    with pytest.warns(UserWarning, match="does not record its training nights"):
        evaluate(ours, "apnea", model="pretrained", **options)


def test_a_renamed_and_cut_copy_of_a_public_night_is_recognised(real_data):
    from apnealab import extract, read
    from apnealab.io.studies.duplicates import signature

    night = read(real_data / "slpdb" / "slp60.ecg")
    night = replace(
        night, beats_s=night.beats_s[night.beats_s > 1800] - 1800, duration_s=night.duration_s - 1800
    )
    assert recognition.cohorts_of(signature(night)) == {"slpdb"}
    minutes, data = extract(night).windows[list(HEART.columns)].round(2), clinic(minutes=300)
    assert choose_start(data, Tuning()).studies == STUDIES
    data.x[:300] = minutes[:300]
    assert choose_start(data, Tuning()).studies == ("apnea-ecg", "hugcdn2014-oxi")
