"""Graph algorithms on edge tables far larger than memory.

The names in `__all__` are the public interface. The subpackages are private, except `external`.
"""

from emgraph.catalog import homes
from emgraph.runtime.lazy import lazy_names

__version__ = "0.1.0"

# Imported on first use, so that `emgraph --help` need not wait for numba and Arrow.
_HOMES = {
    "EmgraphError": "runtime.errors",
    "Graph": "engine.handle",
    "NoRouteError": "runtime.errors",
    "NoSuchVertexError": "runtime.errors",
    "Result": "results.result",
    "open": "engine.handle",
    **homes(),
}
__all__ = sorted(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
