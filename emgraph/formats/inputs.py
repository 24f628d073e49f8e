"""Recognising each input's format by its content, and opening it as a table."""

import dataclasses
import os
import re
from collections.abc import Iterable, Iterator

from emgraph.formats import (
    adjacency,
    archives,
    dimacs_flows,
    gml,
    gmns,
    headers,
    jsonl,
    matrices,
    metis,
    node_link,
    pajek,
    steiner,
    tntp,
    xml_graphs,
)
from emgraph.formats.arrow import ArrowTable, is_arrow
from emgraph.formats.binary import BINARY_TYPES, BinaryTable
from emgraph.formats.dialect import DELIMITERS
from emgraph.formats.parquet import ParquetTable, is_parquet
from emgraph.formats.partitions import PartitionTable
from emgraph.formats.sample import Sample, check_has_rows, is_binary, read_sample
from emgraph.formats.sources import Source
from emgraph.formats.streams import open_bytes, open_text
from emgraph.formats.table import Declared, Hints, Table
from emgraph.formats.text import TextTable
from emgraph.formats.workbooks import workbook
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.options import PathLike
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import KIB

_HEADED = {
    "matrix-market": headers.matrix_market,
    "dimacs": headers.dimacs,
    "pace": headers.dimacs,
    "konect": headers.konect,
}
_XML = ("graphml", "gexf")
_DOCUMENTS = {
    "gml": gml.gml_table,
    "pajek": pajek.pajek_table,
    "json": node_link.json_table,
    "tntp": tntp.tntp_table,
    "steiner": steiner.steiner_table,
}
FORMATS = (
    *("auto", "parquet", "arrow", *DELIMITERS, "jsonl", "snap", *_HEADED, "metis"),
    *(
        "graphalytics",
        "adjacency",
        *BINARY_TYPES,
        *_XML,
        *_DOCUMENTS,
        "sif",
        "triples",
        "matrix",
        "gmns",
        "xlsx",
    ),
)
_COMPRESSED = ("", ".gz", ".xz", ".bz2", ".zst", ".lz4")
# The files that describe an edge file's graph, by its ending.
_COMPANIONS = {".e": (".v", ".properties"), ".gr": (".co",)}
_DEEPEST_ARCHIVE = 3
_DOT = re.compile(rb"(?is)(\s|/\*.*?\*/|(//|#)[^\n]*)*+(strict\s+)?(di)?graph\b[^\n{]*\s*\{")


def _stem_and_suffix(name: str) -> tuple[str, str]:
    for ending in _COMPRESSED[1:]:
        name = name.removesuffix(ending)
    stem, dot, suffix = name.rpartition(".")
    return (stem, dot + suffix.lower()) if dot else (name, "")


def _start(source: Source) -> bytes:
    with open_bytes(source) as stream:
        return stream.peek(512)


def _unpacked(source: Source, run: Run, depth: int = 0) -> Iterator[Source]:
    start = _start(source)
    if archives.is_zip(start):
        members = archives.zip_members(source, run)
        if "xl/workbook.xml" in members:
            yield source
            return
    elif archives.is_tar(start):
        members = archives.tar_members(source, run)
    elif source.member is not None:
        raise EmgraphError(f"{source.name} is no archive, so it holds no {source.member}.")
    else:
        yield source
        return
    if depth == _DEEPEST_ARCHIVE:
        raise EmgraphError(f"{source.name} is nested too deeply. Unpack it first.")
    for member in archives.chosen_members(source, members):
        yield from _unpacked(member, run, depth + 1)


def unpack(sources: Iterable[Source], run: Run) -> list[Source]:
    """Archives give way to their members, and a companion file to its edge file."""
    files = [file for source in sources for file in _unpacked(source, run)]
    files = _with_gmns_as_one(files, run)
    split = [_stem_and_suffix(file.name) for file in files]
    companions = {(stem, other) for stem, suffix in split for other in _COMPANIONS.get(suffix, ())}
    return [file for file, parts in zip(files, split, strict=True) if parts not in companions]


def _with_gmns_as_one(files: list[Source], run: Run) -> list[Source]:
    """Where a folder's `link.csv` and `node.csv` are both given, the first stands for all of it."""
    by_name = {_stem_and_suffix(file.name): file for file in files}
    for (stem, suffix), file in by_name.items():
        folder = stem.removesuffix("link")
        named = _stem_and_suffix(file.file_name) == ("link", ".csv")
        if (
            named
            and (f"{folder}node", suffix) in by_name
            and gmns.fits(_recognised(file, Hints(), run))
        ):
            file.format = "gmns"
            files = [it for it in files if it is file or not it.name.startswith(folder)]
    return files


def _gmns_companions(links: Source) -> list[Source | None]:
    return [_sibling(links, f"{name}.csv") for name in ("node", "config")]


def _gmns_table(source: Source, hints: Hints, run: Run) -> Table:
    plain = dataclasses.replace(hints, format="auto", header=True, columns=())
    beside = dataclasses.replace(plain, vertices=True, skip_lines=0)
    nodes, config = (
        _recognised(it, beside, run) if it else None for it in _gmns_companions(source)
    )
    table = gmns.gmns_table(_recognised(source, plain, run), nodes, config, run)
    if nodes and _sibling(source, "demand.csv"):
        table.notes = [*table.notes, *gmns.zone_notes(nodes, run)]
    return table


def paths_in(given: object) -> list[PathLike] | None:
    """None if `given` is not a path or a list of them, but data."""
    if isinstance(given, str | os.PathLike):
        return [given]
    if isinstance(given, list | tuple) and given:
        return list(given) if all(isinstance(p, str | os.PathLike) for p in given) else None
    return None


def open_table(source: Source, hints: Hints, run: Run) -> Table:
    """`source` is one that `unpack` gave."""
    is_gmns = (source.format if hints.format == "auto" else hints.format) == "gmns"
    table = (_gmns_table if is_gmns else _recognised)(source, hints, run)
    table.notes = [*source.notes, *table.notes]
    if not hints.vertices:
        _add_companions(table, source, hints, run)
    return PartitionTable(table, source.partition) if source.partition and table.named else table


def _recognised(source: Source, hints: Hints, run: Run) -> Table:
    start, format = _start(source), hints.format
    if format in BINARY_TYPES:
        return BinaryTable(source, format)
    if format == "parquet" or is_parquet(start):
        return ParquetTable(source, run)
    if format == "arrow" or is_arrow(start):
        return ArrowTable(source, start, run)
    if format == "xlsx" or archives.is_zip(start):
        return workbook(source, hints, run)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise EmgraphError(
            f"{source.name} is an old or encrypted workbook. Save it as xlsx or CSV."
        )
    if format == "adjacency":
        return adjacency.AdjacencyTable(source, hints)
    sample = read_sample(source, hints)
    if is_binary(sample):
        raise EmgraphError(
            f"{source.name} is neither text nor a binary format with a signature. If it holds "
            "pairs of little-endian ids, give --format binary32 or --format binary64."
        )
    if format == "auto":
        format = _structured_format(source, sample, hints) or format
    if format in _XML:
        return xml_graphs.xml_table(source, format, hints, run)
    if format in _DOCUMENTS:
        return _DOCUMENTS[format](source, hints, run)
    if format in ("auto", "dimacs") and (problem := dimacs_flows.problem_line(sample)):
        return dimacs_flows.flow_table(source, sample, problem, hints, run)
    if format == "jsonl":
        return jsonl.JsonLinesTable(source, sample, hints)
    sif = _stem_and_suffix(source.name)[1] == ".sif" and not hints.vertices
    if format == "sif" or (format == "auto" and sif):
        return adjacency.SifTable(source, sample, hints)
    if layout := matrices.find_layout(sample, hints):
        return matrices.MatrixTable(source, layout, hints, run)
    return _text_table(source, sample, hints)


def _structured_format(source: Source, sample: Sample, hints: Hints) -> str | None:
    is_markup = sample.start.lstrip().startswith(b"<")
    if is_markup and (root := xml_graphs.root_element(source, hints)) in _XML:
        return root
    if sample.rows and re.match(r"(?i)\s*\*(vertices|network)\b", sample.rows[0].text):
        return "pajek"
    if steiner.fits(sample):
        return "steiner"
    if tntp.fits(sample):
        return "tntp"
    if gml.fits(sample):
        return "gml"
    return "jsonl" if jsonl.fits(sample) else "json" if node_link.fits(sample) else None


def _text_table(source: Source, sample: Sample, hints: Hints) -> Table:
    format = hints.format
    if format == "auto":
        _refuse_other_text(sample)
    check_has_rows(sample)
    for name, read_header in _HEADED.items():
        if format in ("auto", name) and (dialect := read_header(sample)):
            return TextTable(source, sample, dialect, hints)
    suffix = _stem_and_suffix(source.name)[1]
    # Whoever chooses columns has counted the letter among them.
    by_name = format == "auto" and suffix in (".gr", ".dimacs") and not hints.columns
    if (format == "dimacs" or by_name) and (dialect := headers.bare_arcs(sample)):
        return TextTable(source, sample, dialect, hints)
    if format in ("auto", "metis") and not hints.vertices:
        header = metis.read_header(sample)
        if header and (format == "metis" or _is_metis(sample, header, suffix, hints)):
            return metis.MetisTable(source, header, hints)
        if format == "auto" and (suffix in (".adj", ".adjlist") or adjacency.fits(sample)):
            return adjacency.AdjacencyTable(source, hints)
    if format in (*_HEADED, "metis"):
        raise EmgraphError(f"{source.name} lacks the header of --format {format}. Check both.")
    return TextTable(source, sample, headers.edge_list(sample, hints), hints)


def _refuse_other_text(sample: Sample) -> None:
    start = sample.start.lstrip()
    if re.match(rb"(?i)<(\?xml|!doctype|html)\b", start):
        raise EmgraphError(
            f"{sample.name} is a web page, or XML other than GraphML and GEXF. "
            "Check the download, or save the graph as GraphML or CSV."
        )
    if _DOT.match(start):
        raise EmgraphError(f"{sample.name} is a DOT drawing. Save the graph as GraphML or CSV.")
    if start.startswith(b"version https://git-lfs"):
        raise EmgraphError(f"{sample.name} is a Git LFS pointer. Fetch it with `git lfs pull`.")


def _is_metis(sample: Sample, header: metis.Header, suffix: str, hints: Hints) -> bool:
    """A short or regular METIS file is a valid edge list too."""
    if suffix == ".metis":
        return True
    rows = sample.rows
    widths = {len(line.text.split(maxsplit=10)) for line in rows}
    uniform = len(widths) == 1 and rows[-1].record - rows[0].record < len(rows)
    if suffix == ".graph" and (
        not uniform or (len(rows) == 1 and not (header.edges and sample.complete))
    ):
        return True
    if hints.header is not None or not metis.fits(sample, header):
        return False
    counted = metis.is_complete(sample, header)
    if len(widths) > 1 and (counted or len(rows) > 4):
        return True
    if suffix == ".graph" and (counted or not sample.complete):
        return True
    if counted or (not sample.complete and widths == {2} and header.vertices == header.edges):
        raise EmgraphError(
            f"{sample.place(header.line)} may be a METIS header or an edge. "
            "Give --format metis or --format whitespace."
        )
    return False


def _sibling(source: Source, name: str) -> Source | None:
    return next(filter(None, (source.sibling(name + ending) for ending in _COMPRESSED)), None)


def _companion(source: Source, suffix: str) -> Source | None:
    return _sibling(source, _stem_and_suffix(source.file_name)[0] + suffix)


def companions(source: Source) -> list[Source]:
    suffixes = _COMPANIONS.get(_stem_and_suffix(source.name)[1], ())
    found = [*(_companion(source, suffix) for suffix in suffixes), tntp.node_file(source)]
    if _stem_and_suffix(source.file_name) == ("link", ".csv"):
        found += _gmns_companions(source)
    return list(filter(None, found))


def _add_companions(table: Table, source: Source, hints: Hints, run: Run) -> None:
    if table.format == "dimacs-coordinates":
        raise EmgraphError(f"{table.name} holds coordinates. Import the .gr file beside it.")
    suffix = _stem_and_suffix(source.name)[1]
    listed = None
    if table.format == "dimacs" and suffix == ".gr":
        listed = _companion(source, ".co")
    elif table.format == "whitespace" and suffix == ".e" and hints.format != "whitespace":
        table.format, table.empty, listed = "graphalytics", False, _companion(source, ".v")
        if properties := _companion(source, ".properties"):
            table.declared = _properties(properties)
    if listed:
        table.vertex_table = open_table(listed, Hints(vertices=True, encoding=hints.encoding), run)
        if table.vertex_table.declared.ids not in (None, table.declared.ids):
            raise EmgraphError(
                f"{listed.name} and {table.name} declare different vertices. Move one away."
            )


def _properties(source: Source) -> Declared:
    with open_text(source, None) as stream:
        text = stream.read(64 * KIB).decode(errors="replace")
    directed = re.search(r"(?m)^graph\.\S+\.directed\s*=\s*(true|false)\s*$", text)
    edges = re.search(r"(?m)^graph\.\S+\.meta\.edges\s*=\s*([0-9]{1,30})\s*$", text)
    return Declared(
        directed[1] == "true" if directed else None, rows=int(edges[1]) if edges else None
    )
