"""Machine code on disk, in files named after everything that it was compiled from.

numba's own cache misses edits in imported files, and numbers its files, so that one version's
index can point at another version's code. Here a file's name holds a stamp of the sources, which
are read when they are imported: an upgrade under a running process cannot pass old code as new.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import re
import secrets
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar

import llvmlite
import numba
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from emgraph.runtime.kernel_places import cache_folders, can_write, precompiled_folders, processors

# Called before each compilation, so that a run can explain the wait.
compile_listeners: list[Callable[[], None]] = []

SUFFIX = ".nbc"

_TOOLS = sys.implementation.cache_tag, sys.abiflags, numba.__version__, llvmlite.__version__
_ROOT = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
_IMPORT = re.compile(rb"\n(?:from (emgraph[\w.]*) import (\([^)]*|.*)|import (emgraph[\w.]*))")
_COMMENT = re.compile(rb"#.*")


@functools.cache
def _file_of(module: str) -> str | None:
    stem = os.path.join(_ROOT, *module.split("."))
    return next(filter(os.path.isfile, (f"{stem}.py", f"{stem}/__init__.py")), None)


@functools.cache
def _read_source(path: str) -> tuple[int, list[str]]:
    """A file's checksum, and the files of ours that it imports."""
    with open(path, "rb") as file:
        source = file.read()
    files = []
    for parent, names, module in _IMPORT.findall(_COMMENT.sub(b"", b"\n" + source)):
        name = (parent or module).decode()
        files.append(found := _file_of(name))
        if found and found.endswith("__init__.py"):  # a package's names may be modules
            files += [_file_of(f"{name}.{word}") for word in re.findall(r"\w+", names.decode())]
    return zlib.crc32(source), list(filter(None, files))


@functools.cache
def _checksums(path: str) -> tuple[int, ...] | None:
    """Of a file and all that it imports. None if there is no file, as in a notebook."""
    reached = [path]
    try:
        for source in reached:
            reached += [other for other in _read_source(source)[1] if other not in reached]
    except OSError:
        return None
    return tuple(_read_source(source)[0] for source in reached)


def _plain(value: Any) -> Any:
    """The Python function behind a compiled function or an intrinsic; anything else as it is."""
    return getattr(value, "py_func", None) or getattr(value, "_defn", value)


def stamp_sources(function: Callable[..., Any]) -> tuple[int, ...] | None:
    """The checksums of a function's sources, as they were when this was first asked."""
    return _checksums(_plain(function).__code__.co_filename)


def _describe(value: Any, functions: list[Any]) -> object:
    """What a closure holds, in terms that every process agrees on. Collects its `functions`."""
    value = _plain(value)
    if inspect.isfunction(value):
        if value in functions:
            return functions.index(value)
        functions.append(value)
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        code = value.__code__
        place = value.__module__, value.__qualname__, code.co_firstlineno, code.co_code
        return place, _describe([*held, value.__defaults__], functions)
    if isinstance(value, tuple | list):
        return [getattr(value, "_fields", None), *(_describe(item, functions) for item in value)]
    if isinstance(value, dict):
        return _describe(list(value.items()), functions)
    if isinstance(value, type):
        return value.__module__, value.__qualname__, getattr(value, "_fields", None)
    if value is None or isinstance(value, int | float | str | bytes | numba.types.Type):
        return repr(value)
    return dumps(value)


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def platform_of(file: Path) -> str:
    """What all files for one kind of processor, Python and numba have in their names."""
    return file.name.split(".")[-3]


def _publish(content: bytes, path: Path) -> None:
    """It replaces the same kernel's code from other sources."""
    path.parent.mkdir(parents=True, exist_ok=True)
    any_stamp = path.name.rsplit(".", 2)[0] + "."
    for name in os.listdir(path.parent):
        if name.startswith(any_stamp) and name.endswith(SUFFIX) and name != path.name:
            path.with_name(name).unlink(missing_ok=True)
    staged = path.with_suffix(f".{secrets.token_hex(4)}")
    try:
        staged.write_bytes(content)
        os.replace(staged, path)
    finally:
        staged.unlink(missing_ok=True)


class KernelCache(NullCache):
    """One file for each signature of a kernel. Where none can be written, nothing is kept."""

    # While precompiling, only code for this very processor counts. It all goes into one folder or,
    # without one, into the caches.
    precompiling: ClassVar[bool] = False
    precompiling_into: ClassVar[Path | None] = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def file_name(self, signature: Any, processor: tuple[str, str, str]) -> str | None:
        """None for a kernel that has no source file."""
        functions: list[Any] = []
        # The methods of a policy (see policies.py) are compiled into the kernel that gets it.
        policies = (getattr(kind, "instance_class", None) for kind in signature)
        methods = [getattr(policy, "_methods", ()) for policy in policies]
        description = _describe([self._function, *methods], functions)
        sources = [stamp_sources(function) for function in functions]
        if None in sources:
            return None
        variant = _digest([description, list(map(str, signature))])
        platform = _digest([processor, _TOOLS])
        title = re.sub("[<>]", "", f"{self._function.__module__}.{self._function.__qualname__}")
        return f"{title}.{variant}.{platform}.{_digest(sources)}{SUFFIX}"

    def _candidates(self, signature: Any, codegen: Any) -> Iterator[Path]:
        for processor in processors(codegen)[: 1 if self.precompiling else None]:
            if name := self.file_name(signature, processor):
                folders = *precompiled_folders(), *cache_folders(self._function)
                yield from (folder / name for folder in folders)

    def load_overload(self, signature: Any, context: Any) -> Any:
        for path in self._candidates(signature, context.codegen()):
            try:
                saved = path.read_bytes()
                compiled = _rebuilt(saved, signature, context)
            except Exception:  # a missing or damaged file only costs a compilation
                continue
            if self.precompiling_into and path.parent != self.precompiling_into:
                _publish(saved, self.precompiling_into / path.name)
            return compiled
        for listener in list(compile_listeners):
            listener()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        name = self.file_name(signature, compiled.codegen.magic_tuple())
        if name is None or compiled.library.has_dynamic_globals:
            return
        content = _sealed(dumps((signature, compiled._reduce())))
        if self.precompiling_into:
            _publish(content, self.precompiling_into / name)
        elif folder := next(filter(can_write, cache_folders(self._function)), None):
            with contextlib.suppress(OSError):
                _publish(content, folder / name)


def _sealed(pickled: bytes) -> bytes:
    """With a checksum at its end, because damaged machine code could do anything."""
    return pickled + zlib.crc32(pickled).to_bytes(4)


def _rebuilt(saved: bytes, signature: Any, context: Any) -> Any:
    if _sealed(saved[:-4]) != saved:
        raise ValueError("the file is damaged")
    # Setting numba up takes a third of a second, and only its own runtime needs that.
    if b"NRT_" in saved:
        context.refresh()
    saved_signature, code = pickle.loads(saved)
    if saved_signature != signature:
        raise ValueError("the file is for other types of the same names")
    return CompileResult._rebuild(context, *code)
