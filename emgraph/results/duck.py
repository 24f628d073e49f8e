"""A DuckDB connection that stays inside the run's memory and scratch folder."""

import contextlib
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from emgraph.runtime.errors import BudgetError, EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB

# DuckDB compiles nothing, so it may have part of the compiler's share of the cap.
_BORROWED_MEMORY = 64 * MIB
_MEMORY_PER_THREAD = 64 * MIB
CHUNK_ROWS = 2048


def memory_limit(memory: int) -> int:
    """DuckDB's limit for this much work memory. It covers buffers only: the peak lies above."""
    return (memory + _BORROWED_MEMORY) * 7 // 10


@contextlib.contextmanager
def connection(
    run: Run, memory: int | None = None, remedy: str = "Fix the SQL.", chunk_bytes: int = 0
) -> Iterator[Any]:
    """It holds `memory` of the work memory, by default all that is free.

    DuckDB copies a chunk of its result outside its limit, so room for `chunk_bytes` is kept. That
    need not be more than half, because the original must fit within the limit.

    An error of DuckDB or Arrow in the block becomes an EmgraphError that ends with `remedy`.
    Whole statements of a user go through `statements.run_statements`.
    """
    import duckdb

    memory = run.budget.available if memory is None else memory
    limit = max(memory_limit(memory) - chunk_bytes, memory_limit(memory) // 2)
    folder = run.scratch_folder()
    config: dict[str, Any] = {
        "memory_limit": f"{limit}B",
        "threads": max(1, min(run.threads, limit // _MEMORY_PER_THREAD)),
        "temp_directory": str(folder.path / "duckdb"),
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
        "python_enable_replacements": False,
    }
    try:
        with run.budget.reserve(memory, "SQL"), duckdb.connect(config=config) as database:
            # In a notebook, DuckDB refuses any change of its progress bar without ipywidgets.
            with contextlib.suppress(duckdb.InvalidInputException):
                database.execute("SET enable_progress_bar = false")
            yield database
    except (duckdb.Error, pa.ArrowException, OSError) as error:
        cause = " ".join(str(error).split("\n\n")[0].split())
        if "Out of Memory" in cause:
            raise BudgetError(f"the query failed: {cause} Raise --memory.") from error
        raise EmgraphError(f"the query failed: {cause} {remedy}") from error
    finally:
        folder.close()


def be_frugal(database: Any) -> None:
    """Trade speed for memory. Otherwise each thread of a sort merges 122,880 rows at a time."""
    database.execute("SET threads = 1")
    database.execute("PRAGMA verify_parallelism")  # the only switch for merges of 2,048 rows


def arrow_reader(relation: Any, batch_rows: int) -> pa.RecordBatchReader:
    """A relation's rows as a stream. DuckDB 1.5 renamed the method."""
    stream = getattr(relation, "to_arrow_reader", None) or relation.fetch_arrow_reader
    return stream(batch_rows)
