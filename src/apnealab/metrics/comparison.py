"""Which runs beat the baseline, how they rank, and what to expect of the one that is picked."""

from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apnealab.metrics.event_scores import EventScorer
from apnealab.metrics.intervals import Scorer, Tally, subjects_of
from apnealab.metrics.jackknife import TAIL, Estimate
from apnealab.metrics.permutation import LEVEL

#: A feature set and a model.
Entry = tuple[str, str]
Recordings = frozenset[str]
#: Two runs with this share of their recordings in common rank as if they had the same.
_NEARLY_ALL = 0.9
COMPARATOR_COLUMNS = (
    "subjects", "recordings", "metric", "answer_score",
    "difference", "ci_low", "ci_high", "confidence", "verdict",
)  # fmt: skip
#: The verdict on two runs whose difference may have either sign. It does not say that they are equal.
UNDECIDED = "undecided"
BOARD_COLUMNS = (
    "rank", "verdict", "ranked_by", "gap_to_best", "gap_to_best_ci_low", "gap_to_best_ci_high",
    "shared_recordings", "beats_baseline", "p_value", "expected_score", "expected_accuracy",
    "baseline_score", "gain_over_baseline", "gain_over_baseline_low", "primary", "picked_from",
)  # fmt: skip
PAIR_COLUMNS = (
    "feature_set", "model", "other_feature_set", "other_model", "metric",
    "difference", "ci_low", "ci_high", "within_noise", "confidence",
)  # fmt: skip


class Gain(NamedTuple):
    """How much better a run's score is than a constant answer's, or than chance, on the run's own rows."""

    baseline: float
    value: float
    #: The one-sided lower limit.
    low: float


def tail_for(choices: int) -> float:
    """Beyond each limit of a paired difference. The best of several had as many chances to be lucky, which
    Bonferroni's correction allows for.
    """
    return min(TAIL, LEVEL / max(choices, 1))


class Comparison:
    """One experiment's runs. Two runs are compared on the recordings that both predicted.

    ``signal`` has the p-value of each run's features: alone, and adjusted for the study's other tests.
    The ``untrained`` entries are fixed rules. They are ranked and compared with the best run, and never
    picked. ``primary`` has the runs from which the answer to a declared question is picked.
    """

    def __init__(
        self,
        predictions: Mapping[Entry, pd.DataFrame],
        scorer: Scorer,
        signal: Mapping[Entry, tuple[float, float]],
        untrained: Collection[Entry] = (),
        primary: Collection[Entry] = (),
    ) -> None:
        self._predictions, self.scorer = predictions, scorer
        self._signal = {entry: signal.get(entry, (np.nan, np.nan)) for entry in predictions}
        self._recordings = {
            entry: frozenset(table["recording"].unique()) for entry, table in predictions.items()
        }
        self._cache: dict[tuple[Entry, Recordings, bool], dict[str, Estimate]] = {}
        self.metric, self._sign, self._untrained = scorer.metric, 1 if scorer.classes else -1, untrained
        self.models = [entry for entry in predictions if entry[1] != "baseline" and entry not in untrained]
        self._primary = [entry for entry in self.models if entry in primary]
        if isinstance(scorer, EventScorer):
            self._signal = {entry: self._against_chance(entry, scorer) for entry in predictions}

    def _against_chance(self, entry: Entry, scorer: EventScorer) -> tuple[float, float]:
        """The p-value of a run's F1 against its own events' at other times, and that for the runs that
        it is picked from (Bonferroni).
        """
        p = self._estimate(entry, "f1").less(scorer.chance(self._predictions[entry])).p_above_zero
        return p, float(np.minimum(p * max(len(self.choices(entry)), 1), 1))

    def choices(self, entry: Entry) -> list[Entry]:
        """The runs that it is picked from."""
        return self._primary if entry in self._primary else self.models

    @cached_property
    def answer(self) -> Entry | None:
        """The run that is reported: the best of the primary question's, or else of all."""
        return next((entry for entry in self.ranking if entry in (self._primary or self.models)), None)

    @cached_property
    def _leader(self) -> Entry:
        return next(entry for entry in self.ranking if entry not in self._untrained)

    def beats_baseline(self, entry: Entry) -> bool:
        """Its features carry signal, and its own score is better than the baseline's.

        The first keeps false claims to the level, however many runs there are. The second keeps a poor model
        from taking the credit for good features.
        """
        return entry in self.models and self._signal[entry][1] <= LEVEL and self.gain(entry).low > 0

    def gain(self, entry: Entry, tail: float = LEVEL) -> Gain:
        score, table = self._estimate(entry, self.metric), self._predictions[entry]
        if isinstance(self.scorer, EventScorer):
            gain = score.less(chance := self.scorer.chance(table))
            return Gain(chance.value, gain.value, gain.limits(tail=tail)[0])
        if not self.scorer.classes:
            constant = table.assign(prediction=table["truth"].median())
            baseline = self.scorer.main_tally(constant, subjects_of(table)[0]).estimates()["mae"]
            gain = baseline.less(score)
            return Gain(baseline.value, gain.value, gain.limits(tail=tail)[0])
        tally = self.scorer.main_tally(table, subjects_of(table)[0])
        return Gain(0, score.value, tally.limits("kappa", score, tail)[0])

    def assured_gain(self, entry: Entry) -> Gain:
        """With a 95% limit that holds for all of its ``choices`` at once, and so for whichever is picked.

        A gain in F1 gets none. It is so skewed between nights that the limit would too often be wrong.
        """
        gain = self.gain(entry, LEVEL / len(self.choices(entry)))
        return gain._replace(low=np.nan) if isinstance(self.scorer, EventScorer) else gain

    def difference(
        self, first: Entry, second: Entry, metric: str, tail: float = TAIL
    ) -> tuple[float, float, float]:
        """The first's metric less the second's, with its interval.

        The folds of a cross-validation share their training data, which leaving out finished predictions does
        not show. Nadeau and Bengio (2003) put 1/n + 1/(n - 1) in place of the variance's 1/n.
        """
        shared = self._recordings[first] & self._recordings[second]
        if not shared:
            return np.nan, np.nan, np.nan
        gap = self._estimate(first, metric, shared).less(self._estimate(second, metric, shared))
        n = len(gap.left_out)
        limits = gap.limits(tail=tail, inflation=1 + n / max(n - 1, 1))
        # A run that is worse than chance can put a difference of kappas past 1.
        bound = max(1, abs(gap.value)) if self.scorer.classes else np.inf
        low, high = np.clip(limits, -bound, bound).tolist()
        return gap.value, low, high

    @cached_property
    def ranking(self) -> list[Entry]:
        """Runs with more recordings are placed first, and no other passes one that it does not outrank."""

        def order(entry: Entry) -> tuple[int, float, bool, Entry]:
            loss = np.nan_to_num(-self._sign * self._estimate(entry, self.metric).value, nan=np.inf)
            # On a tie the baseline goes first: a model has to beat it.
            return -len(self._recordings[entry]), round(float(loss), 12), entry[1] != "baseline", entry

        ranking: list[Entry] = []
        for entry in sorted(self._predictions, key=order):
            place = len(ranking)
            while place and self._outranks(entry, ranking[place - 1]):
                place -= 1
            ranking.insert(place, entry)
        return ranking

    def against_best(self) -> pd.DataFrame:
        """Each run's rank, how far it is behind the leader, and whether it beats the baseline."""
        leader, tail, rows = self._leader, tail_for(len(self.models)), []
        picked = (self.answer, next((entry for entry in self.ranking if entry in self.models), None))
        for rank, entry in enumerate(self.ranking, start=1):
            gap = (0.0, 0.0, 0.0) if entry == leader else self.difference(entry, leader, self.metric, tail)
            shared = len(self._recordings[entry] & self._recordings[leader])
            chance, gain, choices = np.nan, (np.nan,) * 3, 0
            if entry in self.models:
                chance, gain, choices = (
                    self._signal[entry][1],
                    self.assured_gain(entry),
                    len(self.choices(entry)),
                )
            expected = self.expected(entry) if entry in picked else {}
            standing = (rank, self._verdict(entry, *gap), self.metric, *gap, shared)
            promise = (expected.get(self.metric, np.nan), expected.get("accuracy", np.nan))
            question = (entry == self.answer and entry in self._primary, choices)
            rows.append((*entry, *standing, self.beats_baseline(entry), chance, *promise, *gain, *question))
        return pd.DataFrame(rows, columns=["feature_set", "model", *BOARD_COLUMNS])

    def pairs(self) -> pd.DataFrame:
        """The best with every other, two models on one feature set, and two feature sets under one model."""
        tail, rows = tail_for(len(self.models)), []
        for first, second in combinations(self.ranking, 2):
            if (
                self._leader in (first, second)
                or first[0] == second[0]
                or first[1] == second[1] != "baseline"
            ):
                for metric in self.scorer.compared:
                    gap, low, high = self.difference(first, second, metric, tail)
                    undecided = self.verdict(low, high) == UNDECIDED
                    rows.append((*first, *second, metric, gap, low, high, undecided, 1 - 2 * tail))
        return pd.DataFrame(rows, columns=list(PAIR_COLUMNS))

    def against_answer(self, rule: pd.DataFrame) -> dict[str, Any]:
        """A fixed rule's score less the answer's, on the rule's recordings, which are among the answer's."""
        assert self.answer
        entry, tail = ("", "rule"), tail_for(len(self.choices(self.answer)))
        both = Comparison(
            {entry: rule, self.answer: self._predictions[self.answer]}, self.scorer, {}, [entry]
        )
        gap, low, high = both.difference(entry, self.answer, self.metric, tail)
        score = both._estimate(self.answer, self.metric, both._recordings[entry]).value
        sizes = (rule["subject"].nunique(), rule["recording"].nunique())
        found = (*sizes, self.metric, score, gap, low, high, 1 - 2 * tail, self.verdict(low, high))
        row = dict(zip(COMPARATOR_COLUMNS, found, strict=True))
        if "auc" in self.scorer.compared:
            names = ("auc_difference", "auc_difference_ci_low", "auc_difference_ci_high")
            row |= zip(names, both.difference(entry, self.answer, "auc", tail), strict=True)
        return row

    def verdict(self, low: float, high: float) -> str:
        """On the first of two runs, from the interval of their ``difference``. This is the only rule."""
        least, most = (low, high) if self._sign > 0 else (-high, -low)
        return "ahead" if least > 0 else "behind" if most < 0 else UNDECIDED

    def expected(self, picked: Entry) -> dict[str, float]:
        """The picked run's scores without the luck of its being picked (Tsamardinos et al., 2018).

        Each bootstrap resample of the subjects picks its own best run, which is scored on those left out.
        """
        recordings, names = self._recordings[picked], subjects_of(self._predictions[picked])[1]
        rivals = [
            e
            for e in self.choices(picked)
            if len(self._recordings[e] & recordings) >= _NEARLY_ALL * len(recordings)
        ]
        random = np.random.default_rng(self.scorer.seed)
        drawn = random.multinomial(len(names), np.full(len(names), 1 / len(names)), self.scorer.resamples)
        drawn, left_out = drawn.astype(float), (drawn == 0) / np.maximum((drawn == 0).sum(axis=0), 1)
        tallies = [self._tally(entry, recordings, names) for entry in sorted(rivals)]
        scores = np.array([self._sign * t.metrics(drawn @ t.sums)[self.metric] for t in tallies])
        scores = np.nan_to_num(scores, nan=-np.inf).round(12)
        wins = (scores == scores.max(axis=0)) / (scores == scores.max(axis=0)).sum(axis=0)
        # The few subjects that one resample leaves out would give no stable kappa, so all are pooled.
        pooled = sum(won @ left_out @ tally.sums for won, tally in zip(wins, tallies, strict=True))
        corrected = tallies[0].metrics(np.atleast_2d(pooled))
        no_better: Any = min if self.scorer.classes else max
        return {
            name: no_better(self._estimate(picked, name).value, float(corrected[name][0]))
            for name in self.scorer.compared[:2]
        }

    def _outranks(self, entry: Entry, wider: Entry) -> bool:
        """The fewer recordings a run has of the other's, the more it has to show.

        A model of a few like nights does well on them with no signal at all, so it must beat their baseline.
        """
        recordings, others = self._recordings[entry], self._recordings[wider]
        gap, low, high = self.difference(entry, wider, self.metric)
        ahead = self._sign * gap > 1e-12
        if len(recordings & others) >= _NEARLY_ALL * len(others):
            return ahead
        if not (self._signal[entry][0] <= LEVEL and self._skill(entry)[0] > 0):
            return False
        if not self._comparable(entry, wider):
            return self._skill(entry)[1] > self._skill(wider)[1]
        if 2 * len(recordings & others) >= len(others):
            return ahead
        return ahead and self.beats_baseline(entry) and (low * high > 0 or not self.beats_baseline(wider))

    def _comparable(self, first: Entry, second: Entry) -> bool:
        recordings, others = self._recordings[first], self._recordings[second]
        return 2 * len(recordings & others) >= min(len(recordings), len(others))

    def _verdict(self, entry: Entry, gap: float, low: float, high: float) -> str:
        leader = self._leader
        if entry == leader:
            return "best"
        if np.isnan(gap) or not self._comparable(entry, leader):
            return "not comparable"
        verdict = self.verdict(low, high)
        # A run that is ahead and not the leader has too few recordings.
        return "not comparable" if verdict == "ahead" and entry not in self._untrained else verdict

    def _skill(self, entry: Entry) -> tuple[float, float]:
        """The share of its baseline's error that a run removes, and the lower limit of that."""
        baseline, value, low = self.gain(entry)
        whole = 1 if self.scorer.classes else baseline
        return (value / whole, low / whole) if whole else (0.0, 0.0)

    def _rows(self, entry: Entry, recordings: Recordings) -> pd.DataFrame:
        table = self._predictions[entry]
        return table if recordings >= self._recordings[entry] else table[table["recording"].isin(recordings)]

    def _tally(self, entry: Entry, recordings: Recordings, names: pd.Index) -> Tally:
        """With a row for each of ``names``, whether or not the run has them."""
        table = self._rows(entry, recordings)
        subject, run_names = subjects_of(table)
        tally = self.scorer.main_tally(table, subject)
        sums = np.zeros((len(names), tally.sums.shape[1]))
        sums[names.get_indexer(run_names)] = tally.sums
        return Tally(tally.metrics, sums)

    def _estimate(self, entry: Entry, metric: str, recordings: Recordings | None = None) -> Estimate:
        key = (entry, recordings or self._recordings[entry], metric == "auc")
        if key not in self._cache:
            table, scorer = self._rows(*key[:2]), self.scorer
            subject, _ = subjects_of(table)
            if metric == "auc":
                self._cache[key] = {"auc": scorer.auc(table, subject)}
            else:
                self._cache[key] = scorer.main_tally(table, subject).estimates()
        return self._cache[key][metric]
