import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import strategies as st
from scipy.sparse import csr_array

import emgraph as eg
from tests.support import FEW_WEIGHTS, ID_KINDS, TINY


@st.composite
def shuffled_ids(draw, least=0):
    ids = draw(st.sets(draw(st.sampled_from(ID_KINDS)), min_size=least, max_size=25))
    return draw(st.permutations(sorted(ids)))


# Halves add up exactly, so that NetworkX's ties are ours.
LENGTHS = (
    FEW_WEIGHTS,
    st.integers(0, 1),
    st.integers(0, 2**58),
    st.integers(0, 5).map(lambda halves: halves / 2),
)


BUDGETS = pytest.mark.parametrize("budget", [{}, TINY], ids=["default", "tiny"])


def store_of(folder, src, dst, weight=None, vertices=None, directed=False):
    columns = {"src": src, "dst": dst} | ({} if weight is None else {"weight": weight})
    pq.write_table(pa.table(columns), folder / "edges.parquet")
    if vertices is not None:
        pq.write_table(pa.table(vertices), folder / "ids.parquet")
        vertices = folder / "ids.parquet"
    return eg.import_edges(
        folder / "edges.parquet", folder / "g.emg", directed=directed, vertices=vertices
    )


def random_graph(folder, n, m, weights=None, directed=False):
    """A store whose ids are range(n), and SciPy's matrix of it."""
    rng = np.random.default_rng(n)
    ends = rng.integers(0, n, (m, 2))
    src, dst = np.unique(ends if directed else np.sort(ends, axis=1), axis=0).T.astype(np.int32)
    weight = weights and weights(rng, len(src))
    graph = store_of(folder, src, dst, weight, {"id": np.arange(n)}, directed)
    values = np.ones(len(src)) if weight is None else weight.astype(float)
    return graph, csr_array((values, (src, dst)), shape=(n, n))


def column(result, name):
    return result.to_arrow()[name].to_numpy()
