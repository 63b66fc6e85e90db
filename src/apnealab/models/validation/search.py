"""Choosing a model's parameters by leaving out one block of subjects at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from apnealab.core.recording import Array
from apnealab.metrics.classification import confusion, kappa
from apnealab.models.datasets.dataset import Dataset
from apnealab.models.fitting.estimator import Learner
from apnealab.models.fitting.fitted import Fitted, answers, scores_of_all
from apnealab.models.fitting.threads import Progress, in_threads
from apnealab.models.validation.splits import deal
from apnealab.settings.learning import Candidate

__all__ = ["FINAL", "Choice", "Search", "deal"]

#: In place of a held-out block, for the search that chooses the final model.
FINAL = -1
#: The blocks that one fit leaves out.
LeftOut = frozenset[int]


@dataclass(frozen=True, eq=False)
class Choice:
    """The outcome of a search that never saw one block."""

    candidate: Candidate
    #: A row for each candidate tried, with its score.
    table: pd.DataFrame
    #: The winner's scores for the inner windows, from fits that saw neither this block nor the window's.
    inner_scores: Array
    #: The winner fitted on all the other blocks, if the search for the final model happened to make that fit.
    fitted: Fitted | None = None


@dataclass(frozen=True, eq=False)
class Search:
    data: Dataset
    blocks: Array
    learner: Learner
    selection: str
    #: The blocks to make a choice for.
    held_out: Sequence[int] = (FINAL,)
    #: Each of these puts the blocks, by number, into groups that are left out together. The inner scores are
    #: the mean over the deals. With none, each block is left out by itself.
    deals: Sequence[Array] = ()

    @property
    def n_fits(self) -> int:
        tuning = self.learner.tuning
        if tuning.search == "optuna":
            return tuning.trials * sum(len(list(self._splits(block))) for block in self.held_out)
        return len(self._pairs()) * len(self.learner.alike(tuning.candidates()))

    def choose(self, threads: int, progress: Progress) -> dict[int, Choice]:
        if self.learner.tuning.search == "optuna":
            studies = in_threads(lambda block: self._optuna(block, progress), self.held_out, threads)
            return dict(zip(self.held_out, studies, strict=True))
        candidates = self.learner.tuning.candidates()
        whole = self.learner.max_rows(self.data, in_search=True) == self.learner.max_rows(self.data)
        reusable: dict[int, list[Fitted]] = {}

        def try_all(pair: LeftOut) -> Array:
            fits, scores = self._without(pair, candidates, progress)
            if whole and len(pair) == 1 and max(pair) in self.held_out:
                reusable[max(pair)] = fits
            return scores

        pairs = self._pairs()
        scores = dict(zip(pairs, in_threads(try_all, pairs, threads), strict=True))
        choices = {}
        for block in self.held_out:
            choice = self._best(block, candidates, self._inner(block, scores.__getitem__))
            winner = int(choice.table["chosen"].argmax())
            choices[block] = replace(choice, fitted=reusable[block][winner] if block in reusable else None)
        return choices

    @cached_property
    def _numbers(self) -> list[int]:
        return np.unique(self.blocks).tolist()

    @cached_property
    def _judged(self) -> Array:
        """A mask of the rows that the search predicts: whole subjects, and some from every block."""
        subjects = pd.Series(self.data.subject_numbers).groupby(self.blocks).rank(method="dense")
        return (subjects.to_numpy() - 1) % self.learner.judges_one_in(self.data) == 0

    def inner_rows(self, block: int) -> Array:
        """A mask of the rows by which the choice for ``block`` is made."""
        return self._judged & (self.blocks != block)

    def _others(self, block: int) -> list[int]:
        return [other for other in self._numbers if other != block]

    @cached_property
    def _groups(self) -> list[list[LeftOut]]:
        if not self.deals:
            return [[frozenset([block]) for block in self._numbers]]
        return [[frozenset(np.flatnonzero(one == n).tolist()) for n in np.unique(one)] for one in self.deals]

    def _splits(self, block: int) -> Iterator[tuple[LeftOut, LeftOut]]:
        """For each fit behind the choice for ``block``: the blocks left out, and those scored."""
        for groups in self._groups:
            with_block = next((group for group in groups if block in group), frozenset())
            yield from ((with_block | group, group - {block}) for group in groups if group != {block})

    def _pairs(self) -> list[LeftOut]:
        """The fit that leaves out blocks i and j serves the searches of both."""
        return list(dict.fromkeys(out for block in self.held_out for out, _ in self._splits(block)))

    @cached_property
    def _windows(self) -> dict[int, Array]:
        """By block: the positions in ``data.windows`` of those that the search predicts."""
        blocks, judged = self.data.spread(self.blocks), self.data.spread(self._judged)
        return {block: np.flatnonzero(judged & (blocks == block)) for block in self._numbers}

    def _windows_of(self, blocks: LeftOut) -> Array:
        return np.sort(np.concatenate([self._windows[block] for block in blocks]))

    def _without(
        self, blocks: LeftOut, candidates: Sequence[Candidate], progress: Progress
    ) -> tuple[list[Fitted], Array]:
        """Fits on all other blocks, and their scores for these, by candidate, window and class."""
        fits = self.learner.fit_all(self.data, ~np.isin(self.blocks, list(blocks)), candidates)
        scores = np.array(scores_of_all(fits, self.data.features(self._windows_of(blocks))))
        progress.advance(len(self.learner.alike(candidates)))
        return fits, scores

    def _inner(self, block: int, without: Callable[[LeftOut], Array]) -> Array:
        """By candidate, window and class: the scores of ``block``'s inner windows, labelled ones first."""
        inner, total = self._windows_of(frozenset(self._others(block))), None
        for out, scored in self._splits(block):
            scores, theirs = without(out), self._windows_of(scored)
            total = np.zeros((len(scores), len(inner), scores.shape[2])) if total is None else total
            total[:, np.searchsorted(inner, theirs)] += scores[
                :, np.searchsorted(self._windows_of(out), theirs)
            ]
        return np.asarray(total) / len(self._groups)

    def _merit(self, block: int, scores: Array) -> float:
        """Higher is better, so an error counts as its negative."""
        inner = self.inner_rows(block)
        truth = self.data.y[inner]
        prediction = answers(scores[: len(truth)], self.learner.family)
        if self.selection == "pooled" and self.data.n_classes:
            return float(np.nan_to_num(kappa(confusion(truth, prediction, self.data.n_classes))))
        merits = truth == prediction if self.data.n_classes else -np.abs(truth - prediction)
        if self.selection == "pooled":
            return float(merits.mean())
        return float(np.mean([merits[self.blocks[inner] == other].mean() for other in self._others(block)]))

    def _best(self, block: int, candidates: Sequence[Candidate], scores: Sequence[Array] | Array) -> Choice:
        merits = np.array([self._merit(block, one) for one in scores])
        winner = int(merits.argmax())
        shown = merits if self.data.n_classes else -merits
        table = pd.DataFrame(
            {"trial": trial, **candidate, "score": shown[trial], "chosen": trial == winner}
            for trial, candidate in enumerate(candidates)
        )
        return Choice(candidates[winner], table, scores[winner].copy())

    def _optuna(self, block: int, progress: Progress) -> Choice:
        """Optuna adapts to the scores that it sees, so each block needs a study of its own."""
        import optuna

        optuna.logging.set_verbosity(optuna.logging.WARNING)
        tuning, candidates, scores = self.learner.tuning, [], []

        def objective(trial: optuna.Trial) -> float:
            # Optuna draws a value's place in the grid, since it takes no list as a value.
            candidate: Candidate = {
                name: values[trial.suggest_categorical(name, range(len(values)))]
                for name, values in tuning.grid.items()
                if name not in tuning.ranges
            }
            for name, span in tuning.ranges.items():
                if isinstance(span.low, int) and isinstance(span.high, int):
                    candidate[name] = trial.suggest_int(name, span.low, span.high, log=span.log)
                else:
                    candidate[name] = trial.suggest_float(name, span.low, span.high, log=span.log)
            candidates.append(candidate)
            scores.append(self._inner(block, lambda pair: self._without(pair, [candidate], progress)[1])[0])
            return self._merit(block, scores[-1])

        sampler = optuna.samplers.TPESampler(
            seed=self.learner.seed, n_startup_trials=max(2, tuning.trials // 3)
        )
        study = optuna.create_study(direction="maximize", sampler=sampler)
        for _ in range(tuning.trials):
            trial = study.ask()
            study.tell(trial, objective(trial))
        return self._best(block, candidates, scores)
