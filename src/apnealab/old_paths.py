"""The import paths in the Snakefiles of earlier releases, which must stay importable.

Saved models name ``apnealab.tracking.model`` and ``apnealab.models.families.own``, which therefore never
move.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_OLD_PATHS = (
    *("apnealab.pipeline", "apnealab.pipeline.plan", "apnealab.pipeline.supervision"),  # 1.0
    "apnealab.pipeline.session",  # 1.1
    *("apnealab.engine", "apnealab.engine.session"),  # 1.2
)


class _OldPaths(MetaPathFinder, Loader):
    """Each of them offers the names of ``workflow.old_snakefiles``."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _OLD_PATHS else None

    def exec_module(self, module: ModuleType) -> None:
        home = import_module("apnealab.workflow.old_snakefiles")
        vars(module).update({name: getattr(home, name) for name in home.__all__})


# First, since an upgrade in place can leave the old folders behind with their bytecode.
sys.meta_path.insert(0, _OldPaths())
