"""A pipeline's steps, and which of a command's options name files."""

import dataclasses
import os
import typing
from typing import Any

from emgraph import catalog

# These change what a step costs, but not its rows.
RESOURCES = (
    "memory",
    "work_memory",
    "block_size",
    "no_page_cache",
    "threads",
    "scratch",
    "scheduler",
)
SQL_OPTIONS = ("query", "that")


def commands() -> list[str]:
    return sorted(set(catalog.functions()) - {"run", "compile"})


def option_types(command: str) -> dict[str, Any]:
    parameters = catalog.declaration(command).parameters
    types = {p.name: str if p.choices else p.type for p in parameters}
    return types | ({"that": str} if command == "check" else {})


def sql_options(command: str) -> list[str]:
    """In these, a parameter is written `$name`."""
    view = catalog.declaration(command).view
    return [*SQL_OPTIONS, *(p.name for p in view if p.option.metavar == "SQL")]


def required_options(command: str) -> list[str]:
    return [p.name for p in catalog.declaration(command).parameters if p.required]


def mentions(kind: Any, wanted: type) -> bool:
    """Whether an annotation allows `wanted`, alone or inside a collection."""
    if (typing.get_origin(kind) or kind) in (wanted, Any):
        return True
    return any(mentions(part, wanted) for part in typing.get_args(kind))


@dataclasses.dataclass
class Step:
    name: str
    command: str
    options: dict[str, Any]
    needs: list["Step"] = dataclasses.field(default_factory=list)
    # Whether its rows are kept in the state folder, for SQL or for want of an `out`.
    keeps_rows: bool = False
    # The paths and globs that its SQL reads. None stands for some whose changes cannot be seen.
    queried: list[str | None] = dataclasses.field(default_factory=list)

    @property
    def sql(self) -> str | None:
        """The query or condition that can see earlier steps."""
        return next((self.options[name] for name in SQL_OPTIONS if name in self.options), None)

    @property
    def outputs(self) -> dict[str, str]:
        names = (*catalog.declaration(self.command).writes, "out")
        return {name: self.options[name] for name in names if name in self.options}

    @property
    def input_options(self) -> list[str]:
        types = option_types(self.command)
        others = (*self.outputs, *RESOURCES, *self._column_options)
        return [
            name
            for name in self.options
            if name not in others and mentions(types[name], os.PathLike)
        ]

    @property
    def _column_options(self) -> list[str]:
        """Neither the store nor the file need exist yet, so only a dot or a slash marks a file."""
        parameters = catalog.declaration(self.command).parameters
        either = (p.name for p in parameters if p.option.metavar == "COLUMN|FILE")
        return [name for name in either if not {".", "/"} & set(str(self.options.get(name)))]

    @property
    def sql_texts(self) -> dict[str, str]:
        given = (name for name in sql_options(self.command) if name in self.options)
        return {name: self.options[name] for name in given if isinstance(self.options[name], str)}

    @property
    def renews_previous(self) -> bool:
        """Whether `previous` names its own output: what its last published run wrote, if any."""
        return "previous" in self.options and self.options["previous"] == self.options.get("out")

    @property
    def changes_a_store(self) -> bool:
        """Whether its output is the published store with some changes."""
        only_deletes = "delete" in self.options and "files" not in self.options
        return bool(self.options.get("append") or only_deletes)

    @property
    def inputs(self) -> list[str]:
        names = set(self.input_options) - ({"previous"} if self.renews_previous else set())
        values = (value for name, value in self.options.items() if name in names)
        return [
            path for value in values for path in (value if isinstance(value, list) else [value])
        ]
