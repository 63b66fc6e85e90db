"""Storing a pipeline with skops, and deciding which types a stored one may hold."""

import sys
from collections.abc import Collection
from importlib import import_module
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED

from apnealab.core.errors import InputError
from apnealab.models.saving.tree_checks import check_trees

PIPELINE = "pipeline.skops"
#: Harmless types that the estimators of scikit-learn and XGBoost hold, or ours, that skops does not know.
_PLUMBING = (
    "apnealab.models.families.own.Stack",
    "collections.OrderedDict",
    "collections.defaultdict",
    "numpy.dtype",
    "scipy._lib.array_api_compat.numpy._aliases.asarray",
    "scipy.interpolate._bsplines.BSpline",
    "sklearn.utils._bunch.Bunch",
    "xgboost.core.Booster",
)
#: These parts of scikit-learn hold no piece of a model, and some of them read files or start processes.
_NO_MODELS = ("sklearn.utils", "sklearn.datasets", "sklearn.externals", "sklearn.conftest", "sklearn._build")
#: A stored estimator can call a function that it holds, so only those that give a score are trusted.
_SCORING = ("sklearn.feature_selection.", "sklearn.metrics.")


def dump(pipeline: Any, path: Path, user_estimator: str | None = None) -> list[str]:
    """Gives the types in it that skops does not trust by itself.

    ``user_estimator`` names the estimator, if it is a user's.
    """
    import skops.io

    if not user_estimator:
        skops.io.dump(pipeline, path, compression=ZIP_DEFLATED, compresslevel=1)
        return skops.io.get_untrusted_types(file=path)
    try:
        types = dump(pipeline, path)
        # skops writes a lambda without complaint, and fails only when it is read.
        skops.io.load(path, types)
    except Exception as error:
        raise InputError(
            f"{user_estimator} cannot be stored with skops: {error}. Each function and class in it must be "
            "defined at the top level of a module, and none may be a lambda."
        ) from error
    return types


def loads(stored: bytes, trusted: Collection[str]) -> Any:
    import skops.io

    unknown = skops.io.get_untrusted_types(data=stored)
    if refused := [name for name in unknown if name not in trusted and not _is_standard(name)]:
        raise InputError(
            f"this model holds types that are not scikit-learn's or XGBoost's own: {', '.join(refused)}. "
            "Loading them would run their code. If you trust that code, list them under trusted_types in "
            "params.yaml, or give each with --trust."
        )
    try:
        loaded = skops.io.loads(stored, unknown)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"this model needs code that cannot be found: {error}. Name the plugin that defines it, or "
            "install its library."
        ) from error
    check_trees(loaded)
    return loaded


def _is_standard(name: str) -> bool:
    """The name alone proves nothing: a module also holds whatever it has imported, such as ``os.system``."""
    module, _, attribute = name.rpartition(".")
    if name in _PLUMBING:
        return True
    if module == "xgboost.sklearn":
        import_module("xgboost.sklearn")
    elif not module.startswith("sklearn.") or module.startswith(_NO_MODELS):
        return False
    # skops has imported every module that an estimator needs, so no stored name causes an import here.
    found = vars(sys.modules[module]).get(attribute) if module in sys.modules else None
    if getattr(found, "__module__", None) != module:
        return False
    return isinstance(found, type) or name.startswith(_SCORING)
