"""Any scikit-learn-compatible estimator that the settings name by its import path."""

import inspect
import pkgutil
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from threading import Lock
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from apnealab.core.errors import InputError, PluginError
from apnealab.core.recording import Array
from apnealab.features.samples import sample_columns
from apnealab.models.datasets.dataset import Dataset
from apnealab.models.families import Sample, State, Steps
from apnealab.models.families.outputs import parts_of, scores_of, settings_of
from apnealab.settings.learning import Candidate, Tuning
from apnealab.settings.samples import Samples

PARAMETERS = ()
SIZE = None
#: libsvm and liblinear draw from one generator for the whole process, which two fits at once would share.
_ONE_GENERATOR = Lock()


def parameters_of(tuning: Tuning) -> tuple[str, ...]:
    """The parameters that a grid may set."""
    path = tuning.estimator or ""
    return tuple({**_arguments(_named(path)), **settings_of(_example(tuning)), "class_weight": None})


def obstacle(data: Dataset, tuning: Tuning) -> str | None:
    """An estimator that does not say whether it is a classifier or a regressor is given the target."""
    if (samples := tuning.samples) and data.level != "window":
        return "it learns from windows of raw samples, and gives an AHI only through its `apnea` run"
    if samples and not _are_whole(data.columns, samples):
        return f"it takes whole windows of raw samples, which are the feature set {samples.name}"
    estimator = _example(tuning)
    try:
        kind = get_tags(estimator).estimator_type
    except AttributeError:
        kind = None
    kind = kind or getattr(estimator, "_estimator_type", None)
    wanted, target = ("classifier", "classes") if data.n_classes else ("regressor", "a number")
    return None if kind in (None, wanted) else f"{tuning.estimator} is a {kind}, and the target is {target}"


def _are_whole(columns: Sequence[str], samples: Samples) -> bool:
    names = sample_columns(samples, len(columns) // len(samples.channels))
    return list(columns) == [f"{samples.name}.{name}" for name in names]


class Stack(TransformerMixin, BaseEstimator):
    """From rows in which the channels take turns to windows × channels × samples.

    Saved models name this class, so it must keep its name and its module.
    """

    def __init__(self, channels: int = 1) -> None:
        self.channels = channels

    def fit(self, x: Any, y: Any = None) -> Self:
        return self

    def transform(self, x: Any) -> Array:
        return np.asarray(x).reshape(len(x), -1, self.channels).transpose(0, 2, 1).copy()

    def __sklearn_is_fitted__(self) -> bool:
        return True


def fit(sample: Sample, parameters: Candidate) -> State:
    estimator = _build(sample.estimator, parameters)
    stack = Stack(sample.channels) if sample.channels else None
    with _blaming(sample.estimator):
        for name, value in settings_of(estimator).items():
            if value is None and name.rpartition("__")[2] == "random_state":
                estimator.set_params(**{name: sample.seed})
        # scikit-learn takes one core unless it is told otherwise. Other libraries take them all.
        for part in parts_of(estimator):
            if (
                not type(part).__module__.startswith("sklearn.")
                and settings_of(part).get("n_jobs", 1) is None
            ):
                part.set_params(n_jobs=1)
        weights = _weights(estimator, sample)
        with _ONE_GENERATOR if any(map(_uses_libsvm, parts_of(estimator))) else nullcontext():
            # The next candidate gets the same rows, and an estimator may change what it is given.
            estimator.fit(stack.transform(sample.x) if stack else sample.x.copy(), sample.y.copy(), **weights)
    return {"estimator": estimator, "path": sample.estimator, "n_classes": sample.n_classes, "stack": stack}


def scores(state: State, x: Array, sizes: Sequence[int | None]) -> list[Array]:
    n_classes, path = int(state["n_classes"]), str(state["path"])
    if stack := (state["pipeline"].named_steps if "pipeline" in state else state).get("stack"):
        x = stack.transform(x)
    with _blaming(path):
        output = np.asarray(scores_of(state["estimator"], x, n_classes), float)
    if output.shape != (len(x), n_classes or 1) or not np.isfinite(output).all():
        wanted = "a finite score for each class" if n_classes else "one finite number"
        raise PluginError(f"{path} must give {wanted} in each row, and does not.")
    return [output] * len(sizes)


def steps(state: State, n_features: int) -> Steps:
    return [*([("stack", state["stack"])] if state.get("stack") else []), ("model", state["estimator"])]


def _named(path: str) -> Any:
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"{path} cannot be imported: {error}. Check its spelling, and install its library or list its "
            "file under plugins."
        ) from error


def _is_an_estimator(thing: Any) -> bool:
    return not inspect.isclass(thing) and hasattr(thing, "fit") and hasattr(thing, "predict")


def _arguments(maker: Any) -> dict[str, None]:
    if _is_an_estimator(maker) or not callable(maker):
        return {}
    parameters = inspect.signature(maker).parameters.values()
    return {one.name: None for one in parameters if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)}


def _build(path: str, parameters: Candidate) -> Any:
    """A class or function gets the parameters that it names, and ``set_params`` gets the rest."""
    maker = _named(path)
    named = {name: value for name, value in parameters.items() if name in _arguments(maker)}
    with _blaming(path):
        made = maker(**named) if callable(maker) and not _is_an_estimator(maker) else maker
        if not (hasattr(made, "fit") and hasattr(made, "predict")) or inspect.isclass(made):
            raise InputError(f"{path} is no estimator with fit and predict, nor does it give one.")
        # A function could give the same object each time, which the folds must not share.
        estimator = made if inspect.isclass(maker) else clone(made, safe=False)
        if rest := {name: value for name, value in parameters.items() if name not in named}:
            estimator.set_params(**rest)
    return estimator


def _example(tuning: Tuning) -> Any:
    path = tuning.estimator or ""
    first: Candidate = {name: span.low for name, span in tuning.ranges.items()}
    first |= {name: values[0] for name, values in tuning.grid.items()}
    return _build(path, {name: value for name, value in first.items() if name in _arguments(_named(path))})


def _uses_libsvm(part: Any) -> bool:
    from_svm = any(kind.__module__.startswith("sklearn.svm") for kind in type(part).__mro__)
    return from_svm or getattr(part, "solver", None) == "liblinear"


def _weights(estimator: Any, sample: Sample) -> dict[str, Array]:
    """Hands ``class_weight`` on in a way that the last step takes, and gives what ``fit`` needs for that."""
    if sample.weights is None:
        return {}
    prefix = ""
    while isinstance(estimator, Pipeline):
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    if "class_weight" in settings_of(estimator):
        estimator.set_params(class_weight=dict(zip(sample.y.tolist(), sample.weights.tolist(), strict=True)))
        return {}
    if has_fit_parameter(estimator, "sample_weight"):
        return {f"{prefix}sample_weight": sample.weights}
    raise InputError(f"{sample.estimator} takes no weights, so class_weight must be null.")


@contextmanager
def _blaming(path: str) -> Iterator[None]:
    """Whatever an estimator raises is told with its name, and with its line if that is the user's."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        file = getattr(sys.modules.get(path.rpartition(".")[0]), "__file__", None)
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file
        ]
        where = f" ({Path(file).name}, line {lines[-1]})" if file and lines else ""
        cause = " ".join(str(error).split())
        raise PluginError(f"{path}{where} raised {type(error).__name__}: {cause}") from error
