"""The list of all kernels, each with the types of the arguments that the commands give it.

numba compiles a kernel for the types that it meets, so they must be known to compile it ahead of
time. `make kernel-list` records them in kernels.json, in this notation:

    "int64", "uint32[:]", "const uint8[:,:]"    numbers and contiguous arrays
    ["int64", "bool"]                           a tuple
    "Pool 5f3a09c1"                             a named tuple, which the section `tuples` explains
"""

import importlib
import json
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from numba import types

_FILE = Path(__file__).with_name("kernels.json")
_PACKAGE = "emgraph."


class Listed(NamedTuple):
    kernel: str  # its module below emgraph, and its name
    arguments: list[Any]


def _named(name: str) -> Any:
    module, _, member = name.rpartition(".")
    return getattr(importlib.import_module(_PACKAGE + module), member)


def _name_of(value: Any) -> str:
    if not value.__module__.startswith(_PACKAGE):
        raise ValueError(f"{value} is not ours")
    return f"{value.__module__.removeprefix(_PACKAGE)}.{value.__qualname__}"


class KernelList:
    def __init__(self, path: Path = _FILE) -> None:
        self.path = path
        content = json.loads(path.read_bytes())
        self._tuples: dict[str, list[Any]] = content["tuples"]
        self.entries = [Listed(kernel, arguments) for kernel, *arguments in content["kernels"]]

    def resolve(self, entry: Listed) -> tuple[Any, tuple[Any, ...]]:
        """The kernel and its signature."""
        return _named(entry.kernel), tuple(map(self._type_of, entry.arguments))

    def _type_of(self, noted: Any) -> Any:
        if isinstance(noted, list):
            return types.BaseTuple.from_types([self._type_of(member) for member in noted])
        if noted in self._tuples:
            name, *members = self._tuples[noted]
            return types.BaseTuple.from_types(list(map(self._type_of, members)), _named(name))
        if noted.endswith("]"):
            item = self._type_of(noted.removeprefix("const ").partition("[")[0])
            return types.Array(item, noted.count(":"), "C", readonly=noted.startswith("const "))
        return types.boolean if noted == "bool" else getattr(types, noted)

    def note(self, kernel: Any, signature: Iterable[Any]) -> Listed:
        """The reverse of `resolve`. Raises ValueError for what the notation cannot say."""
        return Listed(_name_of(kernel), list(map(self._noted, signature)))

    def _noted(self, kind: Any) -> Any:
        if isinstance(kind, types.BaseNamedTuple):
            meaning = [_name_of(kind.instance_class), *map(self._noted, kind)]
            alias = f"{kind.instance_class.__name__} {zlib.crc32(repr(meaning).encode()):08x}"
            self._tuples[alias] = meaning
            return alias
        if isinstance(kind, types.BaseTuple):
            return list(map(self._noted, kind))
        if isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned:
            return f"{'' if kind.mutable else 'const '}{kind.dtype}[{','.join(':' * kind.ndim)}]"
        if kind in (*types.number_domain, types.boolean, types.none):
            return str(kind)
        raise ValueError(f"there is no notation for {kind}")

    def replace(self, kernels: Iterable[tuple[Any, Iterable[Any]]]) -> None:
        """Write the file anew from kernels and signatures, one to a line."""
        self._tuples = {}
        self.entries = [self.note(*kernel) for kernel in kernels]
        lines = sorted({json.dumps([kernel, *arguments]) for kernel, arguments in self.entries})
        tuples = [f'"{alias}": {json.dumps(it)}' for alias, it in sorted(self._tuples.items())]
        text = '{"tuples": {\n' + ",\n".join(tuples) + '\n}, "kernels": [\n' + ",\n".join(lines)
        self.path.write_text(text + "\n]}\n")
