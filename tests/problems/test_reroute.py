import itertools
import json
import random
from fractions import Fraction

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import emgraph as eg
from emgraph.problems.reroute import plan, small_graphs
from tests.problems.mutations import assert_rejects_every_mutant
from tests.support import TINY, Sample, cli, rows, samples

PAPER = [
    *[("A", "D", 1), ("D", "F", 1), ("F", "G", 1), ("G", "H", 2)],
    *[("F", "H", 7), ("G", "B", 2), ("B", "C", 3), ("C", "H", 2)],
]
FLOW = {"source": "A", "target": "H"}


@pytest.fixture(params=["small", "large"], scope="module")
def any_size(request):
    """Large graphs choose among equally short routes in a way of their own."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "large":
            patch.setattr(small_graphs, "_MOST_VERTICES", 0)
        yield


def sample_of(edges, **keywords):
    return Sample(sorted({end for edge in edges for end in edge[:2]}), edges, **keywords)


def uses(path, via):
    if len(via) == 1:
        return via[0] in path
    return set(via) in map(set, itertools.pairwise(path))


def option_for(via, wish="via"):
    return {wish: via[0]} if len(via) == 1 else {f"{wish}_edge": via}


def changed(network, changes):
    network = network.copy()
    for src, dst, _, new_weight in changes:
        network[src][dst]["weight"] = new_weight
        if new_weight is None:
            network.remove_edge(src, dst)
    return network


def shortest(network, source, target):
    return sorted(nx.all_shortest_paths(network, source, target, "weight"))


def complies(network, source, target, via):
    return all(uses(path, via) for path in shortest(network, source, target))


def disturbed_share(before, after, source, target):
    members = nx.node_connected_component(before, source)
    pairs = [pair for pair in itertools.combinations(members, 2) if set(pair) != {source, target}]
    moved = sum(shortest(before, *pair) != shortest(after, *pair) for pair in pairs)
    return moved / max(len(pairs), 1)


def slide_as_printed(network, route, via, cut):
    """The paper's loop, from the start of `route`, for graphs without ties."""
    network, changes = network.copy(), {}
    wanted = nx.path_weight(network, route, "weight")
    while not uses(path := nx.shortest_path(network, route[0], route[-1], "weight"), via):
        a, b = next(hop for i, hop in enumerate(itertools.pairwise(path)) if hop[1] != route[i + 1])
        weight = network[a][b]["weight"]
        raised = weight + wanted - nx.path_weight(network, path, "weight") + 1
        changes[min(a, b), max(a, b)] = None if cut else raised
        network = changed(network, [(a, b, weight, None if cut else raised)])
    return changes


def test_the_papers_example(tmp_path):
    graph = sample_of(PAPER).store(tmp_path)
    raised = eg.reroute(graph, **FLOW, via_edge=("B", "C"), verify=True)
    assert rows(raised) == [("F", "H", 7, 9), ("G", "H", 2, 8)]
    assert raised.summary["old_route"] == list("ADFGH")
    assert raised.summary["new_route"] == list("ADFGBCH")
    assert [raised.summary[name] for name in ("changes", "old_length", "new_length")] == [2, 5, 10]
    cuts = eg.reroute(graph, **FLOW, via_edge=("C", "B"), cut=True)
    assert rows(cuts) == [("F", "H", 7, None), ("G", "H", 2, None)]
    assert rows(eg.reroute(graph, **FLOW, via="B")) == rows(raised)


@settings(max_examples=50)
@given(samples(directed=False, least_vertices=3, most_vertices=9), st.randoms(use_true_random=True))
def test_every_shortest_route_complies_and_no_change_is_idle(any_size, sample, rng):
    network = sample.networkx()
    links = [link for link in network.edges if link[0] != link[1]]
    with sample.stored() as graph:
        for cut in (False, True, False):
            source, target = rng.sample(sample.vertices, 2)
            via = rng.choice([*links, *((vertex,) for vertex in sample.vertices)])
            request = {"source": source, "target": target, "cut": cut, **option_for(via)}
            paths = nx.all_simple_paths(network, source, target)
            lengths = [nx.path_weight(network, path, "weight") for path in paths if uses(path, via)]
            if not lengths:
                with pytest.raises(eg.EmgraphError, match=r"no (simple )?route"):
                    eg.reroute(graph, **request)
                continue
            result = eg.reroute(graph, **request, verify=True)
            changes, summary = rows(result), result.summary
            after = changed(network, changes)
            assert complies(after, source, target, via)
            assert summary["old_route"] in shortest(network, source, target)
            assert summary["new_route"] in shortest(after, source, target)
            assert summary["new_length"] == min(lengths)
            assert summary["disturbed_exact"]
            assert summary["disturbed_share"] == disturbed_share(network, after, source, target)
            assert changes == sorted(changes)
            for src, dst, weight, new_weight in changes:
                assert weight == network[src][dst]["weight"]
                relaxed = after.copy()
                relaxed.add_edge(src, dst, weight=weight if cut else new_weight - 1)
                assert not complies(relaxed, source, target, via)


@settings(max_examples=50)
@given(samples(directed=False, least_vertices=3, most_vertices=8), st.randoms(use_true_random=True))
def test_no_shortest_route_uses_what_is_avoided_and_no_change_is_idle(sample, rng):
    network = sample.networkx()
    with sample.stored() as graph:
        for cut in (False, True, False):
            source, target = rng.sample(sample.vertices, 2)
            if not nx.has_path(network, source, target):
                continue
            route = shortest(network, source, target)[0]
            others = [(v,) for v in sample.vertices if v not in (source, target)]
            shunned = rng.choice(
                [*itertools.pairwise(route), *((v,) for v in route[1:-1]), *others]
            )
            request = {"source": source, "target": target, "cut": cut}
            request |= option_for(shunned, "avoid")
            paths = nx.all_simple_paths(network, source, target)
            lengths = [nx.path_weight(network, p, "weight") for p in paths if not uses(p, shunned)]
            if not lengths:
                with pytest.raises(eg.EmgraphError, match=r"every route .* uses"):
                    eg.reroute(graph, **request)
                continue
            result = eg.reroute(graph, **request, verify=True)
            changes, summary = rows(result), result.summary
            after = changed(network, changes)
            assert not any(uses(path, shunned) for path in shortest(after, source, target))
            assert summary["new_route"] in shortest(after, source, target)
            assert summary["new_length"] == min(lengths)
            assert summary["disturbed_share"] == disturbed_share(network, after, source, target)
            assert nx.number_connected_components(after) == nx.number_connected_components(network)
            for src, dst, weight, new_weight in changes:
                relaxed = after.copy()
                relaxed.add_edge(src, dst, weight=weight if cut else new_weight - 1)
                assert any(uses(path, shunned) for path in shortest(relaxed, source, target))


def test_a_vertex_is_avoided_on_the_side_with_fewer_links(tmp_path):
    fan = [(a, b, 1) for middle in "abc" for a, b in [("s", middle), (middle, "v")]]
    graph = sample_of([*fan, ("v", "t", 1), ("s", "t", 9)]).store(tmp_path)
    for source, target in "st", "ts":
        assert rows(eg.reroute(graph, source, target, avoid="v")) == [("t", "v", 1, 8)]
    assert rows(eg.reroute(graph, "s", "t", avoid_edge=("s", "a"))) == [("a", "s", 1, 2)]
    assert rows(eg.reroute(graph, "s", "t", avoid_edge=("s", "t"))) == []


@pytest.mark.parametrize("seed", range(6))
def test_changes_no_more_than_the_papers_loop_from_either_end(tmp_path, seed):
    rng = random.Random(seed)
    links = nx.random_regular_graph(3 + seed % 2, 40, seed).edges
    sample = sample_of([(*link, rng.randint(1, 10**9)) for link in links])
    graph, network = sample.store(tmp_path), sample.networkx()
    for cut in [False, True] * 5:
        (source, target), via = rng.sample(range(40), 2), rng.choice(list(links))
        result = eg.reroute(graph, source=source, target=target, via_edge=via, cut=cut)
        route, found = result.summary["new_route"], {row[:2]: row[3] for row in rows(result)}
        printed = [slide_as_printed(network, way, via, cut) for way in (route, route[::-1])]
        assert len(found) <= min(map(len, printed))
        assert any(
            all(link in theirs and (cut or found[link] <= theirs[link]) for link in found)
            for theirs in printed
        )


def test_a_tie_goes_to_the_end_that_disturbs_less(tmp_path):
    ring = [("s", "a", 1), ("a", "t", 1), ("s", "p", 2), ("p", "t", 2)]
    for hub, spared in [("s", ("a", "t")), ("t", ("a", "s"))]:
        sample = sample_of([*ring, *((hub, f"leaf{i}", 1) for i in range(3)), ("a", "b", 1)])
        with sample.stored() as graph:
            result = eg.reroute(graph, source="s", target="t", via="p", cut=True)
        assert rows(result) == [(*spared, 1, None)]


@pytest.mark.parametrize("seed", range(2))
def test_float_weights_that_tie_only_on_paper(any_size, tmp_path, seed):
    rng = random.Random(seed)
    links = nx.convert_node_labels_to_integers(nx.grid_2d_graph(5, 5)).edges
    tenths = [(*link, Fraction(rng.randint(1, 3), 10)) for link in links]
    graph = sample_of([(a, b, float(weight)) for a, b, weight in tenths]).store(tmp_path)
    network = sample_of(tenths).networkx()
    for via in rng.sample(list(links), 12):
        result = eg.reroute(graph, source=6, target=18, via_edge=via, verify=True)
        after = changed(network, [(*row[:3], round(Fraction(row[3]), 10)) for row in rows(result)])
        assert complies(after, 6, 18, via)
        assert (len(result) == 0) == complies(network, 6, 18, via)
        assert result.summary["disturbed_share"] == disturbed_share(network, after, 6, 18)


def test_max_weight_picks_the_other_end_or_explains(tmp_path):
    edges = [("s", "a", 1), ("a", "t", 9), ("s", "p", 10), ("p", "t", 10)]
    graph = sample_of(edges).store(tmp_path)
    for source, target in ("st", "ts"):
        request = {"source": source, "target": target, "via": "p"}
        assert rows(eg.reroute(graph, **request, max_weight=12)) == [("a", "s", 1, 12)]
        with pytest.raises(eg.EmgraphError, match=r"weight of 12, above --max-weight 11\."):
            eg.reroute(graph, **request, max_weight=11.0)
        assert len(eg.reroute(graph, **request, max_weight=11, cut=True)) == 1


def ring_of(first, last, end, weight):
    return [(*link, weight) for link in itertools.pairwise([*range(first, last + 1), end])]


def test_weights_near_the_limit_stay_exact(tmp_path):
    big = 2**61
    graph = sample_of([(1, 2, 1), (1, 3, big), (2, 3, big + 1)]).store(tmp_path)
    assert rows(eg.reroute(graph, source=1, target=2, via=3)) == [(1, 2, 1, 2 * big + 2)]
    assert rows(eg.reroute(graph, source=1, target=2, via=3, hops=True)) == [(1, 2, 1, 3)]
    wide = sample_of([(1, 2, 1), (2, 3, 1), (1, 4, 2**24 - 1), *ring_of(4, 300, 3, 2**24 - 1)])
    with wide.stored() as graph:
        [(*_, raised)] = rows(eg.reroute(graph, 1, 3, avoid=2, verify=True))
    assert raised == 298 * (2**24 - 1) > 2**32
    too_big = sample_of([(1, 2, 1), (1, 3, 2 * big), (2, 3, 2 * big)])
    with too_big.stored() as graph, pytest.raises(eg.EmgraphError, match="overflows"):
        eg.reroute(graph, source=1, target=2, via=3)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"via_edge": ("B", "spur")}, r"link \('B', 'spur'\): it lies on a spur .* through 'B'"),
        ({"via_edge": ("x", "y")}, "loop that both reach only through 'C'"),
        ({"via": "x"}, "the vertex 'x': .* through 'C'"),
        ({"via_edge": ("B", "B")}, "self-loop"),
        ({"via_edge": ("A", "H")}, r"link \('A', 'H'\) is not in the graph"),
        ({"via": "{far}"}, "'A' has no route to the vertex '{far}'"),
        ({"via": "B", "target": "away"}, "no route from 'A' to 'away'"),
        ({"via": "B", "target": "A"}, "the same vertex"),
        ({"via": "Q"}, "no vertex 'Q'"),
        ({}, "either --via-edge"),
        ({"via": "B", "avoid": "F"}, "either --via-edge"),
        ({"avoid": "A"}, "an end of the flow"),
        ({"avoid": "D"}, "every route from 'A' to 'H' uses the vertex 'D'"),
        ({"avoid_edge": ("F", "D")}, r"uses the link \('F', 'D'\)"),
        ({"avoid_edge": ("A", "H")}, "is not in the graph"),
        ({"avoid_edge": ("B", "B")}, "self-loop.*give --avoid"),
        ({"avoid_edge": "GH"}, "--avoid-edge takes the two ends"),
        ({"avoid": "G", "max_weight": 2}, "without the vertex 'G' has length 9.* weight of 6"),
        ({"via_edge": "BC"}, "two ends"),
        ({"via": "B", "max_weight": float("nan")}, "above 0"),
    ],
)
def test_refusals_say_why(tmp_path, request_, message):
    extras = [("B", "spur"), ("C", "x"), ("x", "y"), ("y", "C"), ("B", "B"), ("{far}", "away")]
    graph = sample_of([*PAPER, *((*link, 1) for link in extras)]).store(tmp_path)
    with pytest.raises(eg.EmgraphError, match=message):
        eg.reroute(graph, **FLOW | request_)


def test_refuses_directions_and_zero_weights():
    for sample, message in [
        (sample_of(PAPER, directed=True), "undirected"),
        (sample_of([*PAPER, ("A", "B", 0)]), "above 0"),
    ]:
        with sample.stored() as graph, pytest.raises(eg.EmgraphError, match=message):
            eg.reroute(graph, **FLOW, via="B")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda changes: changes._replace(new_weights=changes.new_weights - 1),
        lambda changes: type(changes)(*(column[1:] for column in changes)),
    ],
)
def test_wrong_changes_are_never_returned(tmp_path, monkeypatch, spoil):
    slide = plan.slide_route

    def spoiled(*arguments):
        return spoil(slide(*arguments))

    monkeypatch.setattr(plan, "slide_route", spoiled)
    with pytest.raises(eg.EmgraphError, match="verification failed"):
        eg.reroute(sample_of(PAPER).store(tmp_path), **FLOW, via="B")


@pytest.mark.parametrize("cut", [False, True])
@pytest.mark.parametrize("unit", [1, 0.1])
@pytest.mark.parametrize(
    "wish",
    [
        *map(option_for, [("B", "C"), ("B",), ("F",), ("A",)]),
        *(option_for(it, "avoid") for it in [("G", "H"), ("G",), ("B",)]),
    ],
)
def test_verify_rejects_every_mutant(tmp_path, wish, unit, cut):
    edges = [(a, b, weight * unit) for a, b, weight in [*PAPER, ("G", "H", 3), ("G", "H", 50)]]
    graph = sample_of(edges).store(tmp_path, duplicates="keep")
    assert_rejects_every_mutant(lambda: eg.reroute(graph, **FLOW, **wish, cut=cut, verify=True))


@given(samples(directed=False, least_vertices=3, most_vertices=6), st.randoms(use_true_random=True))
def test_the_changes_hold_among_parallel_links(sample, rng):
    with sample.stored(duplicates="keep") as graph:
        for cut, hops in itertools.product([False, True], repeat=2):
            source, target, via = rng.sample(sample.vertices, 3)
            paths = nx.all_simple_paths(sample.networkx(), source, target)
            if not any(via in path for path in paths):
                continue
            result = eg.reroute(graph, source, target, via=via, cut=cut, hops=hops, verify=True)
            weighed = sample.weighted and not hops
            links = [(*sorted(edge[:2]), edge[2] if weighed else 1) for edge in sample.edges]
            for *link, new_weight in rows(result):
                links.remove(tuple(link))
                links += [] if cut else [(*link[:2], new_weight)]
            after = Sample(sample.vertices, links).networkx()
            assert complies(after, source, target, [via])
            assert result.summary["new_route"] in shortest(after, source, target)
            assert result.summary["changes"] == len(result)


def test_rows_do_not_depend_on_memory_or_threads(tmp_path):
    graph = eg.generate("geometric", tmp_path / "graph.emg", scale=13, weights=3, shuffle=True)
    request = {"source": 1, "target": 2, "via": 3, "samples": 4}
    small = eg.reroute(graph, **request, threads=1, verify=True, **TINY)
    large = eg.reroute(graph, **request, threads=3)
    assert small.cost["read_bytes"] > 3 * large.cost["read_bytes"]
    assert rows(small) == rows(large) != []
    assert small.summary == large.summary | {"verified": True}
    assert not small.summary["disturbed_exact"]
    graph = eg.generate("path", tmp_path / "long.emg", scale=18)
    with pytest.raises(eg.EmgraphError, match="reroute on 262,144 vertices needs --work-memory"):
        eg.reroute(graph, **request, **TINY)


@pytest.mark.parametrize("wish", [{"via": 3}, {"via": 3, "hops": True, "cut": True}, {"avoid": 0}])
def test_a_large_graph_takes_few_bytes_a_vertex_and_any_layout(tmp_path, wish, monkeypatch):
    monkeypatch.setattr(small_graphs, "_MOST_VERTICES", 0)
    graph = eg.generate("grid", tmp_path / "graph.emg", scale=16, weights=3, shuffle=True)
    request = {"source": 1, "target": 2, "samples": 2, **wish}
    if "avoid" in wish:
        request["avoid"] = eg.route(graph, 1, 2).to_arrow()["vertex"][9].as_py()
    ample = eg.reroute(graph, **request)
    eg.layout(graph)
    small = eg.reroute(graph, **request, work_memory="1280KiB", verify=True)
    assert small.cost["read_bytes"] > ample.cost["read_bytes"]
    assert rows(small) == rows(ample) != []
    assert small.summary == ample.summary | {"verified": True}


def test_the_command(here):
    (here / "links.csv").write_text(
        "src,dst,weight\n" + "".join("{},{},{}\n".format(*e) for e in PAPER)
    )
    flow = ["--source", "A", "--target", "H", "--via-edge", "B", "C", "--max-weight", "65535"]
    done = cli("reroute", "links.csv", *flow, "--json", "--out", "changes.csv")
    assert json.loads(done.stdout)["summary"]["new_route"] == list("ADFGBCH")
    assert (here / "changes.csv").read_text().replace('"', "").split()[1:] == ["F,H,7,9", "G,H,2,8"]
