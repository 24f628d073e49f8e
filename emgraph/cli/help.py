"""The text of `emgraph --help`, and of each command's."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING

from emgraph import catalog

if TYPE_CHECKING:
    from emgraph.engine.declaration import Declaration, Parameter

Rows = Iterable[tuple[str, str]]

_WIDTH, _COLUMN = 100, 26
_HELP = ("-h, --help", "Show this message.")
_EXAMPLE = (
    "emgraph import links.csv links.emg --weight km --keep score --memory 1GiB",
    'emgraph components links.emg --where "score > 0.9" --out clusters.parquet',
)


def _section(title: str, rows: Rows) -> str:
    lines = [f"{title}:"]
    for term, text in rows:
        start = f"  {term}  ".ljust(_COLUMN)
        lines += textwrap.wrap(
            text,
            _WIDTH,
            initial_indent=start,
            subsequent_indent=_COLUMN * " ",
            break_on_hyphens=False,
        )
    return "\n".join(lines)


def usage_of(parameter: "Parameter") -> str:
    """Such as `--edge U V`, or `GRAPH`."""
    option = parameter.option
    if option.positional:
        return f"{option.metavar}{'...' * (option.values == 'repeated')}"
    if option.opposite:
        return f"{parameter.flag} / {option.opposite}"
    return f"{parameter.flag} {option.metavar or ''}".strip()


def rows_of(parameters: Iterable["Parameter"]) -> list[tuple[str, str]]:
    def remark(parameter: "Parameter") -> str:
        if parameter.option.positional:
            return ""
        required = " Required." if parameter.required else ""
        return required + (" May be repeated." if parameter.option.values == "repeated" else "")

    return [(usage_of(p), p.help + remark(p)) for p in parameters]


def common_rows() -> list[tuple[str, str]]:
    from emgraph.engine.declaration import COMMON

    own = [
        ("--json", "Print one JSON object: summary and cost."),
        ("--debug", "Show a failure's traceback."),
    ]
    return [*rows_of(COMMON), *own, _HELP]


def overview() -> str:
    headings = {command: catalog.heading(command) for command in sorted(catalog.functions())}
    groups = (
        _section(title, [(name, it.summary) for name, it in headings.items() if it.group == group])
        for group, title in catalog.GROUPS.items()
    )
    return "\n\n".join(
        [
            "Usage: emgraph COMMAND [ARGUMENTS] [OPTIONS]",
            "Graph algorithms on edge tables far larger than memory.",
            *groups,
            _section("Options of every command", common_rows()),
            "Example:\n" + "\n".join(f"  {line}" for line in _EXAMPLE),
            "`emgraph COMMAND --help` describes a command, and `--version` gives the version.",
        ]
    )


def synopsis(declaration: "Declaration") -> str:
    arguments = [usage_of(p) for p in declaration.own if p.option.positional]
    return " ".join(["emgraph", declaration.name, *arguments, "[OPTIONS]"])


def command_help(declaration: "Declaration") -> str:
    own = declaration.own
    sections = [
        ("Arguments", rows_of(p for p in own if p.option.positional)),
        ("Options", rows_of(p for p in own if not p.option.positional)),
        ("A view of the graph", rows_of(declaration.view)),
        ("Options of every command", common_rows()),
    ]
    parts = [f"Usage: {synopsis(declaration)}", declaration.doc]
    parts += [_section(title, rows) for title, rows in sections if rows]
    if declaration.reading:
        flags = ", ".join(parameter.flag for parameter in declaration.reading)
        text = f"If GRAPH is an edge file, these options of `emgraph import` apply too: {flags}."
        parts.append(textwrap.fill(text, _WIDTH, break_on_hyphens=False))
    return "\n\n".join([*parts, f"Example:\n  {declaration.shell_example()}"])
