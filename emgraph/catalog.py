"""Where each command is declared. Finding them imports none, so `emgraph --help` is quick."""

import functools
import importlib
import os
import re
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from emgraph.engine.declaration import Declaration

GROUPS = {
    "stores": "Make and inspect stores",
    "structure": "Structure",
    "trees": "Forests, trees and orders",
    "paths": "Paths",
    "network": "Traffic and its remedies",
    "unattended": "Reports and pipelines",
}

_ROOT = os.path.dirname(__file__)
_PACKAGES = ("commands", "problems")
_ELSEWHERE = {"report": "reporting.report", "run": "pipeline.runner"}
_HEADING = re.compile(r'^@command\(\s*"(\w+)".*?^def .*?"""(.*?)(?:"""|$)', re.M | re.S)


class Heading(NamedTuple):
    group: str
    summary: str


@functools.cache
def homes() -> dict[str, str]:
    """For each command's function, its module below `emgraph`."""
    found = dict(_ELSEWHERE)
    for package in _PACKAGES:
        for entry in os.scandir(os.path.join(_ROOT, package)):
            name = entry.name.removesuffix(".py")
            if name != entry.name and name.isidentifier() and not name.startswith("_"):
                found[name] = f"{package}.{name}"
            elif os.path.isfile(os.path.join(entry.path, "command.py")):
                found[name] = f"{package}.{name}.command"
    return dict(sorted(found.items()))


def command_name(function: str) -> str:
    """`import` is a keyword in Python."""
    return "import" if function == "import_edges" else function.replace("_", "-")


def functions() -> dict[str, str]:
    """For each command, the name of its function."""
    return {command_name(function): function for function in homes()}


def heading(command: str) -> Heading:
    """Read from the source: the first argument of `@command`, and the docstring's first line."""
    path = os.path.join(_ROOT, *homes()[functions()[command]].split(".")) + ".py"
    with open(path, encoding="utf-8") as source:
        found = _HEADING.search(source.read())
    assert found, f"{path} declares no command"
    return Heading(*found.groups())


def declaration(command: str) -> "Declaration":
    function = functions()[command]
    return getattr(importlib.import_module(f"emgraph.{homes()[function]}"), function).declaration
