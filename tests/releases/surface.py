"""The public names, signatures, arguments and flags of the emgraph that is imported."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import emgraph
import emgraph.external

RECORDED = Path(__file__).with_name("surface-1.json")
_PROTOCOLS = ("__init__", "__len__", "__iter__", "__enter__", "__exit__", "__arrow_c_stream__")
# Their parameters are private types, so no program can call them.
_MADE_BY_COMMANDS = ("emgraph.Graph.__init__", "emgraph.Result.__init__")
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def parameters(function):
    """Each parameter as "name KIND", followed by its default if it has one."""
    return [
        f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else f" {p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def signatures():
    """The parameters of every public function and method; None for other public names."""
    found = {}
    for module in emgraph, emgraph.external:
        for name in module.__all__:
            path, public = f"{module.__name__}.{name}", getattr(module, name)
            found[path] = None if inspect.isclass(public) else parameters(public)
            if inspect.isclass(public):
                for member, value in inspect.getmembers(public):
                    if inspect.isfunction(value) and (member[0] != "_" or member in _PROTOCOLS):
                        found[f"{path}.{member}"] = parameters(value)
                    elif isinstance(value, property) and member[0] != "_":
                        found[f"{path}.{member}"] = None
    return {path: it for path, it in found.items() if path not in _MADE_BY_COMMANDS}


def broken_calls(old, new):
    """The ways in which a call that suited the parameters `old` may not suit `new`."""
    old, new = ([(*text.split(" ", 2), None)[:3] for text in side] for side in (old, new))
    today = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if kind in _VARIADIC:
            if all(other != kind for _, other, _ in new):
                yield f"*{name} is gone"
        elif name not in today:
            yield f"{name} is gone"
        else:
            new_place, new_kind, new_default = today[name]
            if new_kind not in (kind, "POSITIONAL_OR_KEYWORD"):
                yield f"{name} is now {new_kind}"
            elif kind in _POSITIONAL and new_place != place:
                yield f"{name} has moved"
            if default not in (None, new_default):
                yield f"the default of {name} was {default}, and is {new_default}"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and kind not in _VARIADIC and default is None:
            yield f"{name} is new and required"


def command_line(*arguments):
    """What `python -m emgraph` prints, with the same emgraph as this process has."""
    home = str(Path(emgraph.__file__).parents[1])
    done = subprocess.run(
        [sys.executable, "-P", "-m", "emgraph", *arguments],
        env=os.environ | {"PYTHONPATH": home},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def flags(help_text):
    """How many values each flag takes, from the rows such as `  --edge U V   Report this edge.`"""
    found = {}
    for row in re.findall(r"^ {1,6}(--?[a-z]\S*(?: \S+)*)", help_text, re.MULTILINE):
        words = row.split()
        names = [word.rstrip(",") for word in words if word.startswith("-")]
        values = [word for word in words if not word.startswith("-") and word != "/"]
        for name in names:
            found.setdefault(name, len(values))
    return found


def command_surface(command):
    """A command's positional arguments, in order, and its flags."""
    help_text = command_line(command, "--help")
    usage = re.search(rf"(?i)usage: emgraph {command}(.*)", help_text)[1]
    arguments = re.findall(r"[A-Z]+(?:\.\.\.)?", usage.replace("[OPTIONS]", ""))
    return {"arguments": arguments, "flags": flags(help_text)}


def commands():
    functions = [name for name in emgraph.__all__ if name.islower() and name != "open"]
    return sorted(name.removesuffix("_edges").replace("_", "-") for name in functions)
