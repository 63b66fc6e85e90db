"""What MLflow is to hold for a model's run, and for a detector."""

import filecmp
import hashlib
import json
import math
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param

from apnealab import __version__
from apnealab.core.storage import plain, text_to_hash, write_csv, write_json
from apnealab.reports.marks import MARKS, marks_of
from apnealab.reports.search_picture import has_choices, search_picture
from apnealab.reports.study.class_figures import confusion_picture
from apnealab.store.results import Run, StudyResults

_NAMES = ("experiment", "feature_set", "model")
_TAGS = ("study", *_NAMES, "level", "validation", "simulated", "leaks", "trained_on")
_SIZES = ("features", "subjects", "recordings", "rows", "rows_fitted", "features_fitted")
_PARAMS = (*_NAMES, *_SIZES, "data_hash", "code_version", "libraries", "plugins", "target", "approximation")
#: MLflow refuses a longer value.
_MAX_PARAM = 6000


@dataclass(frozen=True, eq=False)
class Entry:
    key: str
    name: str
    tags: Mapping[str, Any]
    params: Mapping[str, Any]
    #: These two are called only if MLflow lacks what they give.
    metrics: Callable[[], list[Metric]]
    write_files: Callable[[Path], None]
    file_names: Sequence[str]
    dataset: DatasetInput
    #: The run whose model is logged with it.
    run: Run | None = None
    #: When its training began, and how long that took.
    timing_s: tuple[float, float] | None = None
    #: The key of another run that has the same model, which is then logged once for both.
    model_of: str | None = None

    @property
    def start_ms(self) -> int | None:
        return round(1000 * self.timing_s[0]) if self.timing_s else None

    def as_params(self) -> list[Param]:
        return [Param(name, as_text(value)[:_MAX_PARAM]) for name, value in _flat(self.params).items()]


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(plain(value), ensure_ascii=False)


def of_run(results: StudyResults, run: Run) -> Entry:
    about, tuning = run.about, run.about["settings"]["tuning"]
    params = {name: about[name] for name in _PARAMS if name in about} | about["settings"]
    params |= {"chosen": about["parameters"], "grid": _search_in_brief(tuning)}
    params |= {name: results.about["extraction"][name] for name in ("window_s", "hop_s")}
    files = [path for path in sorted(run.folder.iterdir()) if path.name != "model" and path.name[0] != "."]
    pictures: dict[str, Callable[[Run, Path], Any]] = {}
    if (run.folder / "confusion.csv").exists():
        pictures["confusion_matrix.png"] = confusion_picture
    if has_choices(run):
        pictures["search.png"] = search_picture

    def write_files(folder: Path) -> None:
        for path in files:
            (shutil.copytree if path.is_dir() else shutil.copyfile)(path, folder / path.name)
        for name, draw in pictures.items():
            draw(run, folder / name)

    name = "/".join(about[key] for key in ("study", "experiment", "feature_set"))
    return Entry(
        key=about["key"],
        name=" / ".join(filter(None, map(about.get, ("check", *_NAMES)))) + _suffix(about),
        tags={name: about[name] for name in _TAGS}
        | {
            "kind": "check" if about["check"] else "model",
            "automatic_reference": about.get("automatic_reference", False),
        },
        params={name: value for name, value in params.items() if value is not None or name not in _PARAMS},
        metrics=lambda: [*_metrics(run.metrics), *_trials(run)],
        write_files=write_files,
        file_names=[*(path.name for path in files), *pictures],
        dataset=_dataset(
            name, about["data_hash"], results.folder / f"{about['level']}s.parquet", "cross-validation"
        ),
        run=None if about["check"] else run,
        timing_s=(about["started_at"], about["training_s"]) if "training_s" in about else None,
        model_of=_window_run(results, run),
    )


def _suffix(about: Mapping[str, Any]) -> str:
    return "".join(f" ({key.replace('_', ' ')})" for key in marks_of(about))


def _window_run(results: StudyResults, run: Run) -> str | None:
    if not (model := run.about.get("from_windows")):
        return None
    source = results.run(run.about.get("from_experiment", "apnea"), run.about["feature_set"], model)
    if not source.is_whole:
        return None
    files = [path.name for path in (run.folder / "model").iterdir()]
    same, *_ = filecmp.cmpfiles(run.folder / "model", source.folder / "model", files, shallow=False)
    return source.about["key"] if same == files else None


def _search_in_brief(tuning: Mapping[str, Any]) -> str:
    """One column in which two searches differ, whichever parameters they have."""
    values = dict(tuning["grid"])
    if tuning["search"] == "optuna":
        values |= {name: f"{span['low']} to {span['high']}" for name, span in tuning["ranges"].items()}
        values["trials"] = tuning["trials"]
    return "; ".join(f"{name}: {as_text(value)}" for name, value in values.items())


def _trials(run: Run) -> list[Metric]:
    """The final search as a curve over its trials. ``search.csv`` has every block's."""
    search = run.table("search.csv")
    final = search[search["held_out_block"] == "final"] if len(search) else search
    now = round(time.time() * 1000)
    return [Metric("search_score", row["score"], now, row["trial"]) for row in final.to_dict("records")]


def of_detectors(results: StudyResults) -> list[Entry]:
    by_night = results.table("detector_nights.csv")
    return [
        _of_detector(results, scores, by_night[by_night["detector"] == scores["detector"]])
        for scores in results.table("detectors.csv").to_dict("records")
    ]


def _of_detector(results: StudyResults, scores: Mapping[str, Any], nights: pd.DataFrame) -> Entry:
    name, methods = scores["detector"], results.about["extraction"]["methods"]
    marks = {mark: results.about.get(mark, False) for mark in MARKS}
    key = hashlib.sha256(f"{text_to_hash(nights)}{scores}{methods}".encode()).hexdigest()[:16]

    def write_files(folder: Path) -> None:
        write_csv(folder / "nights.csv", nights)
        write_json(folder / "settings.json", methods)

    return Entry(
        key=key,
        name=f"detector / {name}{_suffix(marks)}",
        tags={
            "kind": "detector",
            "study": results.name,
            "detector": name,
            "level": "event",
            **marks,
        },
        params={"detector": name, "code_version": __version__},
        metrics=lambda: _metrics({metric.removeprefix("rate_"): value for metric, value in scores.items()}),
        write_files=write_files,
        file_names=("nights.csv", "settings.json"),
        dataset=_dataset(f"{results.name}/events", key, results.folder / "events.parquet", "scoring"),
    )


def _flat(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        nested = isinstance(value, Mapping) and key != "target"
        flat |= _flat(value, f"{prefix}{key}.") if nested else {prefix + key: value}
    return flat


def _metrics(values: Mapping[str, Any]) -> list[Metric]:
    """A metric that is undefined is left out."""
    now = round(time.time() * 1000)
    numbers = {name: value for name, value in values.items() if type(value) in (int, float)}
    return [Metric(name, value, now, 0) for name, value in numbers.items() if math.isfinite(value)]


def _dataset(name: str, digest: str, path: Path, context: str) -> DatasetInput:
    source = Dataset(name, digest, "local", json.dumps({"uri": str(path)}))
    return DatasetInput(source, [InputTag("mlflow.data.context", context)])
