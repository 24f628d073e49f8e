"""Errors are worded for the command line. For a caller in Python, their flags become keywords."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from emgraph.runtime.errors import EmgraphError

if TYPE_CHECKING:
    from emgraph.engine.declaration import Parameter

# What stands in quotes is the user's text, or a command line.
_QUOTED = r"""`[^`]*`|(?<!\w)'(?:[^'\\]|\\.)*'|(?<!\w)"(?:[^"\\]|\\.)*\""""
_FLAG = r"(?<![^\s(])(--[a-z][a-z-]*)(?![\w/]|\.\w)"
_NUMBER = r"\d+(?:\.\d+)?(?: [KMGT]iB|\w*)"
_VALUE = rf"(?: ([A-Z] [A-Z]\b|[A-Z]+(?:,\.\.\.|=[A-Z]+|\b)|{_NUMBER}|[a-z][a-z0-9-]*))?"
_PARTS = re.compile(f"{_QUOTED}|{_FLAG}{_VALUE}")
_WORDS = {"--weight": ["none"], "--format": ["csv", "matrix"], "--split": ["even", "paths"]}


def with_keywords(message: str, parameters: Iterable["Parameter"]) -> str:
    by_flag = {flag: it for it in parameters for flag in (it.flag, it.option.opposite) if flag}

    def spelled(found: re.Match[str]) -> str:
        flag, value = found[1], found[2]
        if flag is None:
            return found[0]
        parameter, rest = by_flag.get(flag), found[0][len(flag) :]
        if parameter is None:
            return flag[2:].replace("-", "_") + rest
        if parameter.kinds == {bool}:
            return f"{parameter.name}={flag == parameter.flag}{rest}"
        words = [*parameter.choices, *_WORDS.get(flag, ())]
        if value is None or (value[0].islower() and value not in words):
            return parameter.name + rest
        if value[0].isupper():
            return f"{parameter.name}=" + (f"({value[0]}, {value[2]})" if " " in value else value)
        is_number = value.replace(".", "").isdecimal()
        return f"{parameter.name}={value}" if is_number else f'{parameter.name}="{value}"'

    return _PARTS.sub(spelled, message)


@contextlib.contextmanager
def naming_keywords(parameters: Iterable["Parameter"] = ()) -> Iterator[None]:
    """Beside a command's own `parameters`, it knows those of all commands and of an import."""
    try:
        yield
    except EmgraphError as error:
        from emgraph.engine.declaration import COMMON, fields_of
        from emgraph.engine.options import Reading

        known = [*COMMON, *fields_of(Reading), *parameters]
        error.args = (with_keywords(str(error), known),)
        raise
