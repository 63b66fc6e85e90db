"""Everything that touches MLflow. No other package imports it."""

import os

# This is patient data. MLflow reads the variable as it is imported.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"

from apnealab.tracking.runs import log_study
from apnealab.tracking.server import serve
from apnealab.tracking.store import connect, fetch_model

__all__ = ["connect", "fetch_model", "log_study", "serve"]
