"""Numbers as people write them: `1,234.5`, `1.234,5`, `1 234,5`.

`1,500` and `1.500` can each be read in two ways. A batch reads their mark as a decimal mark and
notes what it saw; `check` then stops the import unless the file as a whole bears that out.
"""

import contextlib
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from emgraph.external.columns import to_arrow, to_numpy
from emgraph.formats.table import BadRows, Rows
from emgraph.runtime.budget import Array
from emgraph.runtime.errors import EmgraphError

MARKS = ("point", "comma")
GAP = r"[ '\x{a0}\x{202f}\x{2009}\x{2019}]"
REMEDY = (
    "Fix it, give --bad-rows skip, or choose another --weight (`none` for no weights). "
    "For missing weights there are --null and --default-weight."
)
_NAME_THE_MARK = "Name the decimal mark: --decimal point or --decimal comma."

# For each way of writing that was seen, its first place (empty where no message needs it).
Evidence = dict[str, str]


class Notation(NamedTuple):
    mark: str | None = None  # as the user gave it
    delimiter: str = ""

    @property
    def wary(self) -> bool:
        """Spreadsheets that write 1500 as `1.500` separate fields by these."""
        return self.mark is None and self.delimiter in (";", "\t")


def matching(column: pa.Array, pattern: str) -> Array:
    return to_numpy(pc.match_substring_regex(column, pattern).cast(pa.uint8())).view(bool)


def _number(mark: str, group: str) -> str:
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}(({group}|{GAP})[0-9]{{3}})+)"
    return rf"^[-+]?({whole}({mark}[0-9]*)?|{mark}[0-9]+)([eE][-+]?[0-9]+)?$"


def of_integers(most: int) -> Evidence:
    return {"integer": ""} | ({"ungrouped": ""} if most >= 1000 else {})


def parse(text: pa.Array, rows: Rows, notation: Notation) -> tuple[pa.Array, pa.Array, Evidence]:
    """The numbers as plain text and as floats, and how they were written."""
    if notation.mark != "comma":
        with contextlib.suppress(pa.ArrowInvalid):
            numbers = text.cast(pa.float64())
            if notation.mark:
                return text, numbers, {}
            # The first few values nearly always settle it.
            sure = r"\.([0-9]{0,2}|[0-9]{4,})$|^-?(0|[0-9]{4,})?\." if notation.wary else r"\."
            for part in (text[:64], text):
                if (found := matching(part, sure)).any():
                    return text, numbers, {"point": rows.place(int(found.argmax()))}
    text = pc.replace_substring(pc.utf8_trim_whitespace(text), "\N{MINUS SIGN}", "-")
    point, comma = matching(text, _number(r"\.", ",")), matching(text, _number(",", r"\."))
    valid = {"point": point, "comma": comma, None: point | comma}[notation.mark]
    if not valid.all():
        special = matching(text, r"(?i)^[-+]?(nan|inf|infinity)$")[valid.argmin()]
        raise BadRows(rows, ~valid, f"the weight is not a {'finite ' * int(special)}number", REMEDY)
    has_comma, has_point = matching(text, ","), matching(text, r"\.")
    by_comma = (
        comma & (~point | has_comma)
        if notation.mark is None
        else valid & (notation.mark == "comma")
    )
    bare = pc.replace_substring_regex(text, rf"^\+|{GAP}", "")
    plain = pc.if_else(
        to_arrow(by_comma.view(np.uint8)).cast(pa.bool_()),
        pc.replace_substring(pc.replace_substring(bare, ".", ""), ",", "."),
        pc.replace_substring(bare, ",", ""),
    )
    seen = {
        "point": point & ~comma,
        "comma": comma & ~point,
        "point or thousands": point & comma & has_point,
        "comma or thousands": point & comma & has_comma,
        "padded": point & comma & has_point & matching(text, "0$"),
        "integer": ~has_point & ~has_comma,
        "ungrouped": matching(text, "^-?[0-9]{4,}$"),
    }
    evidence = {
        kind: rows.place(int(found.argmax())) for kind, found in seen.items() if found.any()
    }
    return plain, plain.cast(pa.float64()), {} if notation.mark else evidence


def check(seen: Evidence, notation: Notation, remedy: str = _NAME_THE_MARK) -> None:
    """After a file's last row."""
    point = seen.get("point") or seen.get("point or thousands")
    unsettled = notation.wary and point and not {"point", "ungrouped"} & seen.keys()
    padded_unevenly = {"padded", "integer"} <= seen.keys()  # 1.500 beside 12, not 12.000
    doubt = None
    if "comma" in seen and point:
        doubt = f"{point} has a point, and {seen['comma']} a decimal comma"
    elif "comma or thousands" in seen and "comma" not in seen:
        doubt = f"{seen['comma or thousands']}: the comma may mark decimals or thousands"
    elif unsettled and (notation.delimiter == ";" or padded_unevenly):
        doubt = f"{point}: the point may mark decimals or thousands"
    if doubt:
        raise EmgraphError(f"{doubt}. {remedy}")
