"""How many people a study needs before a model of its own beats the pretrained one.

    snakemake --cores 8 shipped_models
    python benchmarks/small_studies.py [DRAWS]

Each draw sets some of a public cohort's people aside, and takes nested studies of 8, 12 and 25 from the rest,
with one night a person. Every model is tuned and fitted on such a study, from heartbeats, and scored on the
people set aside. The shipped model is the fit without that cohort. To save time, the slowest grids are cut
to one value, the inner cross-validation has three folds, and every model takes its shortcut for large tables.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from measuring import print_table
from sklearn.metrics import cohen_kappa_score, roc_auc_score

from apnealab import load_settings
from apnealab.models.datasets.dataset import Dataset
from apnealab.models.families import pretrained
from apnealab.models.fitting.estimator import Learner
from apnealab.models.shipped import STUDIES
from apnealab.models.validation.protocol import hold_out
from apnealab.settings.learning import ValidationSettings
from apnealab.store.results import StudyResults
from apnealab.workflow.steps.datasets import load_tables

SIZES = (8, 12, 25)
MOST_TESTED = 20
MODELS = ("pretrained", "linear", "knn", "svm", "bagged_trees", "boosted_trees")
CUT_GRIDS = {
    "svm": {"C": [1]},
    "bagged_trees": {"min_samples_leaf": [4]},
    "boosted_trees": {"max_depth": [4]},
}
VALIDATION = ValidationSettings(blocks=3)
Tested = tuple[pd.DataFrame, pd.DataFrame]


def draws(data: Dataset, count: int) -> Iterator[tuple[int, Dataset, Dataset]]:
    """Each draw sets other people aside, for as long as there are others."""
    rng, nights = np.random.default_rng(0), data.rows.drop_duplicates("recording")
    people = rng.permutation(sorted(set(data.subjects)))
    sizes = [size for size in SIZES if size < len(people)]
    aside = min(MOST_TESTED, len(people) - sizes[-1])
    for draw in range(min(count, len(people) // aside)):
        tested = people[draw * aside :][:aside]
        one_each = nights[~nights["subject"].isin(tested)].sample(frac=1, random_state=rng)
        recruited = one_each.drop_duplicates("subject")["recording"]
        test = data.where(np.isin(data.subjects, tested))
        for size in sizes:
            yield size, data.where(data.rows["recording"].isin(recruited[:size]).to_numpy()), test


def compare(study: str, train: Dataset, test: Dataset) -> Iterator[tuple[str, Tested]]:
    settings = load_settings()
    for model in MODELS:
        tuning = settings.tuning_of(None, model)
        changes = {"without": (study,), "fitting": "fast", "grid": tuning.grid | CUT_GRIDS.get(model, {})}
        learner = Learner(model, tuning.model_copy(update=changes), VALIDATION.seed)
        if model == "pretrained":
            untouched = pretrained.adapter(train, learner, VALIDATION)(np.zeros(len(train.y), bool))
            yield "shipped", untouched.test(test)
        outcome = hold_out(train, test, learner, VALIDATION)
        yield model, (outcome.predictions, outcome.estimates)


def scores(tested: list[Tested]) -> dict[str, str]:
    """Pooled over the draws."""
    minutes, nights = (pd.concat(tables) for tables in zip(*tested, strict=True))
    return {
        "AUC": f"{roc_auc_score(minutes['truth'], minutes['probability']):.3f}",
        "Kappa": f"{cohen_kappa_score(minutes['truth'], minutes['prediction']):.2f}",
        "AHI error": f"{(nights['prediction'] - nights['truth']).abs().mean():.1f}" if len(nights) else "",
    }


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 7
    rows = defaultdict(list)
    for study in STUDIES:
        tables = load_tables(StudyResults.of(study), "at_or_above", {}, None)
        data = tables.dataset(
            "apnea", [name for name in tables.present(tables.windows) if name.startswith("heart.")]
        )
        found: dict[int, dict[str, list[Tested]]] = defaultdict(lambda: defaultdict(list))
        for size, train, test in draws(data, count):
            for model, tested in compare(study, train, test):
                found[size][model].append(tested)
        for size, by_model in found.items():
            people = pd.concat(minutes for minutes, _ in by_model["shipped"])["subject"].nunique()
            table = pd.DataFrame({model: scores(tested) for model, tested in by_model.items()})
            for metric, cells in table.iterrows():
                rows[metric] += [[f"{study}, {people} tested", str(size), *cells]] * any(cells)
        print(f"{study} is done.", file=sys.stderr)
    for metric, own in rows.items():
        print_table([str(metric), "People", "shipped", *MODELS], own)


if __name__ == "__main__":
    main()
