"""A saved model in MLflow's ``pyfunc`` and ``sklearn`` flavours.

Stored models name this module, so it must keep its name.
"""

import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import mlflow
from mlflow.models import Model, ModelSignature
from mlflow.types import ColSpec, Schema
from mlflow.types.schema import AnyType

from apnealab.core.errors import InputError
from apnealab.core.fingerprints import versions
from apnealab.core.storage import read_json
from apnealab.features.moments import traces_of
from apnealab.models.prediction.decoder import COLUMNS
from apnealab.models.saving.trust import PIPELINE
from apnealab.store.results import Run

if TYPE_CHECKING:
    import pandas as pd

    from apnealab.models.saving.saved import SavedModel

#: apnealab itself is needed too, but is on no package index: naming it could install a stranger's package.
_REQUIREMENTS = ("numpy", "pandas", "pydantic", "sklearn", "scipy", "skops")


@dataclass(frozen=True)
class _Served:
    saved: "SavedModel"

    def predict(self, table: "pd.DataFrame") -> "pd.DataFrame":
        """A feature that is absent counts as missing, with a warning."""
        if not len(table.columns.intersection(self.saved.inputs)):
            raise InputError(f"The table has none of the model's features, such as {self.saved.inputs[0]}.")
        return self.saved.predict(table)


def _load_pyfunc(path: str) -> _Served:
    """MLflow calls this by name. The working folder's params.yaml says which types of one's own to trust."""
    from apnealab.models.saving.saved import load_model

    try:
        return _Served(load_model(Path(path)))
    except InputError:
        from apnealab.extraction.plugins import all_groups
        from apnealab.settings import load_settings

        if not (settings := load_settings()).trusted_types:
            raise
        all_groups(settings.plugins)
        return _Served(load_model(Path(path), settings.trusted_types))


def upload_model(client: mlflow.MlflowClient, run: Run, run_id: str, model_id: str, location: str) -> None:
    libraries = versions(_REQUIREMENTS) | run.about.get("libraries", {})
    about = read_json(run.folder / "model" / "model.json")
    if about.get("family", about["model"]) == "boosted_trees":
        libraries = versions(["xgboost"]) | libraries
    model = Model(artifact_path=location, run_id=run_id, model_id=model_id, model_uuid=model_id)
    # A model of format 1 or 2 has no such file, and keeps the pyfunc alone.
    if "pipeline_types" in about:
        model.add_flavor(
            "sklearn",
            pickled_model=f"data/model/{PIPELINE}",
            serialization_format="skops",
            skops_trusted_types=about["pipeline_types"],
            sklearn_version=libraries.get("scikit-learn"),
            code=None,
        )
    # An example would put a patient's features into the model.
    warnings.filterwarnings("ignore", ".*(An input example was not provided|AnyType)")
    with tempfile.TemporaryDirectory() as scratch:
        mlflow.pyfunc.save_model(
            f"{scratch}/model",
            loader_module=__name__,
            data_path=str(run.folder / "model"),
            signature=_signature(about),
            pip_requirements=[f"{name}=={version}" for name, version in libraries.items()],
            mlflow_model=model,
        )
        client.log_model_artifacts(model_id, f"{scratch}/model")


def _signature(about: dict[str, Any]) -> ModelSignature:
    """MLflow would refuse a column of whole numbers where the signature says ``double``."""
    features = traces_of(about["columns"]) if about["level"] == "event" else about["columns"]
    names = [*features, *(() if about["level"] == "night" else ("recording", "onset_s"))]
    inputs = [ColSpec(AnyType(), name, required=False) for name in names]
    if about["level"] == "event":
        outputs = [ColSpec("string" if name in ("recording", "kind") else "double", name) for name in COLUMNS]
    elif len(about["classes"]) == 2:
        outputs = [ColSpec("long", "prediction"), ColSpec("double", "probability")]
    else:
        scores = [ColSpec("double", f"score_{name}") for name in about["classes"]]
        outputs = [ColSpec("string" if scores else "double", "prediction"), *scores]
    return ModelSignature(Schema(list(inputs)), Schema(list(outputs)))
