"""A methods paragraph, written from the settings that the runs really used."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from apnealab import __version__
from apnealab.results import Run
from apnealab.settings.project import MODELS


def paragraph(about: Mapping[str, Any], runs: Sequence[Run]) -> str:
    if not runs:
        return ""
    facts = [run.about for run in runs]
    return " ".join([*_data(about, facts), *_models(facts), *_validation(facts)])


def _listed(items: Iterable[object]) -> str:
    *most, last = map(str, dict.fromkeys(items))
    return f"{', '.join(most)} and {last}" if most else last


def _data(about: Mapping[str, Any], facts: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    included = [item for item in about["recordings"] if not item["excluded"]]
    subjects = len({item["subject"] for item in included})
    kind = "simulated recordings" if about["simulated"] else "recordings"
    yield f"We analysed {len(included)} {kind} of {subjects} subjects with apnealab {__version__}."
    if excluded := len(about["recordings"]) - len(included):
        yield f"{excluded} more could not be read, and were excluded."
    yield f"The feature groups were {_listed(group for run in facts for group in run['groups'])}."
    if any(run["level"] == "window" for run in facts):
        extraction = about["extraction"]
        yield f"Windows lasted {extraction['window_s']:g} s and began every {extraction['hop_s']:g} s."
    if any(run["experiment"] == "apnea" for run in facts):
        yield "A window counted as apnea if scored apneas or hypopneas covered at least 5 s of it."
    if any(run["level"] == "night" and run["classes"] and run["experiment"] != "sound" for run in facts):
        side = "lower" if facts[0]["settings"]["ahi_boundary"] == "above" else "higher"
        yield f"An AHI exactly on a boundary fell in the {side} class."


def _search(tuning: Mapping[str, Any]) -> str:
    ranges = tuning["ranges"] if tuning["search"] == "optuna" else {}
    parts = [f"{name} from {span['low']} to {span['high']}" for name, span in ranges.items()]
    parts += [
        f"{name} {'/'.join(map(str, values))}"
        for name, values in tuning["grid"].items()
        if name not in ranges
    ]
    how = f"{tuning['trials']} Optuna trials" if tuning["search"] == "optuna" else "grid"
    limits = [
        f"at most {tuning[key]:,} {noun} a fit"
        for key, noun in (("max_rows", "rows"), ("max_columns", "features"))
        if tuning[key]
    ]
    return "; ".join([f"{how}: {', '.join(parts) or 'the defaults'}", *limits])


def _models(facts: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    tunings = {run["model"]: run["settings"]["tuning"] for run in facts}
    described = [
        f"{name} ({_search(tunings[model])})"
        for model, name in MODELS.items()
        if model in tunings and model != "baseline"
    ]
    if described:
        yield f"The models were {_listed(described)}."
        yield "Missing values took the training mean, and features were standardised, within each fit."
        if any(run["level"] == "window" for run in facts):
            yield "Windows without signal were left out of the fits, but were scored, by the classes' shares."


def _validation(facts: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    settings = facts[0]["settings"]["validation"]
    blocks = min(settings["blocks"], max(run["subjects"] for run in facts))
    score = "pooled kappa" if settings["selection"] == "pooled" else "mean accuracy of the folds"
    yield (
        f"Validation was {facts[0]['validation']}. Subjects were dealt into {blocks} blocks (seed "
        f"{settings['seed']}), and each block's parameters were chosen by leaving out one of the other "
        f"blocks at a time, on the {score} (mean absolute error for the AHI)."
    )
    levels = {run["level"] for run in facts if len(run["classes"]) == 2}
    calibrated = levels & {"all": levels, "windows": {"window"}, "none": set()}[settings["calibration"]]
    if calibrated:
        widths = settings["smoothing_windows"] if "window" in calibrated else ()
        smoothed = (
            f", with copies smoothed over {_listed(f'{w:g}' for w in widths)} windows" if widths else ""
        )
        yield (
            f"Yes/no scores per {_listed(sorted(calibrated))} were calibrated by logistic regression on "
            f"those inner predictions{smoothed}."
        )
    if levels and settings["sensitivity"]:
        yield f"The threshold gave {settings['sensitivity']:.0%} sensitivity on the inner predictions."
    yield f"The 95% intervals are percentiles of {settings['resamples']:,} resamples of the subjects."
