"""Whether the probabilities of an AHI of 5, 15 and 30 or more come true, on cohorts that were held out.

    snakemake --cores 8 shipped_models
    python benchmarks/odds.py [RESULTS]

Heartbeats: each cohort is scored by weights, an AHI scale and a range that come from the other two.
`hugcdn2014-oxi` has no AHIs, and is scored at 5 and 15 only: its controls are under 5 and its patients over
25. Each person weighs the same.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import print_table

from apnealab.core.severity import SEVERITY_BOUNDS
from apnealab.models.prediction.ahi_range import learn, reaching
from apnealab.models.shipped import STUDIES, load_without
from apnealab.models.shipped.model import cycles_per_hour
from apnealab.models.shipped.training import ahi_scale, nights_of

ECG, OXI, MIT = STUDIES
BINS = (0, 0.1, 0.3, 0.7, 0.9, 1)


def held_out_cycles(study: str, unseen: str, results: Path) -> pd.DataFrame:
    model, rows = load_without("heart", [study, unseen]), []
    for night in nights_of(study, results / study):
        ahi = {"control": 0.0}.get(night.facts["group"], 25.0) if study == OXI else night.facts["ahi"]
        rows.append((night.subject, ahi, cycles_per_hour(night.minutes, model.probability(night.minutes))))
    return pd.DataFrame(rows, columns=["subject", "truth", "prediction"]).dropna().assign(study=study)


def learnt_from(cycles: pd.DataFrame) -> tuple[float, float]:
    """The AHI's scale, and the range's reach."""
    scale = ahi_scale(cycles)
    return scale, learn(cycles.assign(prediction=scale * cycles["prediction"]))["reach"]


def forecasts(cycles: pd.DataFrame, scale: float, reach: float, bounds: tuple[int, ...]) -> pd.DataFrame:
    weights = 1 / cycles.groupby("subject")["truth"].transform("size")
    return pd.DataFrame(
        (bound, reaching(scale * index, reach, "").probability(bound), float(truth >= bound), weight)
        for truth, index, weight in zip(cycles["truth"], cycles["prediction"], weights, strict=True)
        for bound in bounds
    ).set_axis(["bound", "probability", "outcome", "weight"], axis=1)


def briers(table: pd.DataFrame) -> Iterator[str]:
    """In brackets is the score of knowing only the cohort's own prevalence."""
    for bound in SEVERITY_BOUNDS:
        if (own := table[table["bound"] == bound]).empty:
            yield "–"
            continue
        rate = np.average(own["outcome"], weights=own["weight"])
        brier = np.average((own["probability"] - own["outcome"]) ** 2, weights=own["weight"])
        yield f"{brier:.3f} ({rate * (1 - rate):.3f})"


def reliability(table: pd.DataFrame) -> Iterator[list[str]]:
    for span, own in table.groupby(pd.cut(table["probability"], BINS, include_lowest=True), observed=True):
        said, true = (np.average(own[name], weights=own["weight"]) for name in ("probability", "outcome"))
        yield [f"{max(span.left, 0):.0%} to {span.right:.0%}", f"{len(own)}", f"{said:.0%}", f"{true:.0%}"]


def main() -> None:
    results = Path(sys.argv[1] if sys.argv[1:] else "results")
    tables = {}
    for study in STUDIES:
        others = pd.concat(held_out_cycles(other, study, results) for other in (ECG, MIT) if other != study)
        bounds = SEVERITY_BOUNDS[:2] if study == OXI else SEVERITY_BOUNDS
        tables[study] = forecasts(held_out_cycles(study, study, results), *learnt_from(others), bounds)
    header = ["Cohort", *(f"Brier, AHI ≥ {bound}" for bound in SEVERITY_BOUNDS)]
    print_table(header, [[study, *briers(table)] for study, table in tables.items()])
    pooled = pd.concat(tables.values())
    for name, table in {"All cut-offs": pooled, "AHI ≥ 15": pooled[pooled["bound"] == 15]}.items():
        print_table([name, "Forecasts", "Mean probability", "Came true"], list(reliability(table)))


if __name__ == "__main__":
    main()
