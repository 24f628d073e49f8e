import pytest

from tests.releases.answers import Answers


@pytest.fixture(scope="session")
def answers(tmp_path_factory):
    return Answers(tmp_path_factory.mktemp("graphs"))
