"""The published sound methods and the trained models on the same nights, beside their authors' figures."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
from markupsafe import Markup

from apnealab.core.severity import exceeds
from apnealab.detectors import DETECTORS
from apnealab.metrics.detection import pool
from apnealab.metrics.event_scores import EventScorer
from apnealab.metrics.intervals import Scorer
from apnealab.reports.page import render
from apnealab.reports.study import wording
from apnealab.reports.study.canvas import Canvas
from apnealab.settings.methods import MethodSettings
from apnealab.settings.targets import EVENTS
from apnealab.store.results import StudyResults
from apnealab.store.run_metrics import estimates_of

CUT_OFF = 15
_INDEX = "combined.mean_per_hour"
_ENTROPY, _PHONE, _RULES = "Castillo-Escario et al., 2019", "Bonnesen, 2017", "Al-Mardini, 2013"
_SOUND_CLASSES = "Carrera Cardeli et al., 2020"
#: By detector, column or feature set: whose it is, and what they reported. The others are apnealab's own.
REPORTED = {
    "entropy_guided": (
        _ENTROPY,
        "Sensitivity 76% and PPV 82% in 10 patients; concordance 0.992 in 13 people",
    ),
    "pauses": (_PHONE, "None alone: an input to the SVM"),
    "recovery": (_PHONE, "Correlation 0.89 with the AHI in the thesis's table of 23 patients"),
    "oxygen_dips": (_RULES, "None alone: half of the index"),
    "effort_drops": (_RULES, "None alone: half of the index"),
    "combined": (_RULES, "None: described in the text, and not in the tables"),
    _INDEX: (_RULES, "8 of 8 patients and 6 of 7 healthy people right; its rates give an RMSE of 11.5"),
    "bonnesen_audio": (_PHONE, "A linear SVM was 78.3% right at an AHI above 15, in 23 patients"),
    "carrera_cardeli": (_SOUND_CLASSES, "KNN classed 84.6% of 78 acted windows right, not split by person"),
}
#: The sections of ``methods`` whose defaults are a paper's values.
_SECTIONS = {
    "breath": _SOUND_CLASSES,
    "entropy": _ENTROPY,
    **dict.fromkeys(("level", "pauses", "recovery"), _PHONE),
    **dict.fromkeys(("oxygen_dips", "effort_drops", "combined"), _RULES),
}
#: The keys in them that no paper gives.
_OWN = (
    "entropy.breaths.above_noise_db",
    "pauses.adaptive.",
    "recovery.rise_db",
    "combined.effort",
    "combined.max_delay_s",
)


def published_methods(results: StudyResults, nights: pd.DataFrame, boundary: str, canvas: Canvas) -> Markup:
    """The report's section and its two tables. It is empty unless sound was scored against events."""
    detected = results.table("detector_nights.csv")
    if not any(
        "audio" in DETECTORS[name].sensors for name in set(detected.get("detector", ())) & {*DETECTORS}
    ):
        return Markup()
    scores, used = comparison(results, nights, boundary), constants(results.about["extraction"]["methods"])
    canvas.table("published_methods", scores)
    canvas.table("published_constants", used)
    # The leaderboard lists the better runs first.
    shown = scores.drop_duplicates(["method", "kind"]) if len(scores) else scores
    context = {"say": wording, "rows": shown.to_dict("records"), "constants": used.to_dict("records")}
    return Markup(render("study/published.html", scored=nights["ahi"].count(), cut_off=CUT_OFF, **context))


def comparison(results: StudyResults, nights: pd.DataFrame, boundary: str) -> pd.DataFrame:
    """A row for each method, on the nights that have a scored AHI and an estimate from every method."""
    detected, scored = results.table("detector_nights.csv"), nights.set_index("recording")
    found = {key: rates.dropna() for key, rates in _estimates(results, scored, detected) if rates.count()}
    shared = scored[scored["ahi"].notna()]
    for rates in found.values():
        shared = shared[shared.index.isin(rates.index)]
    if shared["subject"].nunique() < 2:
        return pd.DataFrame()
    scorer = Scorer((), boundary)
    rows = []
    for (name, model), rates in found.items():
        pairs = pd.DataFrame(
            {"subject": shared["subject"], "truth": shared["ahi"], "prediction": rates[shared.index]}
        )
        truth, answer = (exceeds(pairs[side], CUT_OFF, boundary) for side in ("truth", "prediction"))
        detector_rows = detected[(detected["detector"] == name) & detected["recording"].isin(shared.index)]
        events = pool(detector_rows) if len(detector_rows) and not model else {}
        counts = _counts_of_model(results, name, model, shared.index)
        source, reported = REPORTED.get(
            name, ("a plugin" if events and name not in DETECTORS else "apnealab", "")
        )
        kind = "pretrained" if model.startswith("pretrained") else "trained here" if model else "rule"
        if counts is not None:
            kind, events = "trained here, on events", EventScorer(()).summary(counts)
        rows.append(
            {"method": name, "kind": kind, "model": model, "source": source, "authors_report": reported}
            | {"subjects": shared["subject"].nunique(), "nights": len(shared)}
            # A model's sensitivity and PPV count pairs, and so are not those of the papers.
            | {f"event_{key}": None if model else events.get(key) for key in ("sensitivity", "ppv")}
            | {"event_f1": events.get("f1")}
            | {f"accuracy_at_{CUT_OFF}": (truth == answer).mean()}
            | scorer.summary(pairs.reset_index())
        )
    return pd.DataFrame(rows)


def _counts_of_model(
    results: StudyResults, feature_set: str, model: str, recordings: pd.Index
) -> pd.DataFrame | None:
    """Each night's counts against the scoring, if it is a model of events."""
    name, _, counted = model.partition(".")
    if counted != EVENTS:
        return None
    counts = results.run(EVENTS, feature_set, name).table("predictions.parquet")
    return counts[counts["recording"].isin(recordings)]


def _estimates(
    results: StudyResults, nights: pd.DataFrame, detected: pd.DataFrame
) -> Iterator[tuple[tuple[str, str], "pd.Series[float]"]]:
    """Each rule's or model's events an hour, by recording. A model's are out of fold."""
    for name, detector_rows in detected.groupby("detector", sort=False):
        yield (str(name), ""), detector_rows.set_index("recording")["detected_per_hour"]
    if _INDEX in nights:
        yield (_INDEX, ""), nights[_INDEX]
    runs = [
        run for run in results.runs() if run.about["model"] != "baseline" and not run.about.get("ablation_of")
    ]
    # The runs of `ahi` include the estimates from windows and events.
    chosen = [run for run in runs if run.about["experiment"] == "ahi"] or [
        run for run in runs if run.about["experiment"] == "apnea" or run.about["level"] == "event"
    ]
    for run in chosen:
        model = f"{run.about['model']}.{EVENTS}" if run.about["level"] == "event" else run.about["model"]
        if len(table := estimates_of(run)):
            yield (run.about["feature_set"], model), table.set_index("recording")["prediction"]


def constants(used: Mapping[str, Any]) -> pd.DataFrame:
    """Each constant that a paper gives, with its value there and in this study."""
    defaults, values = (
        pd.json_normalize(dict(each)).iloc[0] for each in (MethodSettings().model_dump(mode="json"), used)
    )
    rows = [
        {"source": source, "key": key, "published": str(value), "used": str(values.get(key, value))}
        for key, value in sorted(defaults.to_dict().items())
        if (source := _SECTIONS.get(key.partition(".")[0])) and not key.startswith(_OWN)
    ]
    return pd.DataFrame(rows).assign(unchanged=lambda table: table["published"] == table["used"])
