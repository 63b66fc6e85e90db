"""``python -m apnealab.pipeline SETTINGS MODULE.FUNCTION ARGUMENT...`` runs one job of the workflow."""

import os
import sys
from importlib import import_module
from pathlib import Path

from apnealab.errors import InputError


def main(settings_file: str, step: str, *arguments: str) -> None:
    # Work is shared out by whole fits. Threads inside one would let the number of cores change its rounding.
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    from apnealab.settings.project import Settings

    module, function = step.split(".")
    try:
        settings = Settings.model_validate_json(Path(settings_file).read_bytes())
        getattr(import_module(f"apnealab.pipeline.{module}"), function)(settings, *arguments)
    except InputError as error:
        sys.exit(f"Error: {error}")
    except Exception as error:
        sys.excepthook(type(error), error, error.__traceback__)
        sys.exit(f"Error: {step} {' '.join(arguments)} failed with {error!r}. Its log has the details.")


if __name__ == "__main__":
    main(*sys.argv[1:])
