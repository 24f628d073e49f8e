"""What a command's signature declares, in the form that the front ends are made from."""

import dataclasses
import functools
import inspect
import shlex
import textwrap
import types
import typing
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, Literal

from emgraph.runtime.errors import check_choice, check_whole
from emgraph.runtime.options import Option, Options, flag_of

REQUIRED = inspect.Parameter.empty
_WIDTH = 96


@dataclasses.dataclass(frozen=True)
class Parameter:
    name: str
    type: Any
    default: Any
    option: Option
    by_position: bool = False  # Python takes it without its keyword too

    @property
    def flag(self) -> str:
        return flag_of(self.name)

    @property
    def required(self) -> bool:
        return self.default is REQUIRED

    @functools.cached_property
    def kinds(self) -> set[Any]:
        """The alternatives of its type, other than None."""
        union = typing.get_origin(self.type) in (typing.Union, types.UnionType)
        return set(typing.get_args(self.type) if union else [self.type]) - {type(None)}

    @functools.cached_property
    def choices(self) -> tuple[str, ...]:
        literals = (kind for kind in self.kinds if typing.get_origin(kind) is Literal)
        return typing.get_args(next(literals, None))

    @property
    def help(self) -> str:
        """With its choices and its default."""
        text = self.option.help
        if self.choices:
            text += f" One of {', '.join(self.choices)}."
        if not self.required and self.default is not None and self.kinds != {bool}:
            text += f" Default: {self.default}."
        return text

    def checked(self, value: Any) -> Any:
        """The value as a command's body gets it."""
        if value is None and self.default is None:
            return None
        if self.choices:
            check_choice(self.flag, value, self.choices)
        if self.option.least is not None:
            check_whole(self.flag, value, self.option.least, self.option.most)
            return int(value)
        return bool(value) if self.kinds == {bool} else value


def parameter_of(name: str, annotation: Any, default: Any, by_position: bool) -> Parameter | None:
    """None unless it is annotated with an `Option`."""
    if typing.get_origin(annotation) is not Annotated:
        return None
    kind, *_, option = typing.get_args(annotation)
    return Parameter(name, kind, default, option, by_position)


def fields_of(group: type) -> list[Parameter]:
    """The options that a NamedTuple or a TypedDict bundles."""
    defaults = getattr(group, "_field_defaults", {})
    found = (parameter_of(n, a, defaults.get(n), False) for n, a in group.__annotations__.items())
    return list(filter(None, found))


COMMON = fields_of(Options)


@dataclasses.dataclass(frozen=True)
class Declaration:
    function_name: str
    name: str
    group: str
    doc: str
    returns: Any
    example: Mapping[str, Any]
    own: list[Parameter]
    view: list[Parameter]  # these two are empty unless it reads a graph
    reading: list[Parameter]
    writes: tuple[str, ...]  # the parameters that name what it writes, beside `out`
    # Given the arguments by keyword, `call` runs it; `check` only raises what they deserve.
    call: Callable[..., Any]
    check: Callable[..., None]

    @property
    def parameters(self) -> list[Parameter]:
        return [*self.own, *self.view, *self.reading, *COMMON]

    def shell_example(self) -> str:
        by_name = {parameter.name: parameter for parameter in self.parameters}
        words = (word for n, value in self.example.items() for word in _words(by_name[n], value))
        return shlex.join(["emgraph", self.name, *words])

    def python_example(self) -> str:
        positional = {p.name for p in self.own if p.option.positional and p.by_position}
        arguments = (
            repr(value) if name in positional else f"{name}={value!r}"
            for name, value in self.example.items()
        )
        return f"emgraph.{self.function_name}({', '.join(arguments)})"

    def docstring(self) -> str:
        def entries(parameters: list[Parameter]) -> str:
            return "\n".join(_wrapped(f"{p.name}: {p.help}", 4) for p in parameters)

        sections = [self.doc, f"Args:\n{entries(self.own)}"]
        if self.view:
            names = ", ".join(parameter.name for parameter in self.reading)
            sections += [
                f"Options that choose a view of the graph:\n{entries(self.view)}",
                f"Options for an edge file, as in `import_edges`:\n{_wrapped(names, 0)}",
            ]
        sections.append(f"Options of every command:\n{entries(COMMON)}")
        return "\n\n".join([*sections, f"Example:\n    {self.python_example()}"])


def _wrapped(text: str, hanging: int) -> str:
    indent = 4 * " "
    return textwrap.fill(
        text, _WIDTH, initial_indent=indent, subsequent_indent=indent + hanging * " "
    )


def _words(parameter: Parameter, value: Any) -> Iterator[str]:
    values = list(map(str, value)) if isinstance(value, list | tuple) else [str(value)]
    if parameter.option.positional:
        yield from values
    elif value is True:
        yield parameter.flag
    elif parameter.option.values == "two":
        yield from (parameter.flag, *values)
    else:
        yield from (word for each in values for word in (parameter.flag, each))
