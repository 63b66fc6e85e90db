import pytest
from project import clinic_project


@pytest.fixture(scope="session")
def first_run(tmp_path_factory):
    """MLflow takes a path for an address, in which "%20" would be a space."""
    project = clinic_project(tmp_path_factory.mktemp("finished") / "my project%20one")
    return project, project.run(cores=8)


@pytest.fixture(scope="session")
def finished(first_run):
    return first_run[0]


@pytest.fixture
def project(finished, tmp_path):
    return finished.copy(tmp_path / "copy")
