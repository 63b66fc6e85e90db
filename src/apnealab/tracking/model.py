"""A saved model in MLflow's ``pyfunc`` flavour. Stored models name this module, so it must keep its name."""

import warnings
from importlib.metadata import version
from pathlib import Path

import mlflow
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

from apnealab.models.saved import SavedModel, load_model

#: apnealab itself is needed too, but is on no package index: naming it could install a stranger's package.
_REQUIREMENTS = ("numpy", "pandas", "pydantic", "scikit-learn", "scipy")


def _load_pyfunc(path: str) -> SavedModel:
    """MLflow calls this by name."""
    return load_model(Path(path))


def log_model(folder: Path, name: str = "model") -> str:
    """Logs into the active run, and returns the model's URI."""
    saved = load_model(folder)
    requirements = [f"{package}=={version(package)}" for package in _REQUIREMENTS]
    # An example would put a patient's features into the model.
    warnings.filterwarnings("ignore", ".*An input example was not provided")
    logged = mlflow.pyfunc.log_model(
        name=name,
        loader_module=__name__,
        data_path=str(folder),
        signature=_signature(saved),
        pip_requirements=requirements + ["xgboost"] * (saved.family == "boosted_trees"),
    )
    return logged.model_uri


def _signature(saved: SavedModel) -> ModelSignature:
    inputs = [ColSpec("double", column) for column in saved.columns]
    if saved.level == "window":
        inputs += [
            ColSpec("string", "recording", required=False),
            ColSpec("double", "onset_s", required=False),
        ]
    if len(saved.classes) == 2:
        outputs = [ColSpec("long", "prediction"), ColSpec("double", "probability")]
    else:
        scores = [ColSpec("double", f"score_{name}") for name in saved.classes]
        outputs = [ColSpec("string" if scores else "double", "prediction"), *scores]
    return ModelSignature(Schema(list(inputs)), Schema(list(outputs)))
