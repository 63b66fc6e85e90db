"""The statistical part of the methods, in enough detail to recompute every figure of the report."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from apnealab.metrics.permutation import PERMUTATIONS
from apnealab.metrics.signal import MAX_ROWS
from apnealab.reports.study.wording import late_primary, listed

About = Mapping[str, Any]


def made_from(experiment: str, facts: Sequence[About]) -> list[About]:
    """The runs that answer a question about the night with the AHI of one of that experiment's."""
    return [
        run for run in facts if run.get("from_windows") and run.get("from_experiment", "apnea") == experiment
    ]


def scores(facts: Sequence[About], has_cut_offs: bool) -> Iterator[str]:
    """How the metrics and their intervals were computed."""
    classes = {len(run["classes"]) for run in facts if run["level"] != "event"}
    of_events = any(run["level"] == "event" for run in facts)
    of_numbers = 0 in classes or of_events or any(run["experiment"] == "apnea" for run in facts)
    yield "Scores were pooled over all held-out predictions."
    if of_events:
        yield (
            "Found and scored events were paired one to one at an intersection over union of 0.2, in the "
            "time that the scorer counted, and F1, sensitivity and PPV counted those pairs. Chance was the "
            "F1 of the same found events at other times of the night. The untrained detectors were scored "
            "likewise, on the time that each could search."
        )
    if max(classes, default=0) > 2:
        yield (
            "With more than two classes, kappa was unweighted, and the AUC and the rates were unweighted "
            "means of each class against the rest."
        )
    if of_numbers:
        yield (
            "For numeric estimates, the ICC was ICC(A,1), concordance was Lin's, the bias was the estimate "
            "less the reference, and the limits of agreement lay 1.96 SD from it."
        )
    yield (
        "Standard errors came from a jackknife that left out one subject's predictions at a time, without "
        "refitting (Efron and Tibshirani, 1993). The 95% confidence intervals used Student's t with n − 1 "
        "degrees of freedom for n subjects, and the delta method: on Fisher's z scale for kappa and "
        "correlations, the log scale for the MAE and RMSE, the logit scale for other scores between 0 and 1, "
        "and the original scale for the rest."
    )
    yield (
        "Accuracy and the rates of a yes/no answer had exact binomial intervals (Clopper and Pearson, 1934). "
        "Where subjects had several rows, these used the effective sample size from the jackknife variance, "
        "at most the number of rows (Korn and Graubard, 1998), or the number of subjects for a proportion of "
        "0 or 1. A kappa of 1 took its lower limit from the exact one for n of n subjects right, with chance "
        "agreement held fixed; any other score of 0 or 1 took the exact limit for the number of subjects in "
        "the rarest class."
    )
    if 2 in classes:
        yield (
            "The calibration slope was that of a logistic regression of the reference on the log odds of the "
            "scores, clipped to 0.001–0.999, and the intercept was fitted with the slope held at 1; their "
            "jackknife took one Newton step for each subject."
        )
    if has_cut_offs:
        yield (
            "The 2×2 tables counted each subject's first night. Likelihood ratios had intervals by the log "
            "method (Simel et al., 1991), with 0.5 added to every cell if one was empty, and predictive "
            "values at a stated prevalence followed from them by Bayes' theorem (Mercaldo et al., 2007)."
        )


def claims(facts: Sequence[About]) -> Iterator[str]:
    """How runs were tested, compared and corrected for selection. ``facts`` are of trained runs."""
    of_rows = [run for run in facts if run["level"] != "event"]
    if of_rows:
        yield from _permutation_test(of_rows)
    if len(of_rows) < len(facts):
        yield (
            "A model of events was said to beat the baseline if its F1 exceeded its own chance F1 by a "
            "one-sided jackknife t test, at 0.05 divided by the number of such runs. Each detector was "
            "compared with the best model as two runs were."
        )
    if len(of_rows) < len(facts) or len(facts) > len({run["experiment"] for run in facts}):
        yield from _comparisons(facts)


def _permutation_test(facts: Sequence[About]) -> Iterator[str]:
    settings = [run["settings"]["validation"] for run in facts]
    within = " within their site" if any(run.get("site") for run in facts) else ""
    yield (
        f"Each feature set was tested for signal in each experiment by permuting the labels between subjects"
        f"{within} {PERMUTATIONS:,} times (seed {min(one['seed'] for one in settings)}) and refitting "
        "(Ojala and Garriga, 2010). The labels were class indicators, or the ranks of a numeric target, and "
        "the features were standardised and then mean-imputed. There were three statistics: the R² of the "
        "best single feature, and the leave-one-subject-out R² of kernel ridge regression (penalty 1, free "
        "intercept) with a linear kernel divided by the number of features, and with a Gaussian kernel whose "
        "width was the median distance between rows (Gretton et al., 2012)."
    )
    nights = [run for run in facts if run["level"] == "night"]
    if any(run["recordings"] > run["subjects"] for run in nights):
        yield "For a night's label, each subject's nights were averaged."
    if made_from("events", facts):
        yield "A night's count of events was tested on the night's mean and SD of each of the model's traces."
    if made_from("apnea", facts):
        yield "A night's estimate from its windows was tested on the night's mean of each window feature."
    if len(nights) < len(facts):
        yield (
            f"Each subject's windows were averaged in m equal consecutive parts, where m was {MAX_ROWS:,}/n "
            "rounded down, at most the median number of windows, and subjects traded whole label sequences."
        )
    if any(run["subjects"] > MAX_ROWS for run in facts):
        yield f"The test took {MAX_ROWS:,} subjects at random."
    yield (
        "The p-values were adjusted over all experiments, feature sets and statistics by the step-down "
        "minP method (Westfall and Young, 1993), with ties broken by the standardised statistic. A run was "
        "said to beat the baseline, which always gave the commonest class or the median, if its features "
        "had an adjusted p of at most 0.05 on any statistic, and the one-sided 95% jackknife limit of its "
        "gain in kappa or MAE over the baseline was above 0. The least gain that is stated is the one-sided "
        "limit at 0.05 divided by the number of runs that it was picked from (Bonferroni)."
    )


def _comparisons(facts: Sequence[About]) -> Iterator[str]:
    settings = [run["settings"]["validation"] for run in facts]
    resamples = " or ".join(dict.fromkeys(f"{one['resamples']:,}" for one in settings))
    yield (
        "Two runs were compared on the recordings that both predicted, by a t interval of the paired "
        "difference, whose jackknife variance was multiplied by 1 + n/(n − 1) because the folds shared "
        "training data (Nadeau and Bengio, 2003). Each tail of the interval was 0.05 divided by the number "
        "of trained runs, at most 0.025, and a run was behind another if the interval excluded 0."
    )
    yield (
        "The best run's score was corrected for its selection by the bootstrap (Tsamardinos et al., 2018): "
        f"each of {resamples} resamples of the subjects picked its own best run, among those with at least "
        "90% of the best run's recordings, and the out-of-bag predictions of the picked runs were pooled, "
        "with every subject weighted equally. The corrected score was capped at the observed one."
    )


def question(declared: Sequence[About], comparators: Sequence[About]) -> Iterator[str]:
    """``declared`` has the primary questions in order, if the last of them is answered."""
    if declared:
        yield (
            f"The primary question was {declared[-1]['question']}. Its p-value and limits allowed only for "
            "the runs that fit that description, and all other results are exploratory."
        )
        yield from filter(None, [late_primary(declared)])
    if named := [f"{row['comparator']} ({row['rule']})" for row in comparators if row["metric"] != "f1"]:
        yield (
            f"The untrained comparators were {listed(named)}. Each was compared with the reported run on the "
            "recordings that both had, by a paired jackknife t interval with the variance multiplied by "
            "1 + n/(n − 1) (Nadeau and Bengio, 2003), and tails of 0.05 divided by the number of runs that "
            "the reported one was picked from, at most 0.025."
        )


def confounders() -> Iterator[str]:
    yield (
        "Each possible confounder was tested by the share of the variance in the recordings' labels that it "
        f"explained in a linear regression, with quantities as ranks, under {PERMUTATIONS:,} permutations of "
        "the subjects' means and random sign flips of their own deviations (Winkler et al., 2015), with the "
        "minP adjustment (Westfall and Young, 1993)."
    )
