import pytest

import emgraph as eg
from tests.problems.roads import network


@pytest.mark.parametrize(
    "solve",
    [
        lambda graph: eg.flow(graph, 0, 2, capacity="1", cost="weight"),
        lambda graph: eg.tradeoff(graph, "weight"),
        lambda graph: eg.cycles(graph, minimum=True),
    ],
)
@pytest.mark.parametrize("greatest", [1e9, 1e18])
def test_floats_that_a_huge_one_rounds_away_are_warned_of(tmp_path, caplog, solve, greatest):
    links = {"src": [0, 1, 0, 2], "dst": [1, 2, 2, 3], "weight": [0.1, 0.25, 0.0, greatest]}
    solve(network(tmp_path, links))
    assert ("leaves 2 of its values" in caplog.text) == (greatest == 1e18)
