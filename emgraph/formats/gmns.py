"""GMNS networks: a table of links, with tables of nodes and of units beside it.

The weight is the free-flow time in minutes. `capacity` is for all lanes; GMNS gives it for one.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.columns import is_valid, to_arrow, to_numpy
from emgraph.formats.objects import ObjectTable
from emgraph.formats.table import BadRows, Declared, Rows, Table
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run

_ENDS = ("from_node_id", "to_node_id")
_METRES = {"mi": 1609.344, "mp": 1609.344, "km": 1000, "ki": 1000, "kp": 1000, "me": 1, "m": 1}
_METRES |= {"fo": 0.3048, "fe": 0.3048, "ft": 0.3048}
_LONGEST_USUAL_LINK = 50  # miles or kilometres
_KEPT = ("link_id", "name", "length", "free_speed", "lanes", "toll", "facility_type")
_BPR = {"b": ("vdf_alpha", "alpha", "b"), "power": ("vdf_beta", "beta", "power")}
_NUMBER = r"^\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*$"

Column = Callable[[str], pa.Array]


def _places(table: Table) -> dict[str, int]:
    return {"_".join(name.casefold().split()): at for at, name in enumerate(table.names)}


def fits(links: Table) -> bool:
    return _places(links).keys() >= {*_ENDS}


def _text(column: pa.Array) -> pa.Array:
    return pc.utf8_lower(pc.utf8_trim_whitespace(column.cast(pa.string()))).fill_null("")


def _numbers(column: pa.Array, name: str, rows: Rows) -> Array:
    """NaN where there is none."""
    text = _text(column)
    numeric = to_numpy(pc.match_substring_regex(text, _NUMBER).cast(pa.uint8())).view(bool)
    if (bad := ~numeric & (to_numpy(pc.binary_length(text)) > 0)).any():
        raise BadRows(rows, bad, f"its {name} is not a number", "Correct it.")
    values = text.take(to_arrow(np.arange(len(text)), numeric)).cast(pa.float64())
    return np.where(is_valid(values), to_numpy(values), np.nan)


def _minutes_a_unit(links: Table, config: Table | None, run: Run) -> tuple[float, list[str]]:
    """Of length over speed; and any doubt about that."""
    given: dict[str, str] = {}
    for name, at in _places(config).items() if config else ():
        assert config
        if unit := next(iter(config.preview([at], run)[0]), ""):
            given[name] = unit
    # If only one of the two is given, the other goes with it: kilometres with kph.
    long = given.get("long_length") or given.get("speed") or "mile"
    long = "km" if long.casefold().startswith("k") else "mile"
    short = "meter" if long == "km" else "foot"
    given = {"long_length": long, "speed": long, "short_length": short} | given
    metres = {name: _METRES.get(unit.casefold()[:2], 0) for name, unit in given.items()}
    for name in (it for it in ("long_length", "short_length", "speed") if not metres[it]):
        raise EmgraphError(
            f"{config and config.name}: the unit {given[name]!r} is unknown. Write mile, km, foot "
            "or meter for a length, and mph or kph for a speed."
        )
    [lengths] = links.preview([_places(links)["length"]], run)
    usual = sorted(float(it) for it in lengths if it.replace(".", "", 1).isdecimal())
    if usual and metres["long_length"] >= 1000 and usual[len(usual) // 2] > _LONGEST_USUAL_LINK:
        note = (
            f"the lengths in {links.name} are too great for the unit {given['long_length']}, so "
            f"times take them in the unit {given['short_length']}; to overrule that, make "
            f"short_length {given['long_length']} in config.csv"
        )
        return 60 * metres["short_length"] / metres["speed"], [note]
    return 60 * metres["long_length"] / metres["speed"], []


def gmns_table(links: Table, nodes: Table | None, config: Table | None, run: Run) -> Table:
    places = _places(links)
    for end in (end for end in _ENDS if end not in places):
        raise EmgraphError(f"{links.name} has no column {end}, so it is no table of GMNS links.")
    timed = {"length", "free_speed"} <= places.keys()
    minutes, notes = _minutes_a_unit(links, config, run) if timed else (0.0, [])
    copied = {name: name for name in _KEPT if name in places}
    copied |= {name: it for name, known in _BPR.items() for it in known[::-1] if it in places}
    kept = [*["capacity"] * ("capacity" in places), *["free_flow_time"] * timed, *copied]
    names = ["src", "dst", *["weight"] * timed, *kept]
    read = sorted({*_ENDS, "capacity", "directed", *copied.values()} & places.keys())

    def converted(rows: Rows) -> list[pa.Array]:
        given = dict(zip(read, rows.columns, strict=True))
        count = len(given[_ENDS[0]])

        def numbers(name: str) -> Array:
            return _numbers(given[name], name, rows) if name in given else np.full(count, np.nan)

        found = {name: given[own] for name, own in copied.items()}
        found |= {"src": given[_ENDS[0]], "dst": given[_ENDS[1]]}
        capacity = numbers("capacity") * np.fmax(numbers("lanes"), 1)
        found["capacity"] = to_arrow(capacity, ~np.isnan(capacity))
        if timed:
            with np.errstate(divide="ignore", invalid="ignore"):
                time = np.where(
                    numbers("length") == 0, 0, numbers("length") / numbers("free_speed")
                )
            found["weight"] = found["free_flow_time"] = to_arrow(minutes * time, np.isfinite(time))
        marks = _text(given.get("directed", pa.nulls(count)))
        both = pc.and_(
            pc.match_substring_regex(marks, "^(0|false|no)$"),
            pc.not_equal(found["src"], found["dst"]),
        )
        turned = found | {"src": found["dst"], "dst": found["src"]}
        return [pa.concat_arrays([found[it], turned[it].filter(both)]) for it in names]

    def batches(chosen: Sequence[int], run: Run) -> Iterator[list[pa.Array]]:
        for columns in links.read([places[name] for name in read], converted, run):
            yield [columns[at] for at in chosen]

    table = ObjectTable(links.name, "gmns", names, batches)
    table.textual, table.notes = links.textual, notes
    table.declared = Declared(True, kept=tuple(kept))
    table.vertex_table = nodes and _vertex_table(nodes)
    return table


def zone_notes(nodes: Table, run: Run) -> list[str]:
    """Demands take a zone as the node with its id, which is wrong if that lies outside it."""
    places, zones, at_home = _places(nodes), set[str](), set[str]()
    if "zone_id" not in places:
        return []
    columns = [places["node_id"], places["zone_id"]]
    for ids, own in nodes.read(columns, lambda rows: [*map(_text, rows.columns)], run):
        zones.update(pc.unique(own).to_pylist())
        at_home.update(own.filter(pc.equal(ids, own)).to_pylist())
    return [
        f"--demands takes a zone as the node with its id, but {nodes.name} has no node {zone} in "
        f"zone {zone}; write node ids in the table of demands"
        for zone in sorted(zones - at_home - {"", "0"})[:1]  # both stand for no zone
    ]


def _vertex_table(nodes: Table) -> Table:
    places = _places(nodes)
    if "node_id" not in places:
        raise EmgraphError(f"{nodes.name} has no column node_id, so it is no table of GMNS nodes.")
    known = {"node_id": "id", "name": "name", "x_coord": "x", "y_coord": "y", "zone_id": "zone_id"}
    read = [name for name in (*known, "node_type") if name in places]
    names = [known.get(name, "centroid") for name in read]

    def converted(rows: Rows) -> list[pa.Array]:
        return [
            pc.match_substring(_text(column), "centroid") if name == "centroid" else column
            for name, column in zip(names, rows.columns, strict=True)
        ]

    def batches(chosen: Sequence[int], run: Run) -> Iterator[list[pa.Array]]:
        for columns in nodes.read([places[name] for name in read], converted, run):
            yield [columns[at] for at in chosen]

    table = ObjectTable(nodes.name, "gmns", names, batches)
    table.textual = nodes.textual
    return table
