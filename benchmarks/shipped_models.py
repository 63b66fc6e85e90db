"""The figures of docs/reference/shipped-models.md that ``scores.csv`` does not hold.

    snakemake --cores 8 shipped_models
    python benchmarks/shipped_models.py [SHEET ...]

Each SHEET lists scored SpO2 nights from a clinic that the model did not learn from.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import print_table
from sklearn.metrics import roc_auc_score
from xgboost import XGBClassifier

from apnealab import extract, load_settings
from apnealab.core.recording import Array, Recording, Signal
from apnealab.io.assembly.assemble import load_recording
from apnealab.io.studies.reference import apnea_labels, scored_ahi
from apnealab.io.studies.sheet import read_sheet
from apnealab.models.prediction.ahi_range import root
from apnealab.models.shipped import STUDIES
from apnealab.models.shipped.fitting import DESIGNS, Design, Night, fit
from apnealab.models.shipped.model import cycles_per_hour, views, with_signal
from apnealab.models.shipped.training import nights_of
from apnealab.screening.shipped_model import apply_shipped
from apnealab.store.results import StudyResults

ECG, OXI, MIT = STUDIES
Predict = Callable[[pd.DataFrame], Array]


def auc(labels: Sequence[Array], scores: Sequence[Array]) -> str:
    y, p = np.concatenate(labels).astype(float), np.concatenate(scores).astype(float)
    known = np.isfinite(y + p)
    return f"{roc_auc_score(y[known], p[known]):.3f}"


def auc_on(nights: Sequence[Night], predict: Predict) -> str:
    return auc([night.minutes["apnea"] for night in nights], [predict(night.minutes) for night in nights])


def trees(group: str, nights: Sequence[Night]) -> Predict:
    """On the regression's own features."""
    columns = list(fit(group, nights[:5]).columns)

    def x(minutes: pd.DataFrame) -> Array:
        return views(minutes[columns], DESIGNS[group].blur_minutes).astype("f4")

    y = np.concatenate([night.minutes["apnea"].to_numpy(float) for night in nights])
    model = XGBClassifier(n_estimators=130, max_depth=4, learning_rate=0.1, colsample_bytree=0.2, max_bin=32)
    model.fit(np.vstack([x(night.minutes) for night in nights])[np.isfinite(y)], y[np.isfinite(y)])
    return lambda minutes: np.where(
        with_signal(minutes, group), model.predict_proba(x(minutes))[:, 1], np.nan
    )


def pooling(cohorts: dict[str, list[Night]]) -> Iterator[list[str]]:
    def regression(design: Design) -> Callable[[list[Night]], Predict]:
        return lambda nights: fit("heart", nights, design).probability

    plain = Design(1e-5, DESIGNS["heart"].blur_minutes, by_person=False, cohort_intercepts=False)
    learners = {
        "Boosted trees": lambda nights: trees("heart", nights),
        "Regression, hardly penalised": regression(plain),
        "with the shipped penalty": regression(
            replace(DESIGNS["heart"], by_person=False, cohort_intercepts=False)
        ),
        "and each person weighing the same": regression(replace(DESIGNS["heart"], cohort_intercepts=False)),
        "and an intercept for each cohort": regression(DESIGNS["heart"]),
    }
    trials = [([ECG], MIT), ([OXI], MIT), ([ECG, OXI], MIT), ([ECG, MIT], OXI), ([OXI, MIT], ECG)]
    for name, learn in learners.items():
        models = [learn([night for study in studies for night in cohorts[study]]) for studies, _ in trials]
        yield [name, *(auc_on(cohorts[test], model) for model, (_, test) in zip(models, trials, strict=True))]


def handicaps(cohorts: dict[str, list[Night]]) -> Iterator[list[str]]:
    """The better cohort, given each of the other's drawbacks in turn."""
    nights, rng = cohorts[OXI], np.random.default_rng(0)

    def in_runs(night: Night) -> Night:
        usual = night.minutes["apnea"].rolling(9, center=True, min_periods=1).median().round()
        return replace(night, minutes=night.minutes.assign(apnea=usual.where(night.minutes["apnea"].notna())))

    def on_mit(training: Sequence[Night]) -> float:
        return float(auc_on(cohorts[MIT], fit("heart", training).probability))

    few = [on_mit([nights[n] for n in rng.permutation(len(nights))[:29]]) for _ in range(5)]
    yield ["29 of its people, in 5 draws", f"{np.mean(few):.3f} ({min(few):.3f} to {max(few):.3f})"]
    yield ["Each label the majority of 9 min", f"{on_mit([in_runs(night) for night in nights]):.3f}"]


def labelling(cohorts: dict[str, list[Night]]) -> Iterator[list[str]]:
    for study, nights in cohorts.items():
        labels = [night.minutes["apnea"].to_numpy(float) for night in nights]
        runs = sum(np.sum(np.diff(1 * (y == 1), prepend=0) == 1) for y in labels)
        y, people = np.concatenate(labels), {night.subject for night in nights}
        yield [study, f"{len(people)}", f"{np.nanmean(y):.0%}", f"{np.nansum(y) / runs:.1f}"]


def parts_of_a_night(nights: Sequence[Night]) -> Iterator[list[str]]:
    """What ``ahi_range`` widens a short recording's range by."""
    events = StudyResults.of(OXI).table("events.parquet").query("detector == 'desaturations'")
    counts = []
    for night in nights:
        minute = events.loc[events["recording"] == night.facts.name, "onset_s"].to_numpy() // 60
        each = np.bincount(minute.astype(int), minlength=len(night.minutes))[: len(night.minutes)]
        counts.append(pd.Series(60.0 * each[with_signal(night.minutes, "spo2")]))
    for length in (15, 30, 60, 120, 180):
        errors = [np.abs(root(one.rolling(length).mean().dropna()) - root(one.mean())) for one in counts]
        yield [f"{length}", f"{np.quantile(np.concatenate(errors), 0.9):.1f}"]


def recordings(sheet: Path) -> list[Recording]:
    return [load_recording(row, load_settings()) for row in read_sheet(sheet).rows]


def poor_beats(cohorts: dict[str, list[Night]]) -> Iterator[list[str]]:
    rng, model = np.random.default_rng(0), fit("heart", cohorts[ECG] + cohorts[OXI])
    faults: dict[str, Callable[[Array], Array]] = {
        "As published": lambda at_s: at_s,
        "Timing errors of 20 ms": lambda at_s: at_s + rng.normal(0, 0.02, len(at_s)),
        "3% missed and 2% false": lambda at_s: np.append(
            at_s[rng.random(len(at_s)) > 0.03], rng.uniform(0, at_s[-1], len(at_s) // 50)
        ),
    }
    nights = recordings(Path("data/raw") / MIT / "recordings.csv")
    for name, spoil in faults.items():
        found = [extract(replace(night, beats_s=np.sort(spoil(night.beats_s)))) for night in nights]
        scores = [model.probability(one.windows) for one in found]
        labels = [apnea_labels(night, one.grid) for night, one in zip(nights, found, strict=True)]
        index = np.mean([cycles_per_hour(one.windows, p) for one, p in zip(found, scores, strict=True)])
        yield [name, auc(labels, scores), f"{index:.1f}"]


def oximeter(spo2: Signal, step_s: int, averaging_s: int, dropout_s: int = 0) -> Signal:
    """In whole numbers. A device averages over the past, so its trace also lags."""
    seconds = pd.Series(spo2.per_second(spo2.end_s).values)
    shown = seconds.rolling(averaging_s, min_periods=1).mean().where(seconds.notna()).round()
    return Signal(shown.mask(shown.index % 300 < dropout_s).to_numpy()[::step_s], 1 / step_s)


def other_oximeters(nights: list[Recording]) -> Iterator[list[str]]:
    devices = {
        "As published": None,
        "Whole numbers at 1 Hz": (1, 1),
        "Whole numbers every 4 s, averaged over 4 s": (4, 4),
        "Whole numbers every 4 s, averaged over 16 s": (4, 16),
        "Whole numbers at 1 Hz, with 20 s lost every 5 min": (1, 1, 20),
    }
    yield ["Scored AHI", "", ", ".join(f"{scored_ahi(night):.0f}" for night in nights), ""]
    for name, device in devices.items():
        worn = [
            replace(night, signals={"spo2": oximeter(night.signals["spo2"], *device)}) if device else night
            for night in nights
        ]
        found = [extract(night) for night in worn]
        estimates = list(map(apply_shipped, worn, found))
        labels = [apnea_labels(night, one.grid) for night, one in zip(nights, found, strict=True)]
        yield [
            name,
            auc(labels, [one.windows["probability"] for one in estimates]),
            ", ".join(f"{one.ahi:.0f} ({one.range.low:.0f} to {one.range.high:.0f})" for one in estimates),
            ", ".join(f"{one.night['spo2.odi3']:.0f}" for one in found),
        ]


def beside_odi3(nights: list[Recording]) -> Iterator[list[str]]:
    found, scored = [extract(night) for night in nights], np.array([scored_ahi(night) for night in nights])
    estimates = list(map(apply_shipped, nights, found))
    inside = sum(one.range.low <= ahi <= one.range.high for one, ahi in zip(estimates, scored, strict=True))
    for name, values, covered in (
        ("Shipped model", [one.ahi for one in estimates], f"{inside} of {len(nights)}"),
        ("ODI3", [one.night["spo2.odi3"] for one in found], ""),
    ):
        yield [name, f"{np.abs(values - scored).mean():.1f}", f"{(values - scored).mean():.1f}", covered]


def main() -> None:
    cohorts = {study: list(nights_of(study, StudyResults.of(study).folder)) for study in STUDIES}
    print_table(["Cohort", "People", "Apnea minutes", "Mean run, min"], list(labelling(cohorts)))
    tests = [f"{ECG} → {MIT}", f"{OXI} → {MIT}", f"Both → {MIT}", f"Others → {OXI}", f"Others → {ECG}"]
    print_table(["AUC", *tests], list(pooling(cohorts)))
    print_table([f"{OXI}, with", f"AUC on {MIT}"], list(handicaps(cohorts)))
    print_table([f"{MIT}'s beats", "AUC", "Mean index"], list(poor_beats(cohorts)))
    print_table(["Minutes of signal", "Reach"], list(parts_of_a_night(cohorts[OXI])))
    for sheet in sys.argv[1:]:
        nights = recordings(Path(sheet))
        print_table([sheet, "MAE", "Bias", "In the range"], list(beside_odi3(nights)))
        print_table(["Oximeter", "AUC", "AHI", "ODI3"], list(other_oximeters(nights)))


if __name__ == "__main__":
    main()
