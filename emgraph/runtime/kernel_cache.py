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
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.serialize import dumps

# Called before each compilation, so that a run can explain the wait.
compile_listeners: list[Callable[[], None]] = []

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


class KernelCache(NullCache):
    """One file for each signature of a kernel. Where none can be written, nothing is kept."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @functools.cached_property
    def _numba_cache(self) -> Any:
        """It picks the folder, and turns compiled code into bytes and back."""
        return CompileResultCacheImpl(self._function)

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        functions: list[Any] = []
        # The methods of a policy (see policies.py) are compiled into the kernel that gets it.
        policies = (getattr(kind, "instance_class", None) for kind in signature)
        methods = [getattr(policy, "_methods", ()) for policy in policies]
        description = _describe([self._function, *methods], functions)
        sources = [stamp_sources(function) for function in functions]
        if None in sources:
            return None
        try:
            cache = self._numba_cache
        except (RuntimeError, OSError):  # no folder is writable
            return None
        variant = _digest([description, list(map(str, signature)), codegen.magic_tuple()])
        stamp = _digest([sources, numba.__version__])
        return Path(cache.locator.get_cache_path(), f"{cache.filename_base}.{variant}.{stamp}.nbc")

    def load_overload(self, signature: Any, context: Any) -> Any:
        if path := self._path(signature, context.codegen()):
            # A missing or damaged file only costs a compilation.
            with contextlib.suppress(Exception):
                saved = path.read_bytes()
                # Setting numba up takes a third of a second, and only its own runtime needs that.
                if b"NRT_" in saved:
                    context.refresh()
                saved_signature, code = pickle.loads(saved)
                if saved_signature == signature:  # types of the same name may differ
                    return self._numba_cache.rebuild(context, code)
        for listener in list(compile_listeners):
            listener()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._path(signature, compiled.codegen)
        if path is None or not self._numba_cache.check_cachable(compiled):
            return
        staged = path.with_suffix(f".{secrets.token_hex(4)}")
        any_stamp = path.name.rsplit(".", 2)[0] + "."
        with contextlib.suppress(OSError):
            self._numba_cache.locator.ensure_cache_path()
            for name in os.listdir(path.parent):
                if name.startswith(any_stamp) and name != path.name:
                    path.with_name(name).unlink(missing_ok=True)
            staged.write_bytes(dumps((signature, self._numba_cache.reduce(compiled))))
            os.replace(staged, path)
