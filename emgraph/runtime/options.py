"""How an option is described, and the options that every command takes."""

import dataclasses
import os
from typing import Annotated, Any, Literal, TypedDict

PathLike = str | os.PathLike[str]


@dataclasses.dataclass(frozen=True)
class Option:
    """What a parameter's type and default do not say. It stands in the parameter's `Annotated`."""

    help: str
    metavar: str | None = None
    least: int | None = None  # given for whole numbers, which are then checked
    most: int = 2**63 - 1
    # On the command line: one value, two after one flag, or the flag again for each value.
    values: Literal["one", "two", "repeated"] = "one"
    positional: bool = False
    opposite: str | None = None  # the flag that sets it to False, where None is the default


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


class Options(TypedDict, total=False):
    """Keywords that every command takes. `None` means the default."""

    memory: Annotated[
        int | str | None, Option("Cap on the whole process. Default: half of what is free.", "SIZE")
    ]
    work_memory: Annotated[int | str | None, Option("The I/O model's M, set directly.", "SIZE")]
    block_size: Annotated[int | str | None, Option("The I/O model's B, set directly.", "SIZE")]
    no_page_cache: Annotated[bool | None, Option("Keep data out of the system's cache.")]
    threads: Annotated[int | None, Option("Default: the usable cores.", "N")]
    scratch: Annotated[PathLike | None, Option("A folder on disk for temporary data.", "DIR")]
    scheduler: Annotated[Any, Option("A Dask scheduler, for commands of many searches.", "ADDRESS")]
    seed: Annotated[int | None, Option("Seeds all randomness. Default: 0.", "N")]
    out: Annotated[
        PathLike | None, Option("Write the result as .parquet, .csv or .tsv; - prints CSV.", "PATH")
    ]
    spreadsheet_safe: Annotated[bool | None, Option("In CSV, put ' before text like a formula.")]
    verify: Annotated[bool | None, Option("Check the result with independent code.")]
    quiet: Annotated[bool | None, Option("Show no progress.")]
