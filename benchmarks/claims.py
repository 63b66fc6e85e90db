"""Do the report's claims and intervals hold, on simulated studies whose truth is known?

    python benchmarks/claims.py [PART ...] [--studies N] [--subjects 12 23 80] [--cores 2]

The parts are the keys of ``PARTS``. A true score is that of a run's final model on new subjects. The model
is a nested KNN with the grid in ``params.yaml``, through ``quick_knn``, or least squares in ``bounds``.
``models`` takes the default models through the workflow's own slow validation, so it runs only when named.
"""

import argparse
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd
import quick_knn
from simulated_studies import (
    CLASSES,
    EFFECTS,
    Random,
    answered,
    dataset,
    draw_ahi,
    draw_nights,
    event_counts,
    fixed_rule,
    least_squares,
    severities,
    true_gain,
    window_dataset,
    windows,
)
from threadpoolctl import threadpool_limits

from apnealab.metrics.comparison import Comparison, tail_for
from apnealab.metrics.confounding import confounding
from apnealab.metrics.event_scores import EventScorer
from apnealab.metrics.intervals import Scorer
from apnealab.metrics.permutation import LEVEL, Shuffler
from apnealab.metrics.signal import Question, Segments, labels_of, signal_p_values, statistics
from apnealab.models.datasets.dataset import Dataset
from apnealab.models.fitting.estimator import Learner
from apnealab.models.validation.protocol import cross_validate
from apnealab.settings import load_settings
from apnealab.settings.learning import ValidationSettings

#: The held-out predictions, and those for new subjects.
Tables = tuple[pd.DataFrame, pd.DataFrame | None]
Figures = Iterator[tuple[str, float]]
NOISE_SETS = 12
NEW_SUBJECTS = 2000
RIVALS = 5
BOUND_EFFECTS = (0, 0.7, *EFFECTS.values())
#: A fifth of the report's, which leaves the level as it is and costs a little power.
PERMUTATIONS = 399
OF_CLASSES = ("kappa", "accuracy", "sensitivity", "specificity", "ppv", "npv", "auc", "brier")
OF_ESTIMATES = ("mae", "rmse", "correlation", "icc", "bias", "limit_low", "limit_high")
WINDOW_DESIGNS = {
    "windows": {},
    "windows, 4% positive": {"positive": 0.04},
    "windows, failing in 15% of people": {"failing": 0.15},
}
settings = cache(load_settings)


def knn(data: Dataset, new: Dataset | None = None) -> Tables:
    return quick_knn.validate(data, new, sizes=settings().tuning_of(None, "knn").grid["n_neighbors"])


def through_the_workflow(model: str, data: Dataset, new: Dataset | None = None, **validation: int) -> Tables:
    learner = Learner(model, settings().tuning_of(None, model), 0)
    outcome = cross_validate(data, learner, ValidationSettings(**validation))
    return outcome.predictions, new and outcome.final.test(new)[0]


def statistics_of(sets: Sequence[Dataset]) -> list[np.ndarray]:
    """Of feature sets that have the same rows."""
    segments = Segments.of(sets[0].rows["subject"], sets[0].level == "window")
    labels = segments.means(labels_of(pd.Series(sets[0].y), bool(sets[0].classes)))
    shuffler = Shuffler(segments.subjects, permutations=PERMUTATIONS)
    return [statistics(Question(segments.subjects, segments.means(one.x), labels), shuffler) for one in sets]


def tested(sets: Sequence[Dataset]) -> list[tuple[float, float]]:
    return signal_p_values(statistics_of(sets))


def scores_of(table: pd.DataFrame) -> dict[str, float]:
    return Scorer(CLASSES if "probability" in table else (), None).summary(table)


def true_scores(table: pd.DataFrame) -> dict[str, float]:
    """As one subject, which costs least and changes no score."""
    return scores_of(table.assign(subject=0))


def signal(random: Random, ahi: np.ndarray) -> Figures:
    """Every claim needs signal, so these false claims bound those of any model."""
    found = statistics_of([dataset(random, ahi, effect) for effect in (*[0] * NOISE_SETS, *EFFECTS.values())])
    noise = found[:NOISE_SETS]
    yield (
        f"False signal: any of {NOISE_SETS} sets of noise",
        min(p for _, p in signal_p_values(noise)) <= LEVEL,
    )
    for name, real in zip(EFFECTS, found[NOISE_SETS:], strict=True):
        alone, adjusted = signal_p_values([real, *noise[1:]])[0]
        yield f"Signal found, {name} effect: alone", alone <= LEVEL
        yield f"Signal found, {name} effect: among noise", adjusted <= LEVEL


def signal_in_other_designs(random: Random, ahi: np.ndarray) -> Figures:
    for name, make in {
        "the AHI": partial(dataset, estimate=True),
        "four classes": severities,
        "1 to 14 nights": partial(dataset, nights=draw_nights(random, len(ahi))),
        "one of 50 features": partial(dataset, features=50),
    }.items():
        yield f"False signal: {name}", tested([make(random, ahi, 0)])[0][1] <= LEVEL
        yield f"Signal found: {name}", tested([make(random, ahi, EFFECTS["moderate"])])[0][1] <= LEVEL


def signal_in_windows(random: Random, ahi: np.ndarray) -> Figures:
    for label, effect in (("False signal", 0), ("Signal found", EFFECTS["moderate"])):
        yield f"{label}: windows", tested([window_dataset(random, ahi, effect)])[0][1] <= LEVEL


def confounders(random: Random, ahi: np.ndarray) -> Figures:
    n = len(ahi)
    factors = {"sensor": random.random(n) < 0.7, "site": random.integers(3, size=n)}
    factors |= {"device": random.integers(2, size=n), "length": random.normal(size=n)}
    targets = {f"ahi{bound}": pd.DataFrame({"positive": ahi >= bound}) for bound in (5, 15, 30)}
    targets["ahi"] = pd.DataFrame({"rank": ahi}).rank()
    found = confounding(pd.DataFrame(factors), targets, pd.Series(range(n)).astype(str))
    yield "False warning, of four factors unrelated to the label", found["warned"].any()


def picking(random: Random, ahi: np.ndarray) -> Figures:
    """The best of 12 feature sets, of which at most one carries signal."""
    noise = [dataset(random, ahi, 0) for _ in range(NOISE_SETS - 1)]
    others = {(f"noise{number}", "knn"): knn(data)[0] for number, data in enumerate(noise)}
    for name, effect in {"no": 0, "moderate": EFFECTS["moderate"]}.items():
        data = dataset(random, ahi, effect)
        held_out, new = knn(data, dataset(random, draw_ahi(random, NEW_SUBJECTS), effect) if effect else None)
        runs = {("own", "knn"): held_out} | others
        comparison = Comparison(runs, Scorer(CLASSES), dict(zip(runs, tested([data, *noise]), strict=True)))
        best = comparison.ranking[0]
        yield f"Any run beats the baseline, {name} effect", any(map(comparison.beats_baseline, runs))
        yield f"Kappa of the best, {name} effect: raw", comparison.gain(best).value
        yield f"Kappa of the best, {name} effect: expected", comparison.expected(best)["kappa"]
        truth = true_scores(new)["kappa"] if effect and best[0] == "own" else 0
        yield f"Kappa of the best, {name} effect: true", truth


@cache
def population(effect: float, estimate: bool, subjects: int) -> Dataset:
    random = np.random.default_rng(0)
    return dataset(random, draw_ahi(random, subjects), effect, estimate=estimate)


def with_knn(data: Dataset, new: Dataset) -> tuple[pd.DataFrame, float]:
    held_out, of_new = knn(data, new)
    return held_out, true_gain(new, of_new["probability" if data.classes else "prediction"].to_numpy())


def bounds(random: Random, ahi: np.ndarray, model: str = "linear") -> Figures:
    """Of one run, and of the best of several that are equally good. Unrelated runs are the hardest case.

    Each study draws its effect, and whether it is ranked by kappa or MAE.
    """
    effect, estimate = random.choice(BOUND_EFFECTS), bool(random.integers(2))
    fit, size = (least_squares, 20_000) if model == "linear" else (with_knn, NEW_SUBJECTS)
    new, metric = population(effect, estimate, size), "MAE" if estimate else "kappa"
    rule, *sets = (dataset(random, ahi, effect, estimate=estimate) for _ in range(1 + RIVALS))
    fitted = {(str(n), model): fit(data, new) for n, data in enumerate(sets)}
    truth, found = {entry: gain for entry, (_, gain) in fitted.items()}, statistics_of(sets)
    for name, count in (("one run", 1), (f"best of {RIVALS}", RIVALS)):
        runs = {entry: table for entry, (table, _) in list(fitted.items())[:count]}
        p_values = dict(zip(runs, signal_p_values(found[:count]), strict=True))
        comparison = Comparison(runs, Scorer(new.classes), p_values)
        best = comparison.answer
        low, claimed = comparison.assured_gain(best).low, comparison.beats_baseline(best)
        yield f"Lower limit above the true gain, {name}: {metric}", low > truth[best]
        yield f"Printed and wrong, {name}: effect {effect}", claimed and low > max(truth[best], 0)
        yield f"Beats the baseline and is no better, {name}", claimed and not (effect and truth[best] > 0)
        beside = comparison.against_answer(answered(rule, fixed_rule(rule, effect)))
        lead = truth[best] - true_gain(new, fixed_rule(new, effect))
        yield (
            f"Lead over a comparator overstated, {name}",
            _least_lead(beside["ci_low"], beside["ci_high"], estimate) > lead,
        )
    yield (
        "Lower limit above the true gain, were the pick not allowed for",
        comparison.gain(best).low > truth[best],
    )
    gaps = {
        one: comparison.difference(one, best, comparison.metric, tail_for(RIVALS))
        for one in runs
        if one != best
    }
    overstated = (_least_lead(*gap[1:], estimate) > truth[best] - truth[one] for one, gap in gaps.items())
    yield "Lead over any other run overstated", any(overstated)


def _least_lead(low: float, high: float, of_errors: bool) -> float:
    """From the interval of another's score less the answer's."""
    return low if of_errors else -high


def bounds_of_knn(random: Random, ahi: np.ndarray) -> Figures:
    return bounds(random, ahi, "knn")


@cache
def nights_of_events(skill: float, count: int) -> pd.DataFrame:
    """Matching is slow, so every study draws its nights from these."""
    random = np.random.default_rng(0)
    return pd.DataFrame([event_counts(random, ahi, skill) for ahi in draw_ahi(random, count)])


def events(random: Random, ahi: np.ndarray, nights: int = 8000) -> Figures:
    names, scorer = np.arange(len(ahi)).astype(str), EventScorer(("normal", "apnea", "hypopnea"))
    for skill, count in ((0, nights), (0.3, nights // 4)):
        pool = nights_of_events(skill, count)
        total = pool.sum()
        truth = (
            2
            * (total["matched"] - total["matched_by_chance"])
            / (total["reference_events"] + total["detections"])
        )
        drawn = [
            pool.iloc[random.integers(count, size=len(ahi))].assign(recording=names, subject=names)
            for _ in range(RIVALS)
        ]
        for name, runs in (("one run", drawn[:1]), (f"best of {RIVALS}", drawn)):
            comparison = Comparison({(str(n), "model"): table for n, table in enumerate(runs)}, scorer, {})
            if skill:
                low = comparison.gain(comparison.answer, LEVEL / len(runs)).low
                yield f"Not printed: a lower limit would be above the true gain, {name}", low > truth
            else:
                yield (
                    f"Guesses beat the baseline, {name}",
                    any(map(comparison.beats_baseline, comparison.models)),
                )


def models(random: Random, ahi: np.ndarray) -> Figures:
    """No shipped model fits these features, so ``pretrained`` sits out. The first claim ends the study."""
    data = dataset(random, ahi, EFFECTS["moderate"])
    (p_values,) = tested([data])

    def beats_baseline(model: str) -> bool:
        run = {("own", model): through_the_workflow(model, data)[0]}
        return Comparison(run, Scorer(CLASSES), dict.fromkeys(run, p_values)).beats_baseline(("own", model))

    names = [name for name in settings().models if name not in ("baseline", "pretrained")]
    yield "Moderate effect: signal found", (found := p_values[1] <= LEVEL)
    yield "Moderate effect: a default model beats the baseline", found and any(map(beats_baseline, names))


@cache
def true_of_windows(design: str) -> dict[str, float]:
    return true_scores(windows(np.random.default_rng(0), 200_000, 1, **WINDOW_DESIGNS[design]))


def intervals(random: Random, ahi: np.ndarray) -> Figures:
    effect, new_ahi = EFFECTS["moderate"], draw_ahi(random, NEW_SUBJECTS)
    for name, nights, estimate in (
        ("one night each", 1, False),
        ("1 to 14 nights", draw_nights(random, len(ahi)), False),
        ("the AHI", 1, True),
    ):
        data = dataset(random, ahi, effect, nights, estimate)
        held_out, new = knn(data, dataset(random, new_ahi, effect, 1, estimate))
        yield from coverage(name, held_out, true_scores(new))
        yield from false_differences(name, held_out, knn(dataset(random, ahi, effect, nights, estimate))[0])
    for name, design in WINDOW_DESIGNS.items():
        yield from coverage(name, windows(random, len(ahi), 100, **design), true_of_windows(name))


def coverage(design: str, predictions: pd.DataFrame, truth: Mapping[str, float]) -> Figures:
    """A score that is given no interval counts neither way."""
    scores = scores_of(predictions)
    for metric in OF_CLASSES if "probability" in predictions else OF_ESTIMATES:
        low, high = scores[f"{metric}_ci_low"], scores[f"{metric}_ci_high"]
        if np.isfinite([low, high, truth[metric]]).all():
            yield f"Coverage, {design}: {metric}", low <= truth[metric] <= high


def false_differences(design: str, first: pd.DataFrame, second: pd.DataFrame) -> Figures:
    """Of two feature sets that are equally good."""
    scorer = Scorer(CLASSES if "probability" in first else ())
    for pair in Comparison({("a", "knn"): first, ("b", "knn"): second}, scorer, {}).pairs().itertuples():
        yield f"False difference, {design}: {pair.metric}", not pair.within_noise


#: Each simulation, and how many studies of each size it makes by default.
PARTS = {
    "signal": {signal: 300},
    "designs": {signal_in_other_designs: 50, signal_in_windows: 20, confounders: 50},
    "bounds": {bounds: 700, bounds_of_knn: 250},
    "events": {events: 400},
    "picking": {picking: 30},
    "intervals": {intervals: 70},
    "models": {models: 100},
}


def study(simulation: Callable[[Random, np.ndarray], Figures], subjects: int, seed: int) -> dict[str, float]:
    random = np.random.default_rng([subjects, seed])
    return dict(simulation(random, draw_ahi(random, subjects)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=[part for part in PARTS if part != "models"])
    parser.add_argument("--studies", type=int)
    parser.add_argument("--subjects", type=int, nargs="+", default=[12, 23, 80])
    parser.add_argument("--cores", type=int, default=1)
    given = parser.parse_args()
    with ProcessPoolExecutor(given.cores, initializer=threadpool_limits, initargs=(1,)) as pool:
        for simulation, studies in (pair for part in given.parts for pair in PARTS[part].items()):
            seeds = range(given.studies or studies)
            found = {n: pool.map(partial(study, simulation, n), seeds, chunksize=10) for n in given.subjects}
            means = {f"{n} subjects": pd.DataFrame(rows, dtype=float).mean() for n, rows in found.items()}
            print(f"\n{simulation.__name__}: {len(seeds)} simulated studies of each size")
            print(pd.DataFrame(means).sort_index().to_string(float_format="{:.3f}".format), flush=True)


if __name__ == "__main__":
    main()
