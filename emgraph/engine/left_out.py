"""What an import left out, for the commands whose answer that would change."""

from emgraph.engine.graphs import Graph
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run


def refuse_if_left_out(graph: Graph, column: str, option: str) -> None:
    """`column` is the default of `option`, which should not fall back on another unseen."""
    if column in graph.store.manifest.origin.get("columns_ignored", ()):
        other = f", or name another with {option}" if option.startswith("--") else ""
        raise EmgraphError(
            f"the column {column!r} of the edges was not kept. "
            f"Read them with --keep {column}{other}."
        )


def note_merged_links(graph: Graph, run: Run) -> None:
    manifest = graph.store.manifest
    origin = manifest.origin
    merged = origin["rows_read"] - manifest.edges - origin.get("all_edges_deleted", 0)
    if merged > 0 and origin.get("duplicates") == "min":
        run.progress.note(
            f"Of parallel links only one was kept, and {merged:,} left out. "
            "To use them all, read the edges with --duplicates keep."
        )
