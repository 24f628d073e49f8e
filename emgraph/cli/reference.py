"""`python -m emgraph.cli.reference`: what is written from the declarations, and kept in the source.

That is the manual's reference page, and the stub through which editors see the public functions.
"""

import re
from pathlib import Path
from typing import Any

from emgraph import catalog
from emgraph.cli.help import common_rows, rows_of, synopsis
from emgraph.engine.declaration import Declaration, Parameter, fields_of
from emgraph.engine.options import View

_NOTICE = "Written from the declarations by `make reference`."
_STUB_START = """from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, Unpack

from emgraph.engine.handle import Graph as Graph
from emgraph.engine.handle import open as open
from emgraph.results.result import Result as Result
from emgraph.runtime.errors import EmgraphError as EmgraphError
from emgraph.runtime.errors import NoRouteError as NoRouteError
from emgraph.runtime.errors import NoSuchVertexError as NoSuchVertexError
from emgraph.runtime.options import Options

__version__: str
__all__: list[str]
"""


def _declarations() -> list[Declaration]:
    return [catalog.declaration(command) for command in sorted(catalog.functions())]


def _table(rows: list[tuple[str, str]]) -> str:
    lines = (f"| `{term}` | {text} |" for term, text in rows)
    return "\n".join(["| Option | Meaning |", "|---|---|", *lines])


def reference_page() -> str:
    parts = [
        f"# Reference\n\n<!-- {_NOTICE} -->",
        "Each command is also a Python function and a pipeline step. Those spell an option with "
        "`_` for `-`.",
        f"## Options of every command\n\n{_table(common_rows())}",
        "## Options of every command that reads a graph\n\nThey choose [a view](views.md). If the "
        "graph is an edge file, the options of [import](#import) apply too.",
        _table(rows_of(fields_of(View))),
    ]
    for group, title in catalog.GROUPS.items():
        parts.append(f"## {title}")
        for it in (each for each in _declarations() if each.group == group):
            parts += [f"### {it.name}", f"`{synopsis(it)}`", it.doc, _table(rows_of(it.own))]
            parts.append(f"```text\n{it.shell_example()}\n{it.python_example()}\n```")
    return "\n\n".join(parts) + "\n"


def _spelled(kind: Any) -> str:
    """A type as the stub writes it: without modules, and with `|` for unions."""
    text = kind.__name__ if type(kind) is type else repr(kind)
    return re.sub(r"\b(?:[a-z_]+\.)+(?=[A-Z])", "", text).replace("'", '"')


def _stub_parameter(parameter: Parameter) -> str:
    kinds = sorted(map(_spelled, parameter.kinds)) + ["None"] * (parameter.default is None)
    default = "" if parameter.required else f" = {parameter.default!r}".replace("'", '"')
    return f"{parameter.name}: {' | '.join(kinds)}{default}"


def stub() -> str:
    parts = [f"# {_NOTICE}\n{_STUB_START}"]
    for it in _declarations():
        named = [*it.own, *it.view, *it.reading]
        keywords = [_stub_parameter(p) for p in named if not p.by_position]
        lines = [_stub_parameter(p) for p in named if p.by_position]
        lines += [*(["*", *keywords] if keywords else []), "**options: Unpack[Options]"]
        listed = "".join(f"    {line},\n" for line in lines)
        summary = it.doc.splitlines()[0]
        parts.append(
            f'def {it.function_name}(\n{listed}) -> {_spelled(it.returns)}:\n    """{summary}"""\n'
        )
    return "\n".join(parts)


def generated(root: Path) -> dict[Path, str]:
    return {root / "docs/reference.md": reference_page(), root / "emgraph/__init__.pyi": stub()}


if __name__ == "__main__":
    for path, text in generated(Path.cwd()).items():
        path.write_text(text, encoding="utf-8")
