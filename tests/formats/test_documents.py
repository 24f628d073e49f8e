"""GraphML, GEXF, GML, Pajek and JSON, against NetworkX's writers and as other tools write them."""

import json

import networkx as nx
import pytest

import emgraph as eg
from tests.importing import ids, imported, load, saved, table
from tests.support import TINY, spilled

pytestmark = pytest.mark.usefixtures("here")

WRITERS = {
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "pajek": nx.write_pajek,
    "json": lambda graph, path: saved(json.dumps(nx.node_link_data(graph, edges="edges")), path),
    "cytoscape": lambda graph, path: saved(json.dumps(nx.cytoscape_data(graph), indent=1), path),
}


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("format", WRITERS)
def test_a_large_document_is_streamed(format, directed):
    expected = nx.gnm_random_graph(400, 4000, seed=3, directed=directed)
    expected = nx.relabel_nodes(expected, "é {:03}".format)
    expected.add_node("zz")
    for number, (_, _, attributes) in enumerate(expected.edges(data=True)):
        attributes |= {"weight": number + (number > 3000) / 2, "road": f"A{number}"}
    nx.set_node_attributes(expected, "north", "region")
    WRITERS[format](expected, "document")
    graph = load("document", keep="road", **TINY)
    found = graph.to_networkx()
    assert (spilled(graph), found.is_directed(), graph.summary["warnings"]) == (True, directed, [])
    assert nx.to_dict_of_dicts(found) == nx.to_dict_of_dicts(expected)
    assert found.nodes["zz"]["region"] == "north"


def graphml(body, keys="", default="undirected"):
    return f'<graphml>{keys}<graph edgedefault="{default}">{body}</graph></graphml>'


COST = '<key id="c" for="edge" attr.name="weight" attr.type="int">{}</key>'
SOME_COSTS = (
    '<edge source="1" target="2"><data key="c">5</data></edge><edge source="2" target="3"/>'
)
PLACES = '*Vertices 3\n1 "x"\n2 "y"\n3 O\'z\n'


@pytest.mark.parametrize(
    ("text", "directed", "edges"),
    [
        ("<!-- licence -->\n" * 9000 + graphml('<edge source="1" target="2"/>'), False, [(1, 2)]),
        (
            graphml(
                '<edge source="1" target="2"/><edge source="2" target="3" directed="false"/>',
                "",
                "directed",
            ),
            True,
            [(1, 2), (2, 3), (3, 2)],
        ),
        (
            graphml(
                '<node id="1"><graph><edge source="3" target="2"/></graph></node>', "", "directed"
            ),
            True,
            [(3, 2)],
        ),
        (graphml(SOME_COSTS, COST.format("")), False, [(1, 2, 5), (2, 3, 1)]),
        (graphml(SOME_COSTS, COST.format("<default>7</default>")), False, [(1, 2, 5), (2, 3, 7)]),
        (graphml('<edge source="1" target="2"/>', COST.format("")), False, [(1, 2)]),
        (
            '<gexf><graph><edges><edge source="1" target="2" type="directed" weight="2.5"/>'
            '<edge source="2" target="3" type="mutual"/></edges></graph></gexf>',
            True,
            [(1, 2, 2.5), (2, 3, 1), (3, 2, 1)],
        ),
        (
            'graph [ node [ id 1 label "1e5" ] node [ id 2 label "b" ]\n'
            "edge [ source 1 target 2 weight 1e-05 ] edge [ source 2 target 2 weight -3E+2 ] ]",
            False,
            [("1e5", "b", 1e-05), ("b", "b", -300)],
        ),
        (PLACES + '*Arcs :1 "likes"\n1: 1 2\n2: 2 3\n', True, [("x", "y"), ("y", "O'z")]),
        (PLACES + "*Matrix\n0 2 0\n0 0\n0 0.5 0 0\n", True, [("O'z", "x", 0.5), ("x", "y", 2)]),
        ("*Vertices 3 1\n*Matrix\n4 5\n", False, [(1, 2, 4), (1, 3, 5)]),
        ('*Vertices 3\n1 "x"\n2 "x"\n*Edges\n1 2 c Blue\n', False, [(1, 2)]),
        (
            "*Network n\n*Vertices 2\n*Edges\n1 2\n*Partition p\n*Vertices 2\n1\n1\n",
            False,
            [(1, 2)],
        ),
        ('[\n{"from": "a", "to": "b", "cost": 2}\n]', False, [("a", "b", 2)]),
        ("[[1, 2, 3], [2, 3, 4]]", False, [(1, 2, 3), (2, 3, 4)]),
        ('{"nodes": [], "links": []}', False, []),
        ('{"graph": {"directed": true, "edges": [{"source": 2, "target": 1}]}}', True, [(2, 1)]),
        ("*Vertices 2\n1 a\n2 o'er's\n*Edges\n1 2\n", False, [("a", "o'er's")]),
    ],
    ids=range(18),
)
def test_what_other_tools_write(text, directed, edges):
    graph = imported(text)
    assert (graph.summary["directed"], table(graph)) == (directed, edges)


def test_missing_weights_are_pointed_out_and_can_be_chosen():
    text = graphml(SOME_COSTS, COST.format(""))
    assert "--default-weight" in imported(text).summary["warnings"][0]
    assert table(imported(text, default_weight=8)) == [(1, 2, 5), (2, 3, 8)]


def test_vertex_attributes():
    drawn = (
        '<data key="g"><y:ShapeNode><y:Geometry x="1.5" y="2"/><y:NodeLabel>Mill<y:Model/>'
        '</y:NodeLabel><y:Shape type="oval"/></y:ShapeNode></data>'
    )
    keys = '<key id="g" for="node" yfiles.type="nodegraphics"/>'
    graph = imported(graphml(f'<node id="n"/><node id="n">{drawn}</node>', keys))
    assert table(graph, "vertices") == [("n", 1.5, 2, "Mill", "oval")]
    graph = imported('*Vertices 2\n1 "x" 0.5 0.25\n2 "x" 1 2\n*Edges\n')
    assert table(graph, "vertices") == [(1, "x", 0.5, 0.25), (2, "x", 1, 2)]
    by_position = {"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}
    assert table(imported(json.dumps(by_position)), "vertices") == [(0, "a"), (1, "b")]
    assert ids(imported("*Vertices 3\n*Arcs\n1 2\n")) == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (graphml("<hyperedge/>"), "hyperedges"),
        (graphml('<edge source="1" target="2"/></graph><graph>' * 2), "several graphs"),
        (graphml('<edge source="1"/>'), "an id is missing"),
        (graphml(f'<edge source="1" target="{"x" * 2**23}"/>'), "an element is over 4 MiB"),
        (f'[[1, "{"x" * 2**23}"]]', "over 4 MiB"),
        ("*Vertices 2\n*Arcs\n1 3\n", r"line 3 .*not among the vertices 1 to 2"),
        ("*Vertices 2\n*Matrix\n0 1\n1\n", "lacks some cells"),
    ],
    ids=range(7),
)
def test_refusals(text, message):
    with pytest.raises(eg.EmgraphError, match=message):
        imported(text, **TINY)
