import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "emgraph",
    deadline=None,
    derandomize=True,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("emgraph")


@pytest.fixture(autouse=True)
def default_environment(monkeypatch):
    for name in ("EMGRAPH_MEMORY", "EMGRAPH_THREADS", "EMGRAPH_SCRATCH"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
