"""The command `generate`."""

import os
from pathlib import Path
from typing import Annotated, Literal

from emgraph.engine.command import command
from emgraph.engine.execute import deliver
from emgraph.engine.handle import Graph
from emgraph.engine.making import make_store, store_path
from emgraph.engine.options import Overwrite
from emgraph.generators.recipe import Recipe
from emgraph.ingest.synthetic import generate_file, generate_store
from emgraph.results.output import STANDARD_OUTPUT, SUFFIXES
from emgraph.results.result import Result
from emgraph.runtime.errors import EmgraphError, UsageError
from emgraph.runtime.options import Option, PathLike
from emgraph.runtime.run import Run


def _is_file(dest: PathLike) -> bool:
    return Path(dest).suffix.lower() in SUFFIXES or os.fspath(dest) == STANDARD_OUTPUT


def _check(
    kind: str, scale: int, edge_factor: int, weights: int | None, rewire: float | None
) -> None:
    Recipe(kind, scale, edge_factor, weights, False, 0, rewire)


@command(
    "stores",
    example={"kind": "kronecker", "dest": "social.emg", "scale": 10},
    check=_check,
    writes=["dest"],
)
def generate(
    run: Run,
    kind: Annotated[
        Literal[
            "kronecker", "random", "grid", "path", "geometric", "barabasi-albert", "watts-strogatz"
        ],
        Option("The model.", "KIND", positional=True),
    ],
    dest: Annotated[
        PathLike, Option("A store, or a .parquet, .csv or .tsv edge file.", "DEST", positional=True)
    ],
    *,
    scale: Annotated[int, Option("There are 2^S vertices.", "S")],
    edge_factor: Annotated[int, Option("Edges a vertex; not for grid and path.", "K")] = 16,
    weights: Annotated[int | None, Option("Random whole weights from 1 to MAX.", "MAX")] = None,
    rewire: Annotated[
        float | None, Option("The share of links that watts-strogatz rewires. Default: 0.1.", "P")
    ] = None,
    shuffle: Annotated[bool, Option("Relabel the vertices at random.")] = False,
    directed: Annotated[bool, Option("Make the store directed.")] = False,
    overwrite: Overwrite = False,
) -> Graph | Result:
    """Generate a synthetic graph.

    Its vertices are 0 to 2^scale - 1, and `kronecker` has the Graph500 parameters. An edge file
    keeps parallel edges, and cannot show isolated vertices. In Python, a store is returned.
    """
    recipe = Recipe(kind, scale, edge_factor, weights, shuffle, run.seed, rewire)
    if not _is_file(dest):
        return make_store(
            store_path(dest), overwrite, lambda at: generate_store(recipe, directed, at, run), run
        )
    if os.path.exists(dest) and not overwrite:
        raise EmgraphError(f"{dest} exists. Give --overwrite to replace it.")
    if run.verify:
        raise UsageError("--verify checks a store. Generate one, or leave --verify out.")
    generate_file(recipe, dest, run)
    return deliver(
        Result("generate", None, {"vertices": recipe.vertices, "edges": recipe.rows}), run
    )
