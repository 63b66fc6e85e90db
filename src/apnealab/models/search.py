"""Choosing a model's parameters by leaving out one block of subjects at a time."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from apnealab.metrics.classification import confusion, kappa
from apnealab.models.dataset import Dataset
from apnealab.models.estimator import Learner, answers
from apnealab.recording import Array
from apnealab.settings.learning import Candidate

#: In place of a held-out block, for the search that chooses the final model.
FINAL = -1
Result = TypeVar("Result")


def in_threads(work: Callable[[Any], Result], items: Iterable[Any], threads: int) -> list[Result]:
    """Each fit uses one core and its own seed, so the results do not depend on ``threads``."""
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, items))


def deal(groups: Array, n_blocks: int, seed: int) -> Array:
    """Each row's block. Groups are dealt like cards, by the seed and never by their labels."""
    codes, names = pd.factorize(groups, sort=True)
    return (np.random.default_rng(seed).permutation(len(names)) % n_blocks)[codes]


@dataclass(frozen=True, eq=False)
class Choice:
    """The outcome of a search that never saw one block."""

    candidate: Candidate
    #: A row for each candidate tried, with its score.
    table: pd.DataFrame
    #: The winner's scores for the other blocks' rows, each from a fit that saw neither block.
    inner_scores: Array


@dataclass(frozen=True, eq=False)
class Search:
    data: Dataset
    blocks: Array
    learner: Learner
    selection: str
    threads: int = 1

    def choose(self, held_out: Sequence[int]) -> dict[int, Choice]:
        """A choice for each of the blocks in ``held_out``."""
        if self.learner.tuning.search == "optuna":
            return dict(zip(held_out, in_threads(self._optuna, held_out, self.threads), strict=True))
        candidates = self.learner.tuning.candidates()
        # The fit that leaves out blocks i and j serves the searches of both.
        pairs = list({frozenset((block, other)) for block in held_out for other in self._others(block)})
        results = in_threads(lambda pair: self._without(pair, candidates), pairs, self.threads)
        fits = dict(zip(pairs, results, strict=True))
        return {
            block: self._best(block, candidates, self._inner(block, fits.__getitem__)) for block in held_out
        }

    def _others(self, block: int) -> list[int]:
        return [other for other in np.unique(self.blocks).tolist() if other != block]

    def _without(self, blocks: frozenset[int], candidates: Sequence[Candidate]) -> Array:
        """Scores by candidate, row and class, for the rows of ``blocks`` from fits on all others."""
        out = np.isin(self.blocks, list(blocks))
        return np.array(self.learner.try_all(self.data, ~out, self.data.x[out], candidates))

    def _inner(self, block: int, without: Callable[[frozenset[int]], Array]) -> Array:
        """Scores by candidate, row and class, for all rows outside ``block``."""
        parts, positions = [], []
        for other in self._others(block):
            rows = np.flatnonzero(np.isin(self.blocks, (block, other)))
            theirs = self.blocks[rows] == other
            parts.append(without(frozenset((block, other)))[:, theirs])
            positions.append(rows[theirs])
        return np.concatenate(parts, axis=1)[:, np.argsort(np.concatenate(positions))]

    def _merit(self, block: int, scores: Array) -> float:
        """Higher is better, so an error counts as its negative."""
        inner = self.blocks != block
        truth, prediction = self.data.y[inner], answers(scores)
        if self.selection == "pooled" and self.data.n_classes:
            return float(np.nan_to_num(kappa(confusion(truth, prediction, self.data.n_classes))))
        merits = truth == prediction if self.data.n_classes else -np.abs(truth - prediction)
        if self.selection == "pooled":
            return float(merits.mean())
        return float(np.mean([merits[self.blocks[inner] == other].mean() for other in self._others(block)]))

    def _best(self, block: int, candidates: Sequence[Candidate], scores: Sequence[Array] | Array) -> Choice:
        merits = np.array([self._merit(block, one) for one in scores])
        winner = int(merits.argmax())
        table = pd.DataFrame({"trial": range(len(merits))}).join(pd.DataFrame(candidates))
        table["score"] = merits if self.data.n_classes else -merits
        return Choice(
            candidates[winner], table.assign(chosen=table["trial"] == winner), scores[winner].copy()
        )

    def _optuna(self, block: int) -> Choice:
        """Optuna adapts to the scores that it sees, so each block needs a study of its own."""
        import optuna

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        tuning, candidates, scores = self.learner.tuning, [], []

        def objective(trial: optuna.Trial) -> float:
            candidate: Candidate = {
                name: trial.suggest_categorical(name, values)
                for name, values in tuning.grid.items()
                if name not in tuning.ranges
            }
            for name, span in tuning.ranges.items():
                if isinstance(span.low, int) and isinstance(span.high, int):
                    candidate[name] = trial.suggest_int(name, span.low, span.high, log=span.log)
                else:
                    candidate[name] = trial.suggest_float(name, span.low, span.high, log=span.log)
            candidates.append(candidate)
            scores.append(self._inner(block, lambda pair: self._without(pair, [candidate]))[0])
            return self._merit(block, scores[-1])

        sampler = optuna.samplers.TPESampler(
            seed=self.learner.seed, n_startup_trials=max(2, tuning.trials // 3)
        )
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for _ in range(tuning.trials):
            trial = study.ask()
            study.tell(trial, objective(trial))
        return self._best(block, candidates, scores)
