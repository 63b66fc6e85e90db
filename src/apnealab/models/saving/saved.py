"""A model on disk. Loading one runs no stored code.

``pipeline.skops`` is the scikit-learn pipeline, ``model.json`` the calibration and what the model was trained
on, and ``arrays.npz`` the few arrays that go with them.
"""

import warnings
import zlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile

import numpy as np
import pandas as pd

from apnealab.core.errors import InputError
from apnealab.core.recording import Array, Events, Signal
from apnealab.core.storage import FORMAT_VERSION, atomic, check_version, read_json, write_json
from apnealab.features.moments import STEP_S, traces_of, with_lags
from apnealab.models.datasets.dataset import direct_columns, has_signal
from apnealab.models.families import State, family
from apnealab.models.fitting.fitted import Fitted
from apnealab.models.prediction.decision import Decision
from apnealab.models.prediction.decoder import decode, events_table
from apnealab.models.prediction.predictor import Predictor
from apnealab.models.saving import earlier_formats, trust
from apnealab.models.saving.trust import PIPELINE
from apnealab.settings.extraction import ExtractionSettings
from apnealab.settings.learning import BUILT_IN, OWN

if TYPE_CHECKING:
    from sklearn.pipeline import Pipeline

#: The fields of ``Fitted`` that go into arrays.npz, each with its name there.
_PREPARATION = {
    "seen": "seen",
    "direct_columns": "own_columns",
    "fallback": "fallback",
    "kept_columns": "kept_columns",
    "centre": "centre",
    "unit": "unit",
}
_OPTIONAL = ("plugins", "sensors", "ahi_range", "training_nights")
_STATE = "state."


@dataclass(frozen=True, eq=False)
class SavedModel:
    """A trained model: a scikit-learn pipeline, and the calibration and smoothing that follow it.

    Attributes:
        study: The study that it was trained on.
        experiment: What it predicts, such as `apnea` or `ahi15`.
        feature_set: The name of its feature set.
        level: `window` or `night`, which is what one row of its input is, or `event`.
        simulated: Whether the training data was simulated.
        columns: The features that it takes.
    """

    study: str
    experiment: str
    feature_set: str
    level: str
    simulated: bool
    columns: tuple[str, ...]
    extraction: ExtractionSettings
    predictor: Predictor
    #: The fingerprint of each plugin's group among the columns.
    plugins: Mapping[str, str] = field(default_factory=dict)
    #: The share of the training recordings in which each sensor was live. Format 1 did not record it.
    sensors: Mapping[str, float] = field(default_factory=dict)
    #: What ``ahi_range`` learnt from the errors on held-out people.
    ahi_range: Mapping[str, Any] = field(default_factory=dict)
    #: What ``studies.training_nights`` recognises a night by, if the model was trained on it.
    training_nights: Mapping[str, Sequence[Sequence[Any]]] = field(default_factory=dict)

    @property
    def family(self) -> str:
        """The model's name under ``models``."""
        return self.predictor.fitted.model

    @property
    def class_names(self) -> tuple[str, ...]:
        """The names of the classes, in order. A model that estimates a number has none."""
        return self.predictor.classes

    @property
    def classes(self) -> tuple[str, ...] | tuple[int, int]:
        """The values that ``prediction`` takes."""
        return (0, 1) if len(self.class_names) == 2 else self.class_names

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that `predict` reads. A model of events makes its features from a few traces."""
        return traces_of(self.columns) if self.level == "event" else self.columns

    @cached_property
    def pipeline(self) -> "Pipeline":
        """The fitted scikit-learn `Pipeline`, which takes a DataFrame of raw features.

        Its steps are `select`, `impute`, `scale` and `model`. Its scores are neither calibrated nor
        smoothed, and it predicts a class as its position in `pipeline_classes`.
        """
        return self.predictor.pipeline(self.columns)

    @property
    def pipeline_classes(self) -> tuple[str, ...]:
        """The classes that occurred in training, which `pipeline` numbers from 0."""
        return tuple(self.class_names[number] for number in self.predictor.fitted.seen)

    def predict(self, table: pd.DataFrame) -> pd.DataFrame:
        """Predict as the validation did, with calibration and smoothing over time.

        Args:
            table: Rows of features, such as those of `windows.parquet`, in any order. Give a window model
                all the windows of each night, with their `recording` and `onset_s`. Give a model of events
                `extract(recording).moments`.

        Returns:
            `prediction` for each row, with `probability` for two classes or a `score_<class>` each for more.
            A model of events gives a row for each event, as in its run's `events.parquet`.

        Warns:
            UserWarning: If a feature is absent, and so counts as missing in every row, or if the order of
                the rows has to stand in for `onset_s`.
        """
        if absent := [column for column in self.inputs if column not in table]:
            warnings.warn(
                f"The table lacks {len(absent)} of the model's {len(self.inputs)} features, such as "
                f"{absent[0]}. Their training means stand in for them, so the answers may be wrong.",
                stacklevel=2,
            )
        if self.level == "event":
            return self._events(table)
        return self.predictor.predict(self._features(table), self._times(table)).set_axis(table.index)

    def _features(self, table: pd.DataFrame) -> Array:
        return table.reindex(columns=self.columns).to_numpy(dtype=float, na_value=np.nan)

    def _times(self, table: pd.DataFrame) -> pd.DataFrame:
        rows = pd.DataFrame({"onset_s": np.asarray(table.get("onset_s", range(len(table))))})
        rows["recording"] = np.asarray(table.get("recording", ""))
        rows["recording"] = rows["recording"].astype(object).fillna("").astype(str)
        if not (self.predictor.uses_neighbours and len(table) > 1):
            return rows
        rows["onset_s"] = pd.to_numeric(rows["onset_s"], errors="coerce").astype(float)
        if "onset_s" not in table or rows["onset_s"].isna().any():
            doubt = "Not every row has an onset_s in seconds"
        elif rows.duplicated().any():
            doubt = "Some rows have the same recording and onset_s"
        else:
            return rows
        warnings.warn(
            f"{doubt}. This model smooths over neighbouring windows, so its answers depend on the order of "
            "the rows. Give each window its recording and onset_s.",
            stacklevel=3,
        )
        return rows

    def estimate_ahi(self, probability: Array, table: pd.DataFrame | None = None) -> float | None:
        """Estimate one night's AHI from a window model's predictions.

        Args:
            probability: From `predict`, for all of the night's windows, with NaN for one without signal.
            table: The same windows' features, which a `pretrained` model needs.

        Returns:
            Events per hour, or None if the model had no AHIs to learn from.
        """
        x = None if table is None else self._features(table)
        return self.predictor.ahi(np.asarray(probability, float), x)

    def find_events(self, moments: pd.DataFrame, usable: Array | None = None) -> tuple[Events, Signal]:
        """Apply a model of events to one night.

        Args:
            moments: The night's `Extraction.moments`, whole and in order.
            usable: Marks the moments to search. By default, all that have signal.

        Returns:
            The events, and a signal that is NaN where the model did not search.
        """
        onsets_s = moments["onset_s"].to_numpy(float) if "onset_s" in moments else np.empty(0)
        if not (len(onsets_s) and np.allclose(np.diff(onsets_s), STEP_S)):
            raise InputError(
                f"A model of events needs a row every {STEP_S} s, with its onset_s, as in "
                "apnealab.extract(recording).moments."
            )
        traces = {
            name: moments[name].to_numpy(float, na_value=np.nan) for name in self.inputs if name in moments
        }
        x = with_lags(traces, self.columns, len(moments))
        live = has_signal(x, direct_columns(self.columns)) & (True if usable is None else usable)
        scores = np.where(live[:, None], self.predictor.fitted.scores(x), np.nan)
        searched = Signal(np.where(live, 1.0, np.nan), 1 / STEP_S, float(onsets_s[0]))
        return decode(scores, searched.start_s, self.predictor.decision.threshold), searched

    def _events(self, table: pd.DataFrame) -> pd.DataFrame:
        table = table.sort_values("onset_s", kind="stable") if "onset_s" in table else table
        names = (
            table["recording"].astype(object).fillna("") if "recording" in table else np.full(len(table), "")
        )
        nights = list(table.groupby(np.asarray(names))) or [("", table)]
        found = [events_table(str(name), self.find_events(moments)[0]) for name, moments in nights]
        return pd.concat(found, ignore_index=True)

    def save(self, folder: Path) -> None:
        """Write the model into `folder`, replacing whatever is there. `load_model` reads it back."""
        fitted, folder = self.predictor.fitted, Path(folder)
        arrays = {stored: getattr(fitted, name) for name, stored in _PREPARATION.items()}
        if hasattr(family(fitted.family), "restore"):
            arrays |= {_STATE + name: values for name, values in fitted.state.items()}
        estimator_path = (
            str(fitted.state["path"]) if fitted.family == OWN and "path" in fitted.state else None
        )
        about = {
            "format_version": FORMAT_VERSION,
            "study": self.study,
            "experiment": self.experiment,
            "feature_set": self.feature_set,
            "model": self.family,
            "family": fitted.family,
            "estimator": estimator_path,
            "of_ahi": fitted.of_ahi,
            "level": self.level,
            "simulated": self.simulated,
            "automatic_reference": self.extraction.automatic_reference,
            "classes": self.class_names,
            "decision": asdict(self.predictor.decision),
            "columns": self.columns,
            **{name: getattr(self, name) for name in _OPTIONAL},
            "extraction": self.extraction.model_dump(mode="json"),
        }
        with atomic(folder) as scratch:
            scratch.mkdir()
            about["pipeline_types"] = trust.dump(self.pipeline, scratch / PIPELINE, estimator_path)
            write_json(scratch / "model.json", about)
            np.savez_compressed(scratch / "arrays.npz", allow_pickle=False, **arrays)
            self.predictor.save(scratch)


def load_model(folder: Path, trusted: Collection[str] = ()) -> SavedModel:
    """From a run's folder, or from the ``model`` folder inside it.

    An estimator may hold scikit-learn's and XGBoost's own types, and those whose full names are ``trusted``.
    """
    if (folder / "model").is_dir():
        folder = folder / "model"
    if not (folder / "model.json").is_file():
        raise InputError(
            f"{folder} holds no saved model. Name a run's folder, such as "
            "results/<study>/<experiment>/<feature set>/<model>."
        )
    try:
        return _read(folder, [trusted] if isinstance(trusted, str) else trusted)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, EOFError, BadZipFile, zlib.error) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{folder} is damaged, or is not an apnealab model: {cause}") from error


def _read(folder: Path, trusted: Collection[str]) -> SavedModel:
    about = read_json(folder / "model.json")
    check_version(folder, about["format_version"])
    kind = about.get("family", about["model"])
    if kind not in (*BUILT_IN, OWN):
        raise ValueError(f'unknown model "{kind}"')
    with np.load(folder / "arrays.npz", allow_pickle=False) as arrays:
        state = {name.removeprefix(_STATE): arrays[name] for name in arrays if name.startswith(_STATE)}
        preparation = {name: arrays[stored] for name, stored in _PREPARATION.items()}
    restore = getattr(family(kind), "restore", None)
    try:
        state = state if restore else _state(folder, about, kind, state, preparation, trusted)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from error
    classes, rule = tuple(about["classes"]), about["decision"]
    fitted = Fitted(
        about["model"], kind, len(classes), **preparation, state=state, of_ahi=about.get("of_ahi", True)
    )
    decision = Decision(
        tuple(rule["widths"]),
        tuple(rule["weights"]),
        rule["threshold"],
        tuple(rule["ahi_curve"]),
        rule.get("largest_share", 1.0),
    )
    predictor = Predictor(fitted, decision, classes)
    return SavedModel(
        study=about["study"],
        experiment=about["experiment"],
        feature_set=about["feature_set"],
        level=about["level"],
        simulated=about["simulated"],
        columns=tuple(about["columns"]),
        extraction=ExtractionSettings.model_validate(about["extraction"]),
        predictor=restore(predictor, folder, trusted) if restore else predictor,
        **{name: about.get(name, {}) for name in _OPTIONAL},
    )


def _state(
    folder: Path,
    about: dict[str, Any],
    kind: str,
    arrays: dict[str, Array],
    preparation: dict[str, Array],
    trusted: Collection[str],
) -> State:
    if about["format_version"] < 3:
        return arrays and earlier_formats.state_of(kind, arrays, len(preparation["centre"]), trusted)
    pipeline = trust.loads((folder / PIPELINE).read_bytes(), trusted)
    if tuple(getattr(pipeline, "feature_names_in_", ())) != tuple(about["columns"]):
        raise ValueError(f"{PIPELINE} does not take the features that model.json lists")
    plugin_state = {
        "estimator": pipeline[-1],
        "path": about["estimator"],
        "n_classes": len(preparation["seen"]),
    }
    return {"pipeline": pipeline, **(plugin_state if kind == OWN else {})}
