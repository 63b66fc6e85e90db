import os
from pathlib import Path

import pytest

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)
# The test processes already fill the cores, and spinning BLAS threads slow small fits many times over.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

ROOT = Path(__file__).parent.parent


def require(present, what):
    """Skips a test that lacks something, except where every test must run."""
    if not present:
        (pytest.fail if os.environ.get("APNEALAB_REQUIRE_ALL_TESTS") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def real_data():
    """Other people's recordings, which may not be committed. CONTRIBUTING.md lists them."""
    folder = Path(os.environ.get("APNEALAB_TEST_DATA", ROOT.parent / "shared" / "data"))
    require(folder.is_dir(), "the real recordings; point APNEALAB_TEST_DATA at them")
    return folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test is also slow if it needs a browser or real data, or its module runs commands in a project."""
    for item in items:
        runs_commands = any(
            getattr(value, "__module__", "") == "project" for value in vars(item.module).values()
        )
        if (
            runs_commands
            or item.get_closest_marker("xdist_group")
            or {"browser", "real_data"} & {*item.fixturenames}
        ):
            item.add_marker(pytest.mark.slow)
