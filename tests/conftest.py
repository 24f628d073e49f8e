import os

import pytest
from hypothesis import HealthCheck, settings

from emgraph.engine import keywords

settings.register_profile(
    "emgraph",
    deadline=None,
    derandomize=True,
    database=None,
    max_examples=int(os.environ.get("EMGRAPH_TEST_EXAMPLES", 25)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("emgraph")


@pytest.fixture(autouse=True)
def default_environment(monkeypatch):
    for name in ("EMGRAPH_MEMORY", "EMGRAPH_THREADS", "EMGRAPH_SCRATCH"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(autouse=True, scope="session")
def no_syncs():
    """They only wait for the disk. The commands that tests start as processes still make them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", lambda fd: None)
        yield


@pytest.fixture(autouse=True, scope="session")
def flags_in_errors():
    """Tests match errors as the command line words them. `keywords_in_errors` undoes this."""
    with pytest.MonkeyPatch.context() as patch:
        real = keywords.with_keywords
        patch.setattr(keywords, "with_keywords", lambda message, _: message)
        yield real


@pytest.fixture
def keywords_in_errors(flags_in_errors, monkeypatch):
    monkeypatch.setattr(keywords, "with_keywords", flags_in_errors)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
