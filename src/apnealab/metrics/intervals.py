"""Metrics of a predictions table, with 95% confidence intervals that take the subject as the unit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from apnealab.core.recording import Array
from apnealab.core.severity import SEVERITIES, SEVERITY_BOUNDS, severity
from apnealab.metrics.agreement import agreement_of_sums, moments
from apnealab.metrics.classification import agreement_of_classes, class_metrics, confusion, mean_of_defined
from apnealab.metrics.jackknife import (
    NO_LIMITS,
    TAIL,
    Estimate,
    Limits,
    Metrics,
    Scale,
    clopper_pearson,
    jackknife,
    proportion_limits,
    sums_by,
)
from apnealab.metrics.scores import areas, calibration

#: Every other metric lies between 0 and 1.
_SCALES: dict[str, Scale] = {
    **dict.fromkeys(("bias", "limit_low", "limit_high"), "plain"),
    **dict.fromkeys(("mae", "rmse"), "log"),
    **dict.fromkeys(("kappa", "severity_kappa", "correlation", "icc", "concordance"), "fisher"),
}
#: A constant answer has these scores whoever is tested.
_FIXED_FOR_A_CONSTANT = ("sensitivity", "specificity", "balanced_accuracy", "kappa", "severity_kappa", "auc")


@dataclass(frozen=True, eq=False)
class Tally:
    """Some metrics, and the sums that they need of each subject."""

    metrics: Metrics
    sums: Array
    #: For classes, each subject's confusion matrix.
    counts: Array | None = None
    #: For each metric that is a proportion, each subject's successes and trials.
    proportions: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)

    def estimates(self) -> dict[str, Estimate]:
        return jackknife(self.metrics, self.sums)

    def limits(self, name: str, estimate: Estimate, tail: float = TAIL) -> Limits:
        if name in self.proportions:
            return proportion_limits(*self.proportions[name])
        scale = _SCALES.get(name, "logit")
        if self.counts is None or estimate.value not in ((1,) if scale == "fisher" else (0, 1)):
            return estimate.limits(scale, tail)
        # A perfect score has no jackknife variance, and takes the exact binomial limit.
        if scale == "fisher":
            shares = self.counts.sum(axis=(0, 2)) / self.counts.sum()
            accuracy, chance = clopper_pearson(len(self.sums), len(self.sums), tail)[0], shares @ shares
            return max(-1.0, float((accuracy - chance) / (1 - chance))), 1.0
        subjects = np.count_nonzero(self.counts.sum(axis=2), axis=0)
        rarest = subjects[subjects > 0].min()
        return clopper_pearson(estimate.value * rarest, rarest, tail)


def _tally_classes(
    metrics: Callable[[Array], Mapping[str, Array]],
    truth: Array,
    prediction: Array,
    n_classes: int,
    subject: Array,
    naming: str = "{}",
) -> Tally:
    """For ``metrics`` of confusion matrices. ``naming`` makes each one's name into that of its column."""
    shape, cells = (-1, n_classes, n_classes), n_classes**2
    cell = subject * cells + truth * n_classes + prediction
    counts = np.bincount(cell, minlength=(subject.max() + 1) * cells).reshape(shape).astype(float)
    hits, actual, called = np.einsum("sii->si", counts), counts.sum(axis=2), counts.sum(axis=1)
    proportions = {"accuracy": (hits.sum(axis=1), actual.sum(axis=1))}
    if n_classes == 2:
        proportions |= {"specificity": (hits[:, 0], actual[:, 0]), "sensitivity": (hits[:, 1], actual[:, 1])}
        proportions |= {"npv": (hits[:, 0], called[:, 0]), "ppv": (hits[:, 1], called[:, 1])}
    return Tally(
        lambda sums: {naming.format(name): values for name, values in metrics(sums.reshape(shape)).items()},
        counts.reshape(-1, cells),
        counts,
        {naming.format(name): pair for name, pair in proportions.items()},
    )


@dataclass(frozen=True)
class Scorer:
    #: Empty where the predictions are estimates of a number.
    classes: Sequence[str]
    #: None where that number is not an AHI, and so has no severity.
    ahi_boundary: str | None = "at_or_above"
    #: Of the bootstrap that corrects the best run's score for its selection.
    resamples: int = 1000
    seed: int = 0

    @property
    def metric(self) -> str:
        """What runs are ranked by."""
        return "kappa" if self.classes else "mae"

    @property
    def compared(self) -> tuple[str, ...]:
        """The metrics whose paired differences are listed."""
        return ("kappa", "accuracy", "auc") if self.classes else ("mae",)

    def summary(self, predictions: pd.DataFrame) -> dict[str, float]:
        """Each metric under its name, with its interval under ``<name>_ci_low`` and ``<name>_ci_high``."""
        subject, _ = subjects_of(predictions)
        tallies = list(self._tallies(predictions, subject))
        found = [(name, one, tally) for tally in tallies for name, one in tally.estimates().items()]
        if self.classes:
            # The Brier score's column follows the AUC's.
            found.insert(len(found) - len(tallies) + 1, ("auc", self.auc(predictions, subject), tallies[0]))
        answers = predictions.filter(regex="^(prediction|probability|score_.*)$")
        constant = len(answers) > 1 and all(column.nunique() == 1 for _, column in answers.items())
        fixed = _FIXED_FOR_A_CONSTANT if constant else ()
        limits = {
            name: (one.value, *(NO_LIMITS if name.startswith(fixed) else tally.limits(name, one)))
            for name, one, tally in found
        }
        if len(self.classes) == 2:
            probability = predictions["probability"].to_numpy(float)
            limits |= calibration(self.numbers(predictions["truth"]), probability, subject)
        return {
            name + suffix: value
            for name, values in limits.items()
            for suffix, value in zip(("", "_ci_low", "_ci_high"), values, strict=True)
        }

    def by_subject(self, predictions: pd.DataFrame) -> pd.DataFrame:
        subject, names = subjects_of(predictions)
        columns = {"subject": names, "rows": np.bincount(subject)}
        if not self.classes:
            pairs = predictions[["truth", "prediction"]].to_numpy(float)
            firsts = pairs[np.unique(subject, return_index=True)[1]][subject]
            columns |= agreement_of_sums(sums_by(subject, moments(*pairs.T, *firsts.T)), columns["rows"])
        for tally in list(self._tallies(predictions, subject))[not self.classes :]:
            columns |= tally.metrics(tally.sums)
        if self.classes:
            within = [areas(*pair, subject)[1] for pair in self.scores(predictions)]
            columns["auc"] = mean_of_defined(np.column_stack(within))
        return pd.DataFrame({name: columns[name] for name in sorted(columns, key=lambda n: n == "brier")})

    def confusion(self, predictions: pd.DataFrame) -> pd.DataFrame:
        """Counts, with a row for each true class. Estimates of the AHI are counted by their severity."""
        if not self.classes and not self.ahi_boundary:
            return pd.DataFrame()
        names = self.classes or SEVERITIES
        counts = confusion(*self._numbered(predictions), len(names))
        return pd.DataFrame({"truth": names} | {f"predicted {n}": counts[:, i] for i, n in enumerate(names)})

    def numbers(self, values: pd.Series) -> Array:
        """Each value's place among the classes, or the severities."""
        if not self.classes:
            return severity(values.to_numpy(), self.ahi_boundary or "at_or_above")
        return pd.Index(self.classes).get_indexer(values) if len(self.classes) > 2 else values.to_numpy(int)

    def main_tally(self, table: pd.DataFrame, subject: Array) -> Tally:
        """That of the metrics which runs are ranked by, and quicker than all of them."""
        if not self.classes:
            return _tally_estimates(table, subject)
        return _tally_classes(agreement_of_classes, *self._numbered(table), len(self.classes), subject)

    def auc(self, table: pd.DataFrame, subject: Array) -> Estimate:
        """With more than two classes, the mean of each against the rest."""
        found = mean_of_defined(np.column_stack([areas(*pair, subject)[0] for pair in self.scores(table)]))
        return Estimate(float(found[0]), found[1:])

    def _numbered(self, table: pd.DataFrame) -> tuple[Array, Array]:
        return self.numbers(table["truth"]), self.numbers(table["prediction"])

    def scores(self, table: pd.DataFrame) -> list[tuple[Array, Array]]:
        """For each class, or for the second of two: which rows are in it, and their scores for it."""
        truth, binary = self.numbers(table["truth"]), len(self.classes) == 2
        columns = {1: "probability"} if binary else dict(enumerate(f"score_{name}" for name in self.classes))
        return [(truth == number, table[name].to_numpy(float)) for number, name in columns.items()]

    def _tallies(self, table: pd.DataFrame, subject: Array) -> Iterator[Tally]:
        truth, prediction = self._numbered(table)
        count = partial(_tally_classes, subject=subject)
        if self.classes:
            yield count(class_metrics, truth, prediction, len(self.classes))
            if len(self.classes) == 2:
                yield _tally_brier(table, truth, subject)
            return
        yield _tally_estimates(table, subject)
        if self.ahi_boundary:
            yield count(agreement_of_classes, truth, prediction, len(SEVERITIES), naming="severity_{}")
            for grade, bound in enumerate(SEVERITY_BOUNDS):
                beyond = 1 * (truth > grade), 1 * (prediction > grade)
                yield count(_at_a_cut_off, *beyond, 2, naming=f"{{}}_at_{bound}")


def subjects_of(table: pd.DataFrame) -> tuple[Array, pd.Index]:
    """Each row's subject as a number, and the names in the order of their numbers."""
    numbers, names = pd.factorize(table["subject"], sort=True)
    return numbers, names.astype(object)


def _at_a_cut_off(counts: Array) -> dict[str, Array]:
    rates = class_metrics(counts)
    return {name: rates[name] for name in ("sensitivity", "specificity")}


def _tally_brier(table: pd.DataFrame, truth: Array, subject: Array) -> Tally:
    errors = (table["probability"].to_numpy(float) - truth) ** 2
    sums = np.column_stack([np.bincount(subject, errors), np.bincount(subject)])
    return Tally(lambda total: {"brier": total[:, 0] / total[:, 1]}, sums)


def _tally_estimates(table: pd.DataFrame, subject: Array) -> Tally:
    truth, estimate = table["truth"].to_numpy(float), table["prediction"].to_numpy(float)
    sums = sums_by(subject, moments(truth, estimate, truth[0], estimate[0]))
    return Tally(lambda total: agreement_of_sums(total, total[:, 0]), sums)
