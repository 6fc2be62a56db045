"""Generated code as modules. A kernel is a file named by its hash, so that Numba can cache it."""

import atexit
import gc
import hashlib
import linecache
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, lru_cache, partial
from importlib import import_module
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from platformdirs import user_cache_path

from epidsl.codegen.generate import Generated
from epidsl.diagnostics import ModelError
from epidsl.files import replacing

_LOADING = threading.Lock()


def cache_folder() -> Path:
    return Path(os.environ.get("EPIDSL_CACHE") or user_cache_path("epidsl"))


def _module_name(kind: str, source: str) -> str:
    return f"epidsl_{kind}_{hashlib.sha256(source.encode()).hexdigest()[:24]}"


def load(generated: Generated, arrays: Mapping[str, Any]) -> ModuleType:
    name = _module_name("simulator", generated.source)
    module, filename = ModuleType(name), f"<{name}>"
    for part in generated.modules:
        names = vars(import_module(f"epidsl.runtime.{part}"))
        vars(module).update({key: x for key, x in names.items() if not key.startswith("_")})
    kernel = generated.kernel and load_kernel(generated.kernel).KERNEL
    vars(module).update(ARRAYS=arrays, KERNEL=kernel)
    exec(_code(generated.source, filename), vars(module))
    return module


@lru_cache(maxsize=32)
def _code(source: str, filename: str) -> CodeType:
    linecache.cache[filename] = (0, None, source.splitlines(keepends=True), filename)
    return compile(source, filename, "exec")


def load_kernel(source: str) -> ModuleType:
    name = _module_name("kernel", source)
    with _LOADING:
        if name not in sys.modules:
            try:
                _import(name, source, cache_folder())
            except (OSError, ModelError, RuntimeError):  # the last is Numba's, if it cannot write
                _import(name, source, _scratch_folder())
        return sys.modules[name]


def _import(name: str, source: str, folder: Path) -> None:
    module = ModuleType(name)
    module.__file__ = str(_write(folder / f"{name}.py", source))
    sys.modules[name] = module  # where Numba looks for it when it loads from its cache
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
    except BaseException:
        del sys.modules[name]
        raise
    for function in vars(module).values():
        # Both are private to Numba. Where a release has changed them, kernels do without.
        with suppress(AttributeError):
            if hasattr(function, "py_func") and callable(function._cache.flush):
                function._cache = _TolerantCache(function._cache)
                function.compile = partial(_with_large_stack, function.compile)


def _with_large_stack(work: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call from so large a frame that CPython sets aside a megabyte for those below it.

    It otherwise maps and unmaps 16 kB each time that a call crosses the end of its stack, which
    can double the time to compile. Collecting garbage meanwhile would add a tenth.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return work(*arguments, **options)
    finally:
        if was_collecting:
            gc.enable()


_with_large_stack.__code__ = _with_large_stack.__code__.replace(co_stacksize=2**16)


class _TolerantCache:
    """Wraps Numba's cache, so that a damaged file or a full disk only causes a recompile."""

    def __init__(self, cache: Any) -> None:
        self._cache = cache

    def __getattr__(self, name: str) -> Any:
        return getattr(self._cache, name)

    def load_overload(self, *key: Any, **more: Any) -> Any:
        try:
            return self._cache.load_overload(*key, **more)
        except Exception:
            with suppress(OSError):
                self._cache.flush()
            return None

    def save_overload(self, *entry: Any, **more: Any) -> None:
        with suppress(Exception):
            self._cache.save_overload(*entry, **more)


def _write(path: Path, source: str) -> Path:
    content = source.encode()
    if not (path.is_file() and path.read_bytes() == content):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_bytes(content)
    return path


@cache
def _scratch_folder() -> Path:
    """For when the cache cannot be written: kernels then last as long as the process."""
    folder = Path(tempfile.mkdtemp(prefix="epidsl-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
