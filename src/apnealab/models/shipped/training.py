"""Rebuilding the shipped models, and scoring them on people and cohorts that they did not learn from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, permutations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from apnealab.core.errors import InputError
from apnealab.core.recording import Array
from apnealab.core.severity import SEVERITY_BOUNDS
from apnealab.core.storage import read_json, read_parquet, write_csv, write_json
from apnealab.metrics.intervals import Scorer
from apnealab.models.prediction import ahi_range
from apnealab.models.shipped import FINGERPRINTS, PARTIAL_FITS, STUDIES
from apnealab.models.shipped.fitting import Night, fit
from apnealab.models.shipped.model import MINUTE_S, ShippedModel, cycles_per_hour
from apnealab.models.shipped.recognition import fingerprints

_WITH_SPO2 = "hugcdn2014-oxi"
_FOLDS = 5
#: Beyond any night, so that the last piece of a curve never ends.
_TOP_PER_H = 300.0

#: Nights, each with its minutes' probabilities from a model that did not learn from it.
HeldOut = list[tuple[Night, Array]]
Scores = dict[str, Any]


def rebuild(folder: Path, tables: Mapping[str, Path]) -> None:
    """Write the files of ``shipped/files``. ``tables`` gives the results folder of each of ``STUDIES``."""
    cohorts = {study: list(nights_of(study, tables[study])) for study in STUDIES}
    spo2, spo2_scores = _spo2(cohorts[_WITH_SPO2])
    heart, partial_fits, heart_scores = _heart(cohorts)
    for model in (spo2, heart):
        model.save(folder / f"{model.group}.json")
    write_json(folder / PARTIAL_FITS, [model.plain() for model in partial_fits])
    signals = {study: read_json(tables[study] / ".work" / "signatures.json").values() for study in STUDIES}
    write_json(
        folder / FINGERPRINTS,
        {
            study: fingerprints((night.minutes for night in cohorts[study]), signals[study])
            for study in STUDIES
        },
    )
    write_csv(folder / "scores.csv", pd.DataFrame([*spo2_scores, *heart_scores]).round(3))


def nights_of(study: str, folder: Path) -> Iterator[Night]:
    """From the tables in a study's folder."""
    facts = read_parquet(folder / "nights.parquet").set_index("recording")
    for name, minutes in read_parquet(folder / "windows.parquet").groupby("recording"):
        if not np.allclose(np.diff(minutes["onset_s"]), MINUTE_S):
            raise InputError(
                f"{folder} does not hold consecutive minutes, which the shipped models learn from. Leave "
                f"window_s and hop_s of {study} at their defaults."
            )
        row = facts.loc[name]
        yield Night(study, f"{study}/{row['subject']}", minutes, row)


def _predicted(model: ShippedModel, nights: Sequence[Night]) -> HeldOut:
    return [(night, model.probability(night.minutes)) for night in nights]


def _heart(cohorts: Mapping[str, list[Night]]) -> tuple[ShippedModel, list[ShippedModel], list[Scores]]:
    """A cohort is scored by weights, an AHI scale and a range that all come from the other cohorts."""
    partial_fits = []
    trials: dict[tuple[tuple[str, ...], str], HeldOut] = {}
    for studies in (*combinations(STUDIES, 2), *combinations(STUDIES, 1)):
        model = fit("heart", [night for study in studies for night in cohorts[study]])
        # These count one event for each cycle, so that no AHI of a left-out cohort is in them.
        partial_fits.append(replace(model, usual={}, curve=((0.0, 0.0), (_TOP_PER_H, _TOP_PER_H))))
        trials |= {
            (studies, other): _predicted(model, cohorts[other]) for other in STUDIES if other not in studies
        }
    cycles = {trial: _cycles_and_ahi(pairs) for trial, pairs in trials.items()}
    scores, errors = [], []
    for (studies, study), pairs in trials.items():
        about = {"model": "heart", "trained_on": " + ".join(studies), "tested_on": study}
        scores.append(about | {"held_out": "cohort"} | _minute_scores(pairs))
        if len(studies) == 2 and len(tested := cycles[studies, study]):
            # The two other cohorts set the scale and the range, each by a fit to the other one alone.
            inner = pd.concat([cycles[(one,), other] for one, other in permutations(studies)])
            reach = ahi_range.learn(inner.assign(prediction=ahi_scale(inner) * inner["prediction"]))["reach"]
            errors.append(tested.assign(prediction=ahi_scale(inner) * tested["prediction"]))
            scores[-1] |= _ahi_scores(errors[-1], reach)
    scale = ahi_scale(pd.concat(nights for (studies, _), nights in cycles.items() if len(studies) == 2))
    learnt = ahi_range.learn(pd.concat(errors))
    model = replace(
        fit("heart", [night for nights in cohorts.values() for night in nights]),
        curve=((0.0, 0.0), (_TOP_PER_H, scale * _TOP_PER_H)),
        reach=learnt["reach"],
        span=tuple(learnt["span"]),
        basis=(
            f"The range is from errors on {learnt['people']} people, whose cohort neither the model nor its "
            "AHI scale had seen."
        ),
    )
    return model, partial_fits, scores


def ahi_scale(cycles: pd.DataFrame) -> float:
    """Clinics score differently, and the next night is from another, so each weighs the same."""
    clinics = cycles.groupby(["study", "subject"]).mean().groupby("study").mean()
    return float(clinics["truth"].sum() / clinics["prediction"].sum())


def _cycles_and_ahi(held_out: HeldOut) -> pd.DataFrame:
    rows = [
        (night.study, night.subject, night.facts["ahi"], cycles_per_hour(night.minutes, p))
        for night, p in held_out
    ]
    return pd.DataFrame(rows, columns=["study", "subject", "truth", "prediction"]).dropna()


def _spo2(nights: Sequence[Night]) -> tuple[ShippedModel, list[Scores]]:
    """No cohort here has both SpO2 and an AHI, so the scale and the range rest on published figures."""
    held_out = [
        pair
        for fold in range(_FOLDS)
        for others in [[night for number, night in enumerate(nights) if number % _FOLDS != fold]]
        for pair in _predicted(fit("spo2", others), nights[fold::_FOLDS])
    ]
    odi3 = np.mean([night.facts["spo2.odi3"] for night in nights])
    model = replace(fit("spo2", nights), odi3_per_share=odi3 / np.mean([np.nanmean(p) for _, p in held_out]))
    controls = [
        model.index(night.minutes, probability, night.facts["spo2.odi3"])
        for night, probability in held_out
        if night.facts["group"] == "control"
    ]
    published_odi3, published_ahi = ahi_range.PUBLISHED_MEANS_PER_H
    model = replace(
        model,
        curve=(
            (0.0, 0.0),
            # All that is known of a control's AHI is that it lies under the first bound.
            (float(np.median(controls)), SEVERITY_BOUNDS[0] / 2),
            (published_odi3, published_ahi),
            (_TOP_PER_H, _TOP_PER_H + published_ahi - published_odi3),
        ),
        reach=ahi_range.PUBLISHED_REACH,
        basis=f"Too few public SpO2 nights have an AHI, so the range is from {ahi_range.PUBLISHED}.",
    )
    about = {"model": "spo2", "trained_on": _WITH_SPO2, "tested_on": _WITH_SPO2, "held_out": "people"}
    return model, [about | _minute_scores(held_out)]


def _minute_scores(held_out: HeldOut) -> Scores:
    table = pd.concat(
        pd.DataFrame(
            {"subject": night.subject, "truth": night.minutes["apnea"], "probability": probability}
        ).assign(onset_s=night.minutes["onset_s"], prediction=1 * (probability > 0.5))
        for night, probability in held_out
    ).dropna()
    scores = Scorer(("normal", "apnea")).summary(table)
    return {
        "people": table["subject"].nunique(),
        **{name: scores[name] for name in ("auc", "auc_ci_low", "auc_ci_high")},
        "apnea_share": table["truth"].mean(),
        "mean_probability": table["probability"].mean(),
    }


def _ahi_scores(nights: pd.DataFrame, reach: float) -> Scores:
    ranges = pd.DataFrame([ahi_range.reaching(ahi, reach, "") for ahi in nights["prediction"]])
    truth, scores = nights["truth"].to_numpy(), Scorer(()).summary(nights)
    return {
        "nights_with_ahi": len(nights),
        **{name: scores[name] for name in ("mae", "mae_ci_low", "mae_ci_high", "bias")},
        "coverage": np.mean((ranges["low"] <= truth) & (truth <= ranges["high"])),
        "median_width": (ranges["high"] - ranges["low"]).median(),
    }
