"""Reading a pipeline's file, and checking all of it before any work."""

import contextlib
import dataclasses
import fnmatch
import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from emgraph import catalog
from emgraph.pipeline import places, steps
from emgraph.pipeline.steps import Step
from emgraph.results.query import check_syntax, sql_literal
from emgraph.results.sources import files_read, with_files
from emgraph.runtime.errors import EmgraphError, UsageError, near_matches
from emgraph.runtime.options import Options

VERSION = 1
_SECTIONS = ("version", "state", "parameters", "defaults", "steps")
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{(\w+)\}")
_SQL_TOKEN = re.compile(r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|--[^\n]*|\$([A-Za-z_]\w*)""")
_VIEWS = ("edges", "vertices")


@dataclasses.dataclass(frozen=True)
class Pipeline:
    path: Path
    state: Path
    parameters: dict[str, Any]
    steps: list[Step]


@contextlib.contextmanager
def blaming(place: str) -> Iterator[None]:
    """Say where an error arose, keeping its exit code."""
    try:
        yield
    except EmgraphError as error:
        error.args = (f"{place}: {error}",)
        raise


def _refuse_unknown(kind: str, names: Any, known: Any) -> None:
    for name in names:
        if name not in known:
            hint = near_matches(str(name), known) or f" There are: {', '.join(known) or 'none'}."
            raise UsageError(f"there is no {kind} {name!r}.{hint}")


def _table(document: dict[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(table := document.get(name, {}), dict):
        raise UsageError(f"{name} must be a table. Write it as [{name}].")
    return table


def _options(table: dict[str, Any]) -> dict[str, Any]:
    return {name.replace("-", "_"): value for name, value in table.items()}


def load_pipeline(path: Path, settings: Mapping[str, Any], overrides: Options) -> Pipeline:
    with blaming(str(path)):
        try:
            document = tomllib.loads(path.read_text("utf-8-sig"))
        except OSError as error:
            raise EmgraphError(f"{error.strerror}. Check the path.") from error
        except ValueError as error:
            raise UsageError(f"this is not valid TOML: {error}. Fix that place.") from error
        if document.get("version", VERSION) != VERSION:
            raise EmgraphError(f"this emgraph reads pipelines of version {VERSION}. Upgrade it.")
        _refuse_unknown("section", document, _SECTIONS)
        parameters = _parameters(_table(document, "parameters"), settings)
        defaults = _options(_table(document, "defaults"))
        _refuse_unknown("default", defaults, [n for n in Options.__annotations__ if n != "out"])
        if not (tables := _table(document, "steps")):
            raise UsageError("there are no steps. Add a [steps.NAME] table.")

        folder = path.absolute().parent
        found: list[Step] = []
        for name in tables:
            with blaming(f"step {name}"):
                options = defaults | _options(_table(tables, name)) | overrides
                step = _step(name, options, parameters, folder)
                _connect(step, found)
                _check_values(step)
            found.append(step)
        _check_order(found)
        return Pipeline(path, _state_folder(path, document, parameters), parameters, found)


def _state_folder(path: Path, document: dict[str, Any], parameters: dict[str, Any]) -> Path:
    name = _substituted(str(document.get("state", f"{path.stem}.runs")), parameters)
    return path.absolute().parent / str(name)


def likely_state_folder(path: Path, settings: Mapping[str, Any]) -> Path:
    """Of a pipeline that could not be loaded: as far as its file can be understood."""
    with contextlib.suppress(OSError, ValueError, EmgraphError):
        document = tomllib.loads(path.read_text("utf-8-sig"))
        return _state_folder(path, document, _table(document, "parameters") | dict(settings))
    return _state_folder(path, {}, {})


def _parameters(declared: dict[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    _refuse_unknown("parameter", settings, declared)
    parameters = {}
    for name, default in declared.items():
        value = settings.get(name, default)
        try:
            if isinstance(default, bool):
                value = {"true": True, "false": False}[str(value).lower()]
            elif isinstance(default, int | float):
                value = type(default)(str(value))
            else:
                value = str(value)
        except (KeyError, ValueError):
            raise UsageError(f"{name} must be like {default!r}, not {value!r}.") from None
        parameters[name] = value
    return parameters


def _parameter(name: str, parameters: dict[str, Any]) -> Any:
    _refuse_unknown("parameter", [name], parameters)
    return parameters[name]


def _substituted(value: Any, parameters: dict[str, Any]) -> Any:
    if isinstance(value, list):
        return [_substituted(item, parameters) for item in value]
    if not isinstance(value, str):
        return value
    if (whole := _PLACEHOLDER.fullmatch(value)) and whole[1]:
        return _parameter(whole[1], parameters)  # a number stays a number
    return _PLACEHOLDER.sub(lambda m: str(_parameter(m[1], parameters)) if m[1] else m[0][0], value)


def _bound(query: str, parameters: dict[str, Any]) -> str:
    """In SQL, `$name` becomes a literal, so that no value can become code."""
    return _SQL_TOKEN.sub(
        lambda m: sql_literal(_parameter(m[1], parameters)) if m[1] else m[0], query
    )


def _allows(kind: Any, value: Any) -> bool:
    if isinstance(value, list):
        # Where a path would do as well, a list of ids could not be told from a list of files.
        of_ids = steps.mentions(kind, Iterable) and not steps.mentions(kind, os.PathLike)
        listable = of_ids or steps.mentions(kind, Sequence)
        return listable and all(_allows(kind, item) for item in value)
    return steps.mentions(kind, type(value)) or (type(value) is int and steps.mentions(kind, float))


def _step(name: str, given: dict[str, Any], parameters: dict[str, Any], folder: Path) -> Step:
    if not _NAME.fullmatch(name) or name.lower() in _VIEWS:
        raise UsageError("a step's name is letters, digits and _, and not edges or vertices.")
    if "command" not in given:
        raise UsageError('it has no command. Add one, such as command = "import".')
    command = given.pop("command")
    _refuse_unknown("command", [command], steps.commands())
    if command == "import" and isinstance(given.get("undirected"), bool):
        given["directed"] = not given.pop("undirected")
    types = steps.option_types(command)
    _refuse_unknown(f"{command} option", given, types)

    step = Step(name, command, {})
    for option, value in given.items():
        is_sql = option in steps.sql_options(command) and isinstance(value, str)
        step.options[option] = (
            _bound(value, parameters) if is_sql else _substituted(value, parameters)
        )
        if not _allows(types[option], step.options[option]):
            raise UsageError(f"{option} cannot be {value!r}. See `emgraph {command} --help`.")
    for option in steps.required_options(command):
        if option not in given and not (option == "graph" and step.sql):
            raise UsageError(f"{command} needs {option}. Add it.")
    for option in (*step.input_options, *step.outputs, *({"scratch"} & step.options.keys())):
        value = step.options[option]
        resolved = [
            places.resolve(v, folder) for v in (value if isinstance(value, list) else [value])
        ]
        step.options[option] = resolved if isinstance(value, list) else resolved[0]
    for option, text in step.sql_texts.items():
        step.options[option] = with_files(text, lambda it: [places.resolve_queried(it, folder)])
        read = files_read(step.options[option])
        step.queried += [None if it is None or "://" in it else it for it in read]
    return step


def _connect(step: Step, earlier: list[Step]) -> None:
    """Find the steps that it depends on, and check that its other inputs exist."""
    words = set(_NAME.findall((step.sql or "").lower()))
    made = [path for other in earlier for path in other.outputs.values()]
    for other in earlier:
        if other.name.lower() == step.name.lower():
            raise UsageError(f"SQL cannot tell its name from {other.name}. Rename it.")
        outputs = other.outputs.values()
        for path in set(outputs) & set(step.outputs.values()):
            raise UsageError(f"step {other.name} also writes {path}. Give each its own.")
        queried = other.name.lower() in words
        other.keeps_rows |= queried
        inputs = [*step.inputs, *filter(None, step.queried)]
        if queried or any(matches(path, wanted) for path in outputs for wanted in inputs):
            step.needs.append(other)
    step.keeps_rows = "out" not in step.options
    for wanted in step.inputs:
        if not any(matches(path, wanted) for path in made):
            places.find(wanted)


def matches(path: str, pattern: str) -> bool:
    """Whether an input, which may be a glob or a folder, takes in `path`."""
    deep = "**" in pattern or path.count(os.sep) == pattern.count(os.sep)
    return (deep and fnmatch.fnmatchcase(path, pattern)) or Path(path).is_relative_to(pattern)


def _check_order(found: list[Step]) -> None:
    for place, step in enumerate(found):
        for later in found[place:]:
            for path in later.outputs.values():
                if any(matches(path, wanted) for wanted in step.inputs):
                    raise UsageError(
                        f"step {step.name} reads {path}, which step {later.name} writes only "
                        "afterwards. Reorder the steps, or write it elsewhere."
                    )


def _check_values(step: Step) -> None:
    options = dict(step.options)
    if step.sql:
        check_syntax(step.sql if "query" in options else f"SELECT ({step.sql}\n)")
        options.pop("that", None)
        options.setdefault("graph", "")
    for option in set(steps.sql_options(step.command)) & options.keys() - {"query", "weight"}:
        check_syntax(f"SELECT ({options[option]}\n)")
    for option, path in step.outputs.items():
        places.check_destination(path, step.command, option)
    catalog.declaration(step.command).check(options)
