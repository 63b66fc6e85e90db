"""Simulating or fetching a built-in study."""

from importlib import import_module
from pathlib import Path

from apnealab.settings.project import DemoSettings


def prepare(folder: Path, module: str, demo: DemoSettings | None, mirror: str | None = None) -> None:
    if demo:
        import_module(module).write_study(folder, **demo.model_dump())
    else:
        import_module(module).prepare(folder, mirror and f"{mirror.rstrip('/')}/{folder.name}")
