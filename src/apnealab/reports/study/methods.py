"""The methods section, written from the settings that the runs really used."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from apnealab import __version__
from apnealab.features.moments import STEP_S
from apnealab.reports.study import citations, statistics_text
from apnealab.reports.study.wording import counted, listed
from apnealab.settings.learning import PRETRAINED
from apnealab.settings.project import MODELS
from apnealab.store.results import Run
from apnealab.store.run_metrics import approximation_of, is_calibrated

About = Mapping[str, Any]
_MAX_NAMED = 12


def paragraphs(
    study: About,
    runs: Sequence[Run],
    reference: Iterable[str],
    has_cut_offs: bool,
    has_confounders: bool,
    question: Iterable[str] = (),
) -> list[str]:
    """``reference`` is the sentences on the reference standard."""
    if not runs:
        return []
    trained = [run for run in runs if run.about["model"] != "baseline"]
    fitted = [run for run in trained if not run.about.get("from_windows")]
    facts = [run.about for run in trained or runs]
    parts = (
        (*_data(study), *reference, *_features(study, facts)),
        (
            *_models(_from_scratch(fitted)),
            *_validation(fitted),
            *_pretrained(facts),
            *_events(facts),
            *_from_windows(facts),
        ),
        statistics_text.scores(facts, has_cut_offs),
        (*question, *statistics_text.claims(facts)) if trained else (),
        (*(statistics_text.confounders() if has_confounders else ()), _software(facts)),
    )
    return [text for part in parts if (text := " ".join(part))]


def cited(text: str) -> list[str]:
    return [f"{name.rstrip('.')}. {work}" for name, work in sorted(citations.WORKS.items()) if name in text]


def cohorts_of(study: About) -> list[str]:
    return [name for name in study.get("pool") or [study["study"]] if name in citations.OF_COHORTS]


def _with_source(name: str, sources: Mapping[str, str], key: str | None = None) -> str:
    return f"{name} ({source})" if (source := sources.get(key or name)) else name


def _data(study: About) -> Iterator[str]:
    included = [item for item in study["recordings"] if not item["excluded"]]
    recordings = counted(len(included), "simulated recording" if study["simulated"] else "recording")
    cohorts = listed(_with_source(name, citations.OF_COHORTS) for name in cohorts_of(study))
    subjects = counted(len({item["subject"] for item in included}), "subject")
    yield f"We analysed {recordings} of {subjects}{f' from {cohorts}' if cohorts else ''}."
    yield from (citations.CAVEATS[name] for name in cohorts_of(study))
    if excluded := len(study["recordings"]) - len(included):
        yield f"We excluded {counted(excluded, 'further recording')} that could not be read."


def _features(study: About, facts: Sequence[About]) -> Iterator[str]:
    by_source: dict[str | None, list[str]] = {}
    for group in dict.fromkeys(group for run in facts for group in run["groups"]):
        by_source.setdefault(citations.OF_GROUPS.get(group), []).append(group)
    groups = "; ".join(
        f"{listed(names)} ({source})" if source else listed(names) for source, names in by_source.items()
    )
    sets = list(dict.fromkeys(run["feature_set"] for run in facts))
    yield (
        f"We tried {counted(len(sets), 'feature set')} ({listed(sets, _MAX_NAMED)}), with features of these "
        f"groups: {groups}."
    )
    if any(run["level"] == "window" for run in facts):
        extraction = study["extraction"]
        yield f"Windows lasted {extraction['window_s']:g} s and began every {extraction['hop_s']:g} s."


def _search(tuning: About) -> str:
    ranges = tuning["ranges"] if tuning["search"] == "optuna" else {}
    parts = [f"{name} from {span['low']} to {span['high']}" for name, span in ranges.items()]
    parts += [
        f"{name} {'/'.join(map(str, values))}"
        for name, values in tuning["grid"].items()
        if name not in ranges
    ]
    how = f"{tuning['trials']} Optuna trials" if tuning["search"] == "optuna" else "grid"
    return f"{how}: {', '.join(parts)}" if parts else "default parameters"


def _start_of(run: About) -> str | None:
    """The model that a ``pretrained`` run began with, in words."""
    is_pretrained = PRETRAINED in (
        run["model"],
        run.get("from_windows"),
        run["settings"]["tuning"].get("estimator"),
    )
    return run["parameters"].get("start") if is_pretrained else None


def _from_scratch(runs: Sequence[Run]) -> list[Run]:
    return [run for run in runs if not _start_of(run.about)]


def _pretrained(facts: Sequence[About]) -> Iterator[str]:
    if not (adapted := [run for run in facts if _start_of(run)]):
        return
    starts = dict.fromkeys(str(_start_of(run)) for run in adapted)
    yield f"The pretrained model started from {'; or '.join(starts)}."
    if any(run["level"] == "window" for run in adapted):
        sensitivity = adapted[0]["settings"]["validation"]["sensitivity"]
        aim = f"{sensitivity:.0%} sensitivity" if sensitivity else "the best expected kappa"
        yield (
            "In each fold, its log odds were adapted by a logistic regression with normal priors centred on "
            "no change (Chelba and Acero, 2004) and a random intercept for each training subject, and its "
            f"threshold was set for {aim}."
        )
    yield "Its AHI estimate was rescaled on each fold's training subjects by ridge regression."


def _models(runs: Sequence[Run]) -> Iterator[str]:
    if not runs:
        return
    searches: dict[str, dict[str, None]] = {}
    shortcuts: dict[tuple[str, str], list[str]] = {}
    for run in sorted(runs, key=lambda run: run.about["model"]):
        model, tuning = run.about["model"], run.about["settings"]["tuning"]
        family = tuning.get("estimator") or model
        searches.setdefault(MODELS.get(family, family), {})[_search(tuning)] = None
        if words := approximation_of(run):
            shortcuts.setdefault((model, words), []).append(run.about["experiment"])
    described = [f"{name} ({'; or '.join(grids)})" for name, grids in searches.items()]
    yield f"The {'models were' if len(described) > 1 else 'model was'} {listed(described)}."
    if shortcuts:
        named = (f"{model} for {listed(where)} ({words})" for (model, words), where in shortcuts.items())
        yield f"These fits were approximate or capped: {listed(named, _MAX_NAMED)}."
    yield "Within each fit, missing values took the training mean, and features were standardised."
    if any(run.about["settings"]["tuning"].get("samples") for run in runs):
        yield "Raw samples were resampled with an anti-aliasing filter, and standardised by channel."
    if any(run.about["level"] == "window" for run in runs):
        yield "Windows without signal were left out of the fits, but were scored."


def _validation(runs: Sequence[Run]) -> Iterator[str]:
    """Commands with different settings can have added to one study."""
    protocols: dict[str, list[Run]] = {}
    for run in runs:
        protocols.setdefault(repr(sorted(run.about["settings"]["validation"].items())), []).append(run)
    for alike in protocols.values():
        opening = "Validation" if len(protocols) == 1 else f"For {counted(len(alike), 'run')}, validation"
        yield f"{opening} was {alike[0].about['validation']}."
        if tuned := _from_scratch(alike):
            yield from _protocol(tuned, alike[0].about["settings"]["validation"])


def _inner_validation(runs: Sequence[Run], settings: About, score: str) -> Iterator[str]:
    """Runs of formats 1 and 2 do not name theirs, and all had one deal into blocks."""
    kinds: dict[str, list[About]] = {}
    for run in runs:
        one_deal = f"grouped {min(settings['blocks'], run.about['subjects'])}-fold by subject"
        if words := run.about.get("inner_validation", one_deal):
            kinds.setdefault(words, []).append(run.about)
    if not kinds:
        return
    described = [
        f"{words} for {listed(run['model'] for run in alike)} in {listed(run['experiment'] for run in alike)}"
        for words, alike in kinds.items()
    ]
    yield (
        f"Parameters were chosen on the {score} of an inner cross-validation without the held-out subject, "
        f"which was {'; '.join(described if len(kinds) > 1 else kinds)}."
    )
    if any("-fold" in words for words in kinds):
        is_repeated = any("repeat" in words for words in kinds)
        repeats = " Repeats used further splits, and averaged the scores." if is_repeated else ""
        yield (
            f"Its folds were one random split of all subjects (seed {settings['seed']}), of which the "
            f"held-out subject's fold was left out of the inner fits.{repeats}"
        )


def _protocol(runs: Sequence[Run], settings: About) -> Iterator[str]:
    kinds = {bool(run.about["classes"]) for run in runs}
    of_classes = "kappa" if settings["selection"] == "pooled" else "accuracy"
    scores = [of_classes] if True in kinds else []
    scores += ["mean absolute error (MAE)"] if False in kinds else []
    score = " or ".join(scores)
    score = f"{'pooled' if settings['selection'] == 'pooled' else 'fold-averaged'} {score}"
    if settings["outer"] == "leave_one_site_out":
        yield f"Parameters were chosen by a cross-validation without the held-out site, on the {score}."
    else:
        yield from _inner_validation(runs, settings, score)
    binary = [run for run in runs if len(run.about["classes"]) == 2]
    calibrated = sorted({run.about["level"] for run in binary if is_calibrated(run)})
    if calibrated:
        widths = listed(f"{width:g}" for width in settings["smoothing_windows"] if "window" in calibrated)
        yield (
            f"Yes/no scores per {listed(calibrated)} were calibrated by logistic regression on the inner "
            "predictions, with weights that could not be negative."
        )
        if widths:
            yield f"For windows, it also took the log odds under Gaussian smoothing (SD {widths} windows)."
    if plain := sorted({run.about["level"] for run in binary} - set(calibrated)):
        yield f"Yes/no scores per {listed(plain)} were not calibrated."
    if binary and settings["sensitivity"]:
        yield f"The threshold was set for {settings['sensitivity']:.0%} sensitivity on the inner predictions."
    elif binary:
        yield "A score above 0.5 was positive."
    if any("mae" in run.metrics for run in binary):
        yield (
            "A window model estimated a night's AHI from the share of its windows that scored above 0.5, by "
            "a quadratic with non-negative coefficients that was fitted on the inner predictions."
        )


def _events(facts: Sequence[About]) -> Iterator[str]:
    if any(run["level"] == "event" and run["model"] != "baseline" for run in facts):
        yield (
            f"To find events, a model classed every {STEP_S} s as normal, apnea or hypopnea from the signals "
            "before and after it; its parameters were chosen on those classes. One less the score for normal "
            f"was smoothed (Gaussian, SD {STEP_S} s), and {3 * STEP_S} s or more above a threshold made an "
            "event, of the kind with the higher mean score. The threshold had the best F1 on the inner "
            "predictions. A night's AHI was its count of events per hour of signal."
        )


def _from_windows(facts: Sequence[About]) -> Iterator[str]:
    for source, words in {
        "apnea": "window models' held-out AHI estimates",
        "events": "held-out counts",
    }.items():
        if experiments := [run["experiment"] for run in statistics_text.made_from(source, facts)]:
            yield f"The {words} also competed as runs in {listed(experiments)}."


def _software(facts: Sequence[About]) -> str:
    releases = {run.get("code_version", __version__).partition("+")[0] for run in facts} | {__version__}
    used = {(name, version) for run in facts for name, version in run.get("libraries", {}).items()}
    unused = {"pydantic"} | ({"optuna"} - {run["settings"]["tuning"]["search"] for run in facts})
    libraries = [
        _with_source(f"{name} {version}", citations.OF_LIBRARIES, name)
        for name, version in sorted(used)
        if name not in unused
    ]
    return f"The software was {listed([*(f'apnealab {one}' for one in sorted(releases)), *libraries])}."
