"""Keep compiled kernels between runs.

Numba's own cache stamps a kernel with its own file alone, though the code of every kernel that it
calls is compiled into it. It also trusts whatever it reads, and raises whatever it meets. This one
is given to dtsurv's kernels one by one, so nothing that other users of Numba see is changed.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize

from .cache_folder import open_folder

# The entries of numba.config that change the code which is generated.
_COMPILER_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUG_JIT",
    "DEBUG_NRT",
    "DEBUGINFO_DEFAULT",
    "ENABLE_AVX",
    "EXTEND_VARIABLE_LIFETIMES",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class EngineSource:
    """The source of the engine as it was when imported, which an upgrade may replace at any time.

    Parameters
    ----------
    package : Path
        The engine's folder.
    """

    def __init__(self, package: Path) -> None:
        self._package = package
        try:
            self._checksums = {path: _checksum(path.read_bytes()) for path in self._files()}
        except OSError:
            self._checksums = {}

    def _files(self) -> list[Path]:
        # An editor's lock file, such as ".#scan.py", is no module and may not be readable.
        return sorted(path for path in self._package.rglob("*.py") if path.stem.isidentifier())

    def defines(self, function: Callable[..., Any]) -> bool:
        """Whether `function`, which has just been defined, comes from this source."""
        path = Path(function.__code__.co_filename)
        if path not in self._checksums:
            return False
        with suppress(OSError):
            if _checksum(path.read_bytes()) == self._checksums[path]:
                return True
        # An edited module was reloaded. Any kernel may now call it, so no key describes them.
        self._checksums = {}
        return False

    @property
    def folder(self) -> Path | None:
        """The folder for kernels compiled from this source, or None if they cannot be kept."""
        return self._folder if self._checksums else None

    @cached_property
    def _folder(self) -> Path | None:
        files = [
            (path.relative_to(self._package).as_posix(), checksum)
            for path, checksum in self._checksums.items()
        ]
        tools = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        return open_folder(_digest(files, tools))


class KernelCache(caching.NullCache):
    """What a Numba dispatcher asks before it compiles a kernel, and tells afterwards.

    Whatever goes wrong here is a miss: the kernel is compiled, and its entry is written anew.

    Parameters
    ----------
    function : callable
        The kernel's Python function.
    source : EngineSource
    """

    def __init__(self, function: Callable[..., Any], source: EngineSource) -> None:
        self._function, self._source = function, source

    @property
    def cache_path(self) -> str | None:
        """The folder, for the dispatcher's ``stats``."""
        folder = self._source.folder
        return None if folder is None else str(folder)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The kernel compiled for the types `sig`, or None."""
        with suppress(Exception):
            if (folder := self._source.folder) is None:
                return None
            target_context.refresh()
            name = self._entry_name(sig, target_context.codegen())
            checksum, content = _entry(folder, name).load(name)
            # Damaged machine code would not raise, but crash or give wrong numbers.
            if checksum == _checksum(name.encode() + content):
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(content))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep `cres`, the kernel compiled for the types `sig`, if that is possible."""
        with suppress(Exception):
            folder = self._source.folder
            if folder is None or cres.library.has_dynamic_globals:  # addresses in this process
                return
            name = self._entry_name(sig, cres.codegen)
            content = serialize.dumps(cres._reduce())
            folder.mkdir(parents=True, exist_ok=True)  # another process may have pruned it
            entry = _entry(folder, name)
            entry.flush()  # saving reads the index, which may be the damaged part
            entry.save(name, (_checksum(name.encode() + content), content))

    def _entry_name(self, sig: Any, codegen: Any) -> str:
        code = self._function.__code__
        settings = [getattr(numba.config, name, None) for name in _COMPILER_SETTINGS]
        variant = _digest(
            self._function.__module__, code.co_firstlineno, sig, codegen.magic_tuple(), settings
        )
        return f"{Path(code.co_filename).stem}.{code.co_name}-{variant}"


def _entry(folder: Path, name: str) -> Any:
    # An index of its own for each entry. In a shared one, two processes that compile for
    # different types can claim the same data file, and one then loads the other's code.
    return caching.IndexDataCacheFile(str(folder), name, source_stamp=folder.name)


_SOURCE = EngineSource(Path(__file__).parents[1])


def enable_caching(dispatcher: Any) -> None:
    """Give a kernel its cache. Nothing in the cache is touched until the kernel is first called.

    Parameters
    ----------
    dispatcher : numba.core.dispatcher.Dispatcher or function
        What ``numba.njit`` returned, which under ``NUMBA_DISABLE_JIT`` is the plain function.
    """
    function = getattr(dispatcher, "py_func", None)
    # The values that a closure holds are compiled in, and the source does not show them.
    if function is not None and not function.__closure__ and _SOURCE.defines(function):
        dispatcher._cache = KernelCache(function, _SOURCE)
