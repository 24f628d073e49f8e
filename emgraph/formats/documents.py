"""What the readers of documents share: their limits and their errors."""

import contextlib
from collections.abc import Iterator

from emgraph.formats.streams import LONGEST_ROW
from emgraph.runtime.errors import EmgraphError
from emgraph.runtime.run import Run
from emgraph.runtime.sizes import MIB, format_size

LARGEST = 256 * MIB
_RECORD_GROWTH = 25  # bytes of Python objects for each byte of a record, at worst


def check_size(name: str, format: str, size: int) -> None:
    """For the formats that a library reads whole."""
    if size > LARGEST:
        raise EmgraphError(
            f"{name} is over {format_size(LARGEST)}, the limit for {format}. "
            "Convert it to CSV or Parquet."
        )


def longest_record(run: Run) -> int:
    """For the formats that are read one node or edge at a time."""
    return max(LONGEST_ROW, run.budget.available // _RECORD_GROWTH)


def not_encoded(name: str) -> EmgraphError:
    return EmgraphError(f"{name} is not UTF-8. Name its encoding, as in --encoding cp1252.")


@contextlib.contextmanager
def parsing(name: str, format: str) -> Iterator[None]:
    """The libraries raise errors of any class on bad input."""
    try:
        yield
    except (EmgraphError, MemoryError):
        raise
    except Exception as error:
        raise EmgraphError(
            f"cannot read {name} as {format} ({str(error)[:200] or type(error).__name__}). "
            "It may be damaged or cut short: save it again."
        ) from error
