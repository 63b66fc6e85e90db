"""Scoring a model on subjects that it has never seen. ``docs/validation.md`` explains the protocol."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from apnealab.models.dataset import Dataset
from apnealab.models.decision import Decision
from apnealab.models.estimator import Learner
from apnealab.models.importance import Shuffles, importance_table, shuffled_scores
from apnealab.models.predictor import Predictor
from apnealab.models.search import FINAL, Search, deal, in_threads
from apnealab.recording import Array
from apnealab.settings.learning import Candidate, ValidationSettings


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a validation gives. A table that does not apply is empty."""

    predictions: pd.DataFrame
    #: A window model's AHI for each night.
    estimates: pd.DataFrame
    #: The model to keep, fitted on all the training subjects, and its parameters.
    final: Predictor
    parameters: Candidate = field(default_factory=dict)
    search: pd.DataFrame = field(default_factory=pd.DataFrame)
    importance: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: tuple[str, ...] = ()


class _Tuned:
    """The parameters and decision rule for each held-out block, chosen without that block."""

    def __init__(self, search: Search, held_out: list[int], settings: ValidationSettings) -> None:
        self.data, self.learner = search.data, search.learner
        self.candidates: dict[int, Candidate] = {block: {} for block in held_out}
        self.decisions = dict.fromkeys(held_out, Decision())
        self.table = pd.DataFrame()
        if self.learner.model == "baseline":
            return
        tables = []
        for block, choice in search.choose(held_out).items():
            self.candidates[block] = choice.candidate
            inner = search.blocks != block
            self.decisions[block] = Decision.learn(self.data, inner, choice.inner_scores, settings)
            tables.append(choice.table.assign(held_out_block="final" if block == FINAL else str(block)))
        self.table = pd.concat(tables, ignore_index=True)

    def fit(self, block: int, rows: Array) -> Predictor:
        fitted = self.learner.fit(self.data, rows, self.candidates[block])
        return Predictor(fitted, self.decisions[block], self.data.classes)


def hold_out(
    train: Dataset, test: Dataset, learner: Learner, settings: ValidationSettings, threads: int = 1
) -> Outcome:
    """Tune by subject and fit on ``train``, then predict ``test`` once."""
    blocks = deal(train.subjects, settings.blocks, settings.seed)
    tuned = _Tuned(Search(train, blocks, learner, settings.selection, threads), [FINAL], settings)
    final = tuned.fit(FINAL, np.ones(len(train.y), bool))
    return Outcome(*final.test(test), final, tuned.candidates[FINAL], tuned.table)


def cross_validate(
    data: Dataset,
    learner: Learner,
    settings: ValidationSettings,
    threads: int = 1,
    units: Array | None = None,
) -> Outcome:
    """Predict every row from a model that was tuned and fitted without its subject.

    Only the leakage audit passes ``units``, to keep something other than subjects apart.
    """
    if learner.model == "baseline":
        # It stands for the study's largest class. Left-out subjects would tip a balanced study against
        # themselves, and lower the bar for the real models.
        return hold_out(data, data, learner, settings)
    units = data.subjects if units is None else units
    blocks = deal(units, settings.blocks, settings.seed)
    search = Search(data, blocks, learner, settings.selection, threads)
    tuned = _Tuned(search, [FINAL, *np.unique(blocks).tolist()], settings)
    folds = blocks if settings.outer == "grouped_k_fold" else pd.factorize(units)[0]

    def predict_fold(fold: int) -> tuple[pd.DataFrame, pd.DataFrame, Shuffles, str]:
        out = folds == fold
        predictor = tuned.fit(int(blocks[out][0]), ~out)
        predictions, estimates = predictor.test(data.where(out))
        shuffles = shuffled_scores(predictor.fitted, data, out, settings.seed)
        return predictions.set_axis(np.flatnonzero(out)), estimates, shuffles, _lack(data, out, predictor)

    predictions, estimates, shuffles, lacks = zip(
        *in_threads(predict_fold, np.unique(folds), threads), strict=True
    )
    return Outcome(
        pd.concat(predictions).sort_index(),
        pd.concat(estimates, ignore_index=True),
        tuned.fit(FINAL, np.ones(len(data.y), bool)),
        tuned.candidates[FINAL],
        tuned.table,
        importance_table(data, shuffles),
        tuple(filter(None, lacks)),
    )


def _lack(data: Dataset, out: Array, predictor: Predictor) -> str:
    absent = np.setdiff1d(data.y, predictor.fitted.seen) if data.classes else ()
    if not len(absent):
        return ""
    subjects = ", ".join(dict.fromkeys(data.subjects[out]))
    names = " or ".join(f'"{data.classes[number]}"' for number in absent)
    return f"Without {subjects}, the training rows hold no {names}, so that fold cannot predict it."
