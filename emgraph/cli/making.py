"""Commands that make a graph."""

from typing import Annotated

from emgraph.cli.app import argument, command, option

Overwrite = Annotated[bool, option("Replace what exists.", None, "--overwrite")]


@command("import")
def import_edges(
    files: Annotated[
        list[str], argument("FILE...", "Files, folders, globs or S3 URLs; - is standard input.")
    ],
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
    default_weight: Annotated[
        float | None, option("The weight of an edge that has none.", "W")
    ] = None,
    keep: Annotated[
        list[str] | None, option("Columns to keep as edge attributes; may be repeated.", "C,...")
    ] = None,
    vertices: Annotated[str | None, option("Ids, then vertex attributes.", "FILE")] = None,
    format: Annotated[
        str,
        option(
            "auto, parquet, arrow, csv, tsv, whitespace, jsonl, snap, konect, dimacs, pace, metis, "
            "matrix-market, graphalytics, adjacency, binary32, binary64, graphml, gml, pajek, "
            "gexf, json, sif, triples, matrix or xlsx.",
            "F",
        ),
    ] = "auto",
    header: Annotated[
        bool | None, option("Whether text starts with names.", None, "--header/--no-header")
    ] = None,
    skip_lines: Annotated[int, option("Lines of a title to pass over.", "N")] = 0,
    comments: Annotated[
        bool | None, option("Whether # and % start comments.", None, "--comments/--no-comments")
    ] = None,
    encoding: Annotated[str | None, option("Of text that is not Unicode: cp1252, ...", "E")] = None,
    decimal: Annotated[str | None, option("The decimal mark: point or comma.", "MARK")] = None,
    null: Annotated[
        list[str] | None, option("What marks a missing value: NA, ...; may be repeated.", "TEXT")
    ] = None,
    text_ids: Annotated[
        bool, option("Keep every id as it is written.", None, "--text-ids")
    ] = False,
    bad_rows: Annotated[
        str, option("error, or skip: count them, and save them in the store.", "RULE")
    ] = "error",
    duplicates: Annotated[
        str | None,
        option("How parallel edges merge: min (default), max, sum, mean, error.", "RULE"),
    ] = None,
    append: Annotated[bool, option("Add to the store, if it exists.", None, "--append")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Import edge files into a store."""


@command()
def generate(
    kind: Annotated[
        str,
        argument(
            "KIND", "kronecker, random, grid, path, geometric, barabasi-albert or watts-strogatz."
        ),
    ],
    dest: Annotated[str, argument("DEST", "A store, or a .parquet, .csv or .tsv edge file.")],
    scale: Annotated[int, option("There are 2^S vertices.", "S")],
    edge_factor: Annotated[int, option("Edges a vertex; not for grid and path.", "K")] = 16,
    weights: Annotated[int | None, option("Random weights from 1 to MAX.", "MAX")] = None,
    rewire: Annotated[
        float | None, option("The share of links that watts-strogatz rewires. Default: 0.1.", "P")
    ] = None,
    shuffle: Annotated[bool, option("Relabel the vertices at random.", None, "--shuffle")] = False,
    directed: Annotated[bool, option("Make the store directed.", None, "--directed")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Generate a synthetic graph."""
