"""The command `components`."""

from typing import Annotated, Literal

from emgraph.engine.answer import Answer
from emgraph.engine.command import command
from emgraph.engine.graphs import Graph
from emgraph.engine.layout import lay_out_if_it_pays
from emgraph.engine.plan import solve
from emgraph.problems.components import connected
from emgraph.problems.components import strong as strongly_connected
from emgraph.problems.components.verify import strong_check_need, verify_components, verify_strong
from emgraph.runtime.errors import check_choice
from emgraph.runtime.options import Option
from emgraph.runtime.run import Run


@command("structure", example={"graph": "datasets/islands.csv", "where": "km < 6"})
def components(
    graph: Graph,
    run: Run,
    *,
    strong: Annotated[bool, Option("Follow direction: strongly connected components.")] = False,
    method: Annotated[
        Literal["auto", "semi-external", "boruvka", "sweep"], Option("How to join them.", "NAME")
    ] = "auto",
) -> Answer:
    """Find the connected components.

    The rows give each vertex's `component`, named by its smallest id. Direction is ignored, unless
    `strong`: a component's vertices then all reach each other.
    """
    if strong and graph.directed:
        check_choice("--method, with --strong,", method, ("auto", "semi-external"))
        if method == "auto":
            lay_out_if_it_pays(graph, None, strongly_connected.strong_need(graph, run).least, run)
        methods, need = strongly_connected.methods(graph, run), strong_check_need(graph, run)
        solved = solve("components --strong", graph, methods, method, run, verify=need)
        verify = verify_strong
    else:
        solved = solve("components", graph, connected.methods(graph, method, run), method, run)
        verify = verify_components
    answer = connected.as_answer(solved.outcome, solved.method)
    answer.summary.update(solved.reason)
    return answer.checked_by(verify, graph, run)
