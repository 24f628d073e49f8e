"""Commands that make a graph."""

from typing import Annotated

from emgraph.cli.app import argument, command, option

Overwrite = Annotated[bool, option("Replace what exists.", None, "--overwrite")]


@command("import")
def import_edges(
    files: Annotated[list[str], argument("FILE...", "Edge files, folders or globs.")],
    graph: Annotated[str, argument("GRAPH", "The store to write.")],
    directed: Annotated[
        bool | None,
        option("Default: undirected, unless the format says.", None, "--directed/--undirected"),
    ] = None,
    src: Annotated[
        str | None, option("The sources' column: a name, or a number from 1.", "C")
    ] = None,
    dst: Annotated[str | None, option("The targets' column.", "C")] = None,
    weight: Annotated[str | None, option("The weights' column, or none.", "C")] = None,
    keep: Annotated[str | None, option("Columns to keep as edge attributes.", "C,...")] = None,
    vertices: Annotated[str | None, option("Ids, then vertex attributes.", "FILE")] = None,
    format: Annotated[str, option("auto, parquet, csv, tsv or whitespace.", "F")] = "auto",
    header: Annotated[
        bool | None, option("Whether text starts with names.", None, "--header/--no-header")
    ] = None,
    duplicates: Annotated[
        str, option("How parallel edges merge: min, max, sum, mean or error.", "RULE")
    ] = "min",
    overwrite: Overwrite = False,
) -> None:
    """Import edge files into a store."""


@command()
def generate(
    kind: Annotated[str, argument("KIND", "kronecker, random, grid or path.")],
    dest: Annotated[str, argument("DEST", "A store, or a .parquet, .csv or .tsv edge file.")],
    scale: Annotated[int, option("There are 2^S vertices.", "S")],
    edge_factor: Annotated[int, option("Edges a vertex, for kronecker and random.", "K")] = 16,
    weights: Annotated[int | None, option("Random weights from 1 to MAX.", "MAX")] = None,
    shuffle: Annotated[bool, option("Relabel the vertices at random.", None, "--shuffle")] = False,
    directed: Annotated[bool, option("Make the store directed.", None, "--directed")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Generate a synthetic graph."""
