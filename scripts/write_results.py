"""Rewrites the tables in the results pages and the README from the results folder. `make results` runs it.

A table stands between the comments `<!-- name -->` and `<!-- end -->`, and is made by the function of that
name.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from oximeters import scores_by_oximeter

from apnealab.core.storage import write_text
from apnealab.store.results import StudyResults

ECG, OXI, BONNESEN = map(StudyResults.of, ("apnea-ecg", "hugcdn2014-oxi", "bonnesen-2017"))
ROOT = Path(__file__).parent.parent
PAGES = (ROOT / "docs/results.md", ROOT / "docs/reference/further-results.md", ROOT / "README.md")
MODELS = ("linear", "knn", "svm", "bagged_trees", "boosted_trees")
BOOSTED = "boosted_trees"
#: Each metric's heading, and its format.
METRICS = {
    "accuracy": ("Accuracy", ".1%"),
    "sensitivity": ("Sensitivity", ".1%"),
    "specificity": ("Specificity", ".1%"),
    "kappa": ("Kappa", ".3f"),
    "auc": ("AUC", ".3f"),
    "icc": ("ICC", "z.2f"),
    "mae": ("MAE, per h", ".1f"),
    "bias": ("Bias, per h", ".1f"),
    "sensitivity_at_15": ("Sensitivity at 15", ".0%"),
    "specificity_at_15": ("Specificity at 15", ".0%"),
}
MAIN = ("accuracy", "kappa", "auc")
#: The thesis's accuracy for an AHI above 5, 10 and 15, and for four classes.
PUBLISHED = {
    ("bonnesen", "svm"): (91.3, 87.0, 78.3, 56.5),
    ("bonnesen", "bagged_trees"): (87.0, 73.9, 73.9, 60.9),
    ("bonnesen_audio", "svm"): (91.3, 87.0, 78.3, 56.5),
    ("bonnesen_audio", "bagged_trees"): (91.3, 73.9, 82.6, 56.5),
    ("bonnesen_no_audio", "svm"): (86.9, 87.0, 65.2, 39.1),
    ("bonnesen_no_audio", "bagged_trees"): (82.6, 65.2, 65.2, 47.8),
}
Rows = Iterator[Sequence[str]]


def _spanned(value: float, low: float, high: float, form: str) -> str:
    text = "–" if pd.isna(value) else f"{value:{form}}"
    ends = () if pd.isna(low) else (f"{low:{form}}", f"{high:{form}}")
    span = f" ({' to '.join(ends)})".replace("%", "") if len(set(ends)) == 2 else ""
    return (text + span).replace("-", "−")


def _cells(metrics: Mapping[str, Any], names: Iterable[str]) -> list[str]:
    ends = ("", "_ci_low", "_ci_high")
    return [_spanned(*(metrics.get(name + end) for end in ends), METRICS[name][1]) for name in names]


def _heads(names: Iterable[str]) -> list[str]:
    return [METRICS[name][0] for name in names]


def held_out_cohorts() -> Rows:
    scores = pd.read_csv("results/shipped_models/scores.csv")
    yield (
        "Tested on",
        "AUC",
        "MAE, per h",
        "Bias, per h",
        "The 90% range contains the AHI",
        "Its median width",
    )
    for row in scores[scores["trained_on"].str.contains("+", regex=False)].to_dict("records"):
        nights = row["nights_with_ahi"]
        of_ahi = (
            ["It has no AHIs", "", "", ""]
            if pd.isna(nights)
            else [
                *_cells(row, ["mae", "bias"]),
                f"On {row['coverage'] * nights:.0f} of {nights:.0f} nights",
                f"{row['median_width']:.0f}",
            ]
        )
        yield f"`{row['tested_on']}`", *_cells(row, ["auc"]), *of_ahi


def _models(study: StudyResults, feature_set: str, *others: str) -> Rows:
    names = ("accuracy", "sensitivity", "specificity", "kappa", "auc")
    yield "Model", *_heads(names)
    for model in (*MODELS, *others, "baseline"):
        yield f"`{model}`", *_cells(study.run("apnea", feature_set, model).metrics, names)


def oximetry_models() -> Rows:
    return _models(OXI, "spo2")


def heart_models() -> Rows:
    return _models(ECG, "heart", "pretrained")


def headline() -> Rows:
    yield "Cohort", "Signal", *_heads(MAIN)
    for study, cohort, feature_set, signal in (
        (OXI, "HuGCDN2014-OXI, 83 people", "spo2", "SpO2"),
        (OXI, "HuGCDN2014-OXI, 83 people", "spo2_heart", "SpO2 and heartbeats"),
        (ECG, "Apnea-ECG, 70 nights of 29 people", "heart", "Heartbeats"),
    ):
        yield cohort, signal, *_cells(study.run("apnea", feature_set, BOOSTED).metrics, MAIN)


def _gain(study: StudyResults, experiment: str, first: str, second: str, model: str, metric: str) -> str:
    """The first feature set's score less the second's."""
    pairs = study.table("comparisons.csv").query(
        "experiment == @experiment and metric == @metric and model == other_model == @model"
    )
    for pair in pairs.itertuples():
        if {pair.feature_set, pair.other_feature_set} == {first, second}:
            sign = 1 if pair.feature_set == first else -1
            ends = sorted([sign * pair.ci_low, sign * pair.ci_high])
            return _spanned(sign * pair.difference, *ends, "+" + METRICS[metric][1])
    raise LookupError(f"{study.name} has not compared {first} with {second} under {model}")


def oximetry_sensors() -> Rows:
    sets = ("heart", "spo2", "spo2_heart")
    yield "Kappa", *(f"`{name}`" for name in sets), "Heartbeats add"
    for model in MODELS:
        kappas = [_cells(OXI.run("apnea", name, model).metrics, ["kappa"])[0] for name in sets]
        yield f"`{model}`", *kappas, _gain(OXI, "apnea", "spo2_heart", "spo2", model, "kappa")


def heart_sensors() -> Rows:
    sets = ("questionnaire", "heart", "night_heart_questionnaire")
    yield "MAE, per h", "Age, sex and BMI", "Heartbeats", "Both", "The three add"
    for model in MODELS:
        errors = [_cells(ECG.run("ahi", name, model).metrics, ["mae"])[0] for name in sets]
        yield f"`{model}`", *errors, _gain(ECG, "ahi", sets[2], sets[1], model, "mae")


def subgroups() -> Rows:
    names = ("sensitivity", "specificity", "kappa", "auc")
    yield "People", "Features", *_heads(names)
    for group in ("non-desaturating", "desaturating", "control"):
        for name in ("spo2", "heart", "spo2_heart"):
            table = OXI.run("apnea", name, BOOSTED).table("subgroups.csv").set_index("subgroup")
            row = table.loc[group].to_dict()
            yield f"{row['subjects']:.0f} {group}", f"`{name}`", *_cells(row, names)


def ahi() -> Rows:
    names = ("mae", "bias", "icc", "sensitivity_at_15", "specificity_at_15")
    yield "Model", *_heads(names)
    for model in (*(f"{model}.windows" for model in (*MODELS, "pretrained")), *MODELS, "baseline"):
        yield f"`{model}`", *_cells(ECG.run("ahi", "heart", model).metrics, names)


def audit() -> Rows:
    yield "Cohort", "Split", *_heads(MAIN)
    for study, feature_set in ((ECG, "heart"), (OXI, "heart"), (OXI, "spo2")):
        for run in study.checks():
            about = run.about
            if about["check"].startswith("audit") and about["feature_set"] == feature_set:
                split = about["validation"].removesuffix(", 5 folds").replace("LEAKS", "**LEAKS**")
                yield f"{study.name}, `{feature_set}`", split, *_cells(run.metrics, MAIN)


def official_split() -> Rows:
    yield "Model", "Split", *_heads(MAIN)
    for model in MODELS:
        run = ECG.run("apnea", "heart", model, "declared-split")
        yield (
            f"`{model}`",
            "**LEAKS:**" + run.about["validation"].partition(":")[2],
            *_cells(run.metrics, MAIN),
        )


def transfer() -> Rows:
    yield "Trained on", "Tested on", "Model", *_heads(MAIN), "AUC if trained there"
    for source, target in ((ECG, OXI), (OXI, ECG)):
        for model in MODELS:
            moved = target.run("apnea", "heart", model, f"trained-on-{source.name}").metrics
            local = target.run("apnea", "heart", model).metrics["auc"]
            yield source.name, target.name, f"`{model}`", *_cells(moved, MAIN), f"{local:.3f}"


def oximeters() -> Rows:
    yield "Oximeter", *_heads(MAIN)
    for name, metrics in scores_by_oximeter().items():
        yield name, *_cells(metrics, MAIN)


def bonnesen() -> Rows:
    def accuracies(feature_set: str, model: str) -> list[str]:
        runs = (BONNESEN.run(name, feature_set, model) for name in ("ahi5", "ahi10", "ahi15", "severity"))
        return [_cells(run.metrics, ["accuracy"])[0] for run in runs]

    yield "Features", "Model", "AHI > 5", "AHI > 10", "AHI > 15", "Four classes"
    for feature_set in ("bonnesen", "bonnesen_audio", "bonnesen_no_audio"):
        for model in MODELS if feature_set == "bonnesen" else ("svm", "bagged_trees"):
            yield f"`{feature_set}`", f"`{model}`", *accuracies(feature_set, model)
            if published := PUBLISHED.get((feature_set, model)):
                yield "", "*published*", *(f"*{value}%*" for value in published)
    yield "None", "`baseline`", *accuracies("bonnesen", "baseline")


def _table(found: re.Match[str]) -> str:
    head, *rows = globals()[found[1]]()
    lines = (f"| {' | '.join(row)} |\n" for row in (head, ["---"] * len(head), *rows))
    return f"<!-- {found[1]} -->\n{''.join(lines)}<!-- end -->"


if __name__ == "__main__":
    for page in PAGES:
        write_text(
            page, re.sub(r"<!-- (\w+) -->\n.*?<!-- end -->", _table, page.read_text(), flags=re.DOTALL)
        )
