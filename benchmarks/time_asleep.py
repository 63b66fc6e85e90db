"""Whether an estimate of the time asleep, from heartbeats, improves the shipped model's AHI.

    snakemake --cores 8 shipped_models
    python benchmarks/time_asleep.py

A logistic regression on the shipped model's inputs learns wake minutes from slpdb, the one cohort with
stages. Each of its people is scored by a fit without them, and apnea-ecg by the fit to all.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from measuring import print_table
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from apnealab import load_settings
from apnealab.core.recording import Array, Stage
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.sheet import read_sheet
from apnealab.models.shipped import load_without
from apnealab.models.shipped.fitting import Night
from apnealab.models.shipped.model import cycles_per_hour
from apnealab.models.shipped.training import nights_of
from apnealab.store.results import StudyResults

STAGED, OTHER = "slpdb", "apnea-ecg"
PENALTY = 0.03


def scored_wake(nights: list[Night]) -> list[Array]:
    """The stage at the middle of each minute."""
    rows = {row.recording: row for row in read_sheet(Path("data/raw") / STAGED / "recordings.csv").rows}
    stages = [
        load_recording(rows[night.facts.name], load_settings()).stages.at(night.minutes["onset_s"] + 30)
        for night in nights
    ]
    return [np.where(np.isnan(stage), np.nan, stage == Stage.WAKE) for stage in stages]


def learn(inputs: list[Array], wake: list[Array]) -> LogisticRegression:
    x, y = np.vstack(inputs), np.concatenate(wake)
    known = np.isfinite(y)
    return LogisticRegression(C=1 / (PENALTY * known.sum())).fit(x[known], y[known])


def errors(study: str, nights: list[Night], wake: list[Array]) -> list[str]:
    """Each way of counting gets the scale that suits the cohort, so that only its spread counts."""
    model, rows = load_without("heart", [study]), []
    for night, awake in zip(nights, wake, strict=True):
        probability, asleep = model.probability(night.minutes), awake < 0.5
        whole = cycles_per_hour(night.minutes, probability)
        in_sleep = cycles_per_hour(night.minutes[asleep], probability[asleep])
        rows.append((night.facts["ahi"], whole, whole / (1 - np.nanmean(awake)), in_sleep))
    truth, *indices = pd.DataFrame(rows).dropna().to_numpy().T
    return [f"{np.abs(index * truth.sum() / index.sum() - truth).mean():.1f}" for index in indices]


def main() -> None:
    staged, other = (list(nights_of(study, StudyResults.of(study).folder)) for study in (STAGED, OTHER))
    model, wake = load_without("heart", [STAGED]), scored_wake(staged)
    inputs, guessed = [model.inputs(night.minutes) for night in staged], []
    for night, x in zip(staged, inputs, strict=True):
        others = [number for number, one in enumerate(staged) if one.subject != night.subject]
        guessed.append(learn([inputs[n] for n in others], [wake[n] for n in others]).predict_proba(x)[:, 1])
    y, p = np.concatenate(wake), np.concatenate(guessed)
    shares, estimates = (np.array(list(map(np.nanmean, side))) for side in (wake, guessed))
    misses = [f"{np.abs(guess - shares).mean():.1%}" for guess in (estimates, np.median(shares))]
    auc = f"{roc_auc_score(y[np.isfinite(y)], p[np.isfinite(y)]):.2f}"
    print_table(["AUC of wake minutes", "Error in a night's share", "Guessing the median"], [[auc, *misses]])
    final = learn(inputs, wake)
    elsewhere = [final.predict_proba(model.inputs(night.minutes))[:, 1] for night in other]
    print_table(
        ["AHI error, per h", "Whole recording", "Divided by the share asleep", "Minutes asleep only"],
        [
            [f"{OTHER}, estimated wake", *errors(OTHER, other, elsewhere)],
            [f"{STAGED}, estimated wake", *errors(STAGED, staged, guessed)],
            [f"{STAGED}, scored wake", *errors(STAGED, staged, wake)],
        ],
    )


if __name__ == "__main__":
    main()
