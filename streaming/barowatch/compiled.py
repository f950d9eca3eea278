"""Numba kernels, cached on disk by the content of every source file that they can depend on.

Numba's own cache looks only at the file that defines a kernel, so after an upgrade it would go on running
the old version of a function or constant imported from another file.
"""

import contextlib
import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
# An inner kernel allocates nothing, so references need no counting; nor is it called from Python.
_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
_IMPORT = re.compile(r"^from barowatch\b([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile with exact IEEE arithmetic: NaN marks missing data, and division by zero does not raise."""
    return _compile(function)


def inline_kernel(function: Function) -> Function:
    """A small kernel that is pasted into its callers, which spares them counting references to arrays."""
    return _compile(function, inline="always")


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they vectorise. NaN still propagates."""
    return _compile(function, fastmath={"reassoc", "contract"})


def inner(function: Function) -> Function:
    """A kernel that only other kernels call. It is cached as a part of them."""
    return _compile_inner(function)


def pasted(function: Function) -> Function:
    """An inner kernel with one caller. Each level of calls would have all below it optimised once more."""
    return _compile_inner(function, inline="always")


def summing(function: Function) -> Function:
    """An inner kernel for finite values, whose sums and maxima may be reordered so that they vectorise."""
    return _compile_inner(function, fastmath={"reassoc", "contract", "nnan", "nsz"})


def reordered(function: Function) -> Function:
    """An inner kernel whose sums may be reordered, but through which NaN still propagates."""
    return _compile_inner(function, fastmath={"reassoc", "contract"})


def cache_directory() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "barowatch"


def _compile(function: Function, **options: object) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    # Numba raises RuntimeError when it has nowhere to write; the kernel is then compiled at each start.
    with contextlib.suppress(RuntimeError):
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def _compile_inner(function: Function, **options: object) -> Function:
    dispatcher = numba.njit(error_model="numpy", **_INNER, **options)(function)
    # Numba would compile the function anew for each integer constant that it is given.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: resolve(tuple(map(numba.types.unliteral, args)), kws)
    return cast(Function, dispatcher)


@cache
def _imports(source: Path) -> set[Path]:
    found = set()
    for module, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        base = _PACKAGE.joinpath(*module.split("."))
        found |= {base / "__init__.py", base.with_suffix(".py")}
        found |= {base / f"{name}.py" for name in re.findall(r"\w+", names)}
    return {path for path in found if path.is_file()} - {_PACKAGE / "__init__.py"}


@cache
def _fingerprint(source: Path) -> str:
    sources, unread = {source}, [source]
    while unread:
        new = _imports(unread.pop()) - sources
        sources |= new
        unread += new
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()[:16]


class _Locator(caching.InTreeCacheLocator):  # type: ignore[misc]
    def get_source_stamp(self) -> str:
        return _fingerprint(Path(self._py_file))

    def get_cache_path(self) -> str:
        return str(cache_directory() / f"{Path(self._py_file).stem}-{self.get_source_stamp()}")

    def ensure_cache_path(self) -> None:
        # A filled cache may be read-only, as in a container image.
        if not any(Path(self.get_cache_path()).glob("*.nbi")):
            super().ensure_cache_path()


class _CacheFiles(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _CacheFiles

    def save_overload(self, signature: object, compiled: object) -> None:
        with contextlib.suppress(OSError):  # a full or read-only disk costs only time
            super().save_overload(signature, compiled)
