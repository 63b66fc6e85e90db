import os
from pathlib import Path

import pytest

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def real_data():
    """Other people's recordings, which may not be committed. CONTRIBUTING.md lists them."""
    folder = Path(os.environ.get("APNEALAB_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        if os.environ.get("APNEALAB_REQUIRE_ALL_TESTS"):
            pytest.fail(f"the real recordings are not in {folder}")
        pytest.skip("needs the real recordings; point APNEALAB_TEST_DATA at them")
    return folder
