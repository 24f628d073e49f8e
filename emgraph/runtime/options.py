"""The options of every command that computes."""

import os
from typing import Any, TypedDict

PathLike = str | os.PathLike[str]


class Options(TypedDict, total=False):
    """Keywords that every command takes. `None` means the default."""

    memory: int | str | None
    work_memory: int | str | None
    block_size: int | str | None
    no_page_cache: bool | None
    threads: int | None
    scratch: PathLike | None
    scheduler: Any
    seed: int | None
    out: PathLike | None
    spreadsheet_safe: bool | None
    verify: bool | None
    quiet: bool | None
