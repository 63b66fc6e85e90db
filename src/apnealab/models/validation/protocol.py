"""Scoring a model on subjects that it has never seen. ``docs/validation.md`` explains the protocol."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from apnealab.core.recording import Array
from apnealab.models.datasets.dataset import Dataset
from apnealab.models.fitting.estimator import Learner
from apnealab.models.fitting.fitted import Fitted
from apnealab.models.fitting.threads import Progress, in_threads, within_memory
from apnealab.models.prediction import decoder
from apnealab.models.prediction.decision import Decision
from apnealab.models.prediction.predictor import Predictor, Tested
from apnealab.models.validation import importance
from apnealab.models.validation.nesting import nest
from apnealab.models.validation.search import FINAL, Search
from apnealab.models.validation.splits import deal, search_blocks, sites_of
from apnealab.settings.learning import Candidate, ValidationSettings


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a validation gives. A table that does not apply is empty."""

    predictions: pd.DataFrame
    #: The AHI of each night, from a model of windows or events.
    estimates: pd.DataFrame
    events: pd.DataFrame
    #: The model to keep, fitted on all the training subjects, and its parameters.
    final: Predictor
    parameters: Candidate = field(default_factory=dict)
    search: pd.DataFrame = field(default_factory=pd.DataFrame)
    importance: pd.DataFrame = field(default_factory=pd.DataFrame)
    warnings: tuple[str, ...] = ()
    #: How the run is capped or approximate, in a few words. An exact one has none.
    approximation: str = ""
    feature_importance: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The inner cross-validation that tuned and calibrated each fold, in words. It is empty without one.
    inner_validation: str = ""


@dataclass(frozen=True, eq=False)
class _Tuned:
    """The parameters and decision rule for one held-out block, chosen without that block."""

    candidate: Candidate = field(default_factory=dict)
    decision: Decision = field(default_factory=Decision)
    table: pd.DataFrame = field(default_factory=pd.DataFrame)
    #: The candidate fitted without the block, if the search has made that fit.
    fitted: Fitted | None = None

    def final(self, data: Dataset, learner: Learner) -> Predictor:
        fitted = learner.fit(data, np.ones(len(data.y), bool), self.candidate)
        return Predictor(fitted, self.decision, data.classes)


def _tune(
    search: Search, settings: ValidationSettings, threads: int, progress: Progress
) -> dict[int, _Tuned]:
    tuned = {}
    for block, choice in search.choose(threads, progress).items():
        decision = Decision.learn(search.data, search.inner_rows(block), choice.inner_scores, settings)
        tuned[block] = _Tuned(choice.candidate, decision, choice.table, choice.fitted)
    return tuned


def _search_table(tuned: dict[int, _Tuned]) -> pd.DataFrame:
    tables = [
        one.table.assign(held_out_block="final" if block == FINAL else str(block))
        for block, one in sorted(tuned.items())
    ]
    return pd.concat(tables, ignore_index=True)


def hold_out(
    train: Dataset, test: Dataset, learner: Learner, settings: ValidationSettings, threads: int = 1
) -> Outcome:
    """Tune by subject, or by site, and fit on ``train``. Then predict ``test`` once."""
    if learner.family == "baseline":
        final = _Tuned().final(train, learner)
        by_chance = test.level == "event" and decoder.tables_of(test, decoder.chance_events(test))
        return Outcome(*(by_chance or final.test(test)), final)
    if learner.adapter:
        adapted: Predictor = learner.adapter(train, learner, settings)(np.ones(len(train.y), bool))
        return Outcome(*adapted.test(test), adapted)
    search = Search(train, search_blocks(train, settings), learner, settings.selection)
    tuned = _tune(search, settings, within_memory(threads, train), Progress())
    final = tuned[FINAL].final(train, learner)
    found = (tuned[FINAL].candidate, _search_table(tuned))
    return Outcome(*final.test(test), final, *found, approximation=learner.approximation(train))


def cross_validate(
    data: Dataset,
    learner: Learner,
    settings: ValidationSettings,
    threads: int = 1,
    units: Array | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Outcome:
    """Predict every row from a model that was tuned and fitted without its subject, or without its site.

    ``progress`` is told the fits done and the fits in all. Only the leakage audit passes ``units``, to keep
    something other than subjects apart.
    """
    sites = sites_of(data, settings) if settings.by_site and units is None else None
    if learner.family == "baseline":
        # It stands for the study's largest class. Left-out subjects would tip a balanced study against
        # themselves, and lower the bar for the real models.
        counter = Progress(progress, 1)
        outcome = hold_out(data, data, learner, settings)
        counter.advance()
        return outcome
    threads = within_memory(threads, data)
    kept_apart = {"window": units, "site": sites, "subject": data.subjects}
    unit, apart = next((name, one) for name, one in kept_apart.items() if one is not None)
    k_fold = settings.outer == "grouped_k_fold"
    folds = deal(apart, settings.blocks, settings.seed) if k_fold else pd.factorize(apart)[0]
    n_folds = len(np.unique(folds))
    if learner.adapter:
        return _adapted(data, learner, settings, folds, Progress(progress, n_folds + 1))
    nesting = nest(data, learner, settings, apart, unit)
    blocks, searches = nesting.blocks, dict(nesting.searches)
    counter = Progress(progress, sum(search.n_fits for search in searches.values()) + n_folds + 1)
    tuned = _tune(searches.pop(FINAL), settings, threads, counter)
    tuned |= {block: _tune(one, settings, threads, counter)[FINAL] for block, one in searches.items()}
    search = _search_table(tuned)
    # A block has no search of its own only if there is one candidate and no decision rule to learn.
    tuned = {block: _Tuned(tuned[FINAL].candidate) for block in np.unique(blocks).tolist()} | tuned
    shared = unit == "subject" and n_folds > len(np.unique(blocks)) and learner.shares_folds(data)
    groups, features = (make(data, settings.seed) for make in (importance.by_group, importance.by_feature))
    final, tested = _Folds(data, learner, blocks, folds, tuned, shared, (groups, features), counter).run(
        threads
    )
    return Outcome(
        *_tables(data, blocks, tested, {block: one.decision for block, one in tuned.items()}, final),
        final,
        tuned[FINAL].candidate,
        search,
        importance.group_table(groups, [fold.shuffles[0] for fold in tested]),
        tuple(fold.warning for fold in tested if fold.warning),
        learner.approximation(data, shared),
        importance.feature_table(features, [fold.shuffles[1] for fold in tested]),
        nesting.words if units is None else "",
    )


def _adapted(
    data: Dataset, learner: Learner, settings: ValidationSettings, folds: Array, progress: Progress
) -> Outcome:
    """A family that works on whole nights makes each fold's predictor itself, from the training rows."""
    adapt, tables = learner.adapter(data, learner, settings), []
    final = adapt(np.ones(len(data.y), bool))
    progress.advance()
    features, shuffles = importance.by_input(data, final.fitted.kept_columns, settings.seed), []
    for fold in np.unique(folds):
        predictor = adapt(~(out := folds == fold))
        tables.append((out, predictor.test(data.where(out))))
        shuffles.append(features.shuffle_nights(predictor, out))
        progress.advance()
    table = importance.feature_table(features, shuffles)
    return Outcome(
        *_in_order(data, tables), final, approximation=adapt.approximation, feature_importance=table
    )


@dataclass(frozen=True, eq=False)
class _Fold:
    """One fold's rows, and what the fit without them made of them."""

    #: Positions in ``data.windows``.
    rows: Array
    scores: Array
    shuffles: list[importance.Shuffled | None]
    warning: str


@dataclass(frozen=True, eq=False)
class _Folds:
    data: Dataset
    learner: Learner
    blocks: Array
    folds: Array
    tuned: dict[int, _Tuned]
    #: The folds of a block build on the fit without that block.
    shared: bool
    shufflers: Sequence[importance.Shuffler]
    progress: Progress

    def run(self, threads: int) -> tuple[Predictor, list[_Fold]]:
        """The final model, which is fitted beside the folds, and the folds in order."""
        together = self.blocks if self.shared else self.folds
        batches = [np.unique(self.folds[together == one]).tolist() for one in np.unique(together)]
        final: list[Predictor] = []
        tested: list[_Fold] = []

        def work(batch: Sequence[int] | None) -> None:
            if batch is None:
                final.append(self.tuned[FINAL].final(self.data, self.learner))
                self.progress.advance()
            else:
                tested.extend(self._test([self.folds == fold for fold in batch]))

        in_threads(work, [None, *batches], threads)
        return final[0], sorted(tested, key=lambda fold: fold.rows[0])

    def _test(self, masks: Sequence[Array]) -> Iterator[_Fold]:
        data = self.data
        for out, fitted in zip(masks, self._fits(masks), strict=True):
            shuffles, windows = [one.shuffle(fitted, out) for one in self.shufflers], data.spread(out)
            scores = fitted.scores(data.features(windows))
            yield _Fold(np.flatnonzero(windows), scores, shuffles, _lack(data, out, fitted))
            self.progress.advance()

    def _fits(self, masks: Sequence[Array]) -> Iterator[Fitted]:
        block = int(self.blocks[masks[0]][0])
        tuned = self.tuned[block]
        if self.shared:
            return self.learner.fit_folds(self.data, masks, tuned.candidate, tuned.fitted)
        if tuned.fitted and np.array_equal(masks[0], self.blocks == block):
            return iter([tuned.fitted])
        return iter([self.learner.fit(self.data, ~masks[0], tuned.candidate)])


def _tables(
    data: Dataset, blocks: Array, tested: Sequence[_Fold], decisions: dict[int, Decision], final: Predictor
) -> Tested:
    """The predictions and the AHI estimates, each block's by its own decision rule."""
    scores = np.empty((len(data.windows), tested[0].scores.shape[1]))
    for fold in tested:
        scores[fold.rows] = fold.scores
    tables = []
    for block in np.unique(blocks).tolist():
        out, predictor = blocks == block, replace(final, decision=decisions[block])
        tables.append((out, predictor.test(data.where(out), scores[data.spread(out)])))
    return _in_order(data, tables)


def _in_order(data: Dataset, parts: Sequence[tuple[Array, Tested]]) -> Tested:
    """Joins what was made of each mask of rows."""
    recordings = pd.Index(data.rows["recording"].unique())

    def by_night(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(tables, ignore_index=True)
        places = recordings.get_indexer(table["recording"]) if len(table) else []
        return table.iloc[np.argsort(places, kind="stable")].reset_index(drop=True)

    predictions, estimates, events = zip(*(tested for _, tested in parts), strict=True)
    if data.level == "event":
        return Tested(by_night(predictions), by_night(estimates), by_night(events))
    rows = pd.concat(tested.predictions.set_axis(np.flatnonzero(out)) for out, tested in parts)
    return Tested(rows.sort_index(), by_night(estimates))


def _lack(data: Dataset, out: Array, fitted: Fitted) -> str:
    absent = np.setdiff1d(data.y, fitted.seen) if len(fitted.seen) < data.n_classes else ()
    if not len(absent):
        return ""
    subjects = ", ".join(dict.fromkeys(data.subjects[out]))
    names = " or ".join(f'"{data.classes[number]}"' for number in absent)
    return f"Without {subjects}, the training rows hold no {names}, so that fold cannot predict it."
