"""What an algorithm hands back, before indices become ids."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from emgraph.external.spool import Spool
from emgraph.runtime.run import Run


class Answer(NamedTuple):
    method: str | None
    summary: dict[str, Any]
    schema: pa.Schema
    rows: Spool
    vertex_columns: Sequence[str] = ()  # those that hold vertex indices


VERTEX = pa.uint32()


def summary_only(summary: dict[str, Any], run: Run) -> Answer:
    return Answer(None, summary, pa.schema([]), Spool(run))
