import pytest

import rotorwatch as rw
from tests.lab.studies import write_study


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path)


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The study's results from one process, in one go."""
    folder = tmp_path_factory.mktemp("undisturbed")
    return rw.sweep(write_study(folder), folder / "out", jobs=1)
