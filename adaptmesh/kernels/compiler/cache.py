"""The cache of compiled kernels: one file for each, named by a hash of all that went into it.

numba's own cache goes by file times, watches only a kernel's own file, and keeps an index that
can point at old machine code after a failed write. It remains the fallback, should a release of
numba lack the private names that `_Cache` needs.
"""

import os
import pickle
import re
import sys
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

import numba

from . import TESTED

try:
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys
    from numba.core.serialize import dumps
except ImportError:
    FunctionCache = object

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.dispatcher import Dispatcher

_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _hash(*parts: object) -> str:
    return sha256(repr(parts).encode()).hexdigest()[:24]


@cache
def _digest(path: Path) -> str:
    """Return a hash of a kernel file, and of those that it imports."""
    text, files = path.read_text("utf-8"), []
    for dots, module, names in _IMPORT.findall(text):
        source = path.parents[len(dots) - 1].joinpath(*module.split("."))
        files += (
            [source / name for name in re.findall(r"\w+", names)] if source.is_dir() else [source]
        )
    files = [each.with_suffix(".py") for each in files]
    return _hash(text, *(_digest(each) for each in files if each.is_file()))


class _Files:
    """The machine code of one kernel, in a file for each signature and processor."""

    def __init__(self, function: Callable[..., object], folder: str) -> None:
        source = Path(function.__code__.co_filename)
        name = re.sub("[<>]", "", function.__qualname__)
        self.name = f"{source.stem}.{name}.{sys.implementation.cache_tag}"
        self.stem = f"{self.name}-{_hash(_digest(source), numba.__version__)}"
        # What was compiled ahead into an installation serves those who cannot write there too.
        self.folder, self.installed = Path(folder), source.parent / "__pycache__"

    def load(self, key: Hashable) -> object:
        for folder in (self.folder, self.installed):
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                return pickle.loads((folder / f"{self.stem}-{_hash(key)}.nbc").read_bytes())
        return None

    def save(self, key: Hashable, code: object) -> None:
        draft = self.folder / f"{uuid4().hex}.tmp"
        try:
            draft.write_bytes(dumps(code))
            os.replace(draft, self.folder / f"{self.stem}-{_hash(key)}.nbc")
        finally:
            draft.unlink(missing_ok=True)
        for stale in self.folder.glob(f"{self.name}-*.nbc"):
            if not stale.name.startswith(self.stem):
                stale.unlink()


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        delattr(self, "_cache_file")  # raises if numba no longer keeps its files here
        self._cache_file = _Files(function, self.cache_path)

    def load_overload(self, sig: Hashable, target_context: "BaseContext") -> object:
        if not TESTED:
            return super().load_overload(sig, target_context)
        # The stock method first sets up the whole compiler: a third of a new process's time.
        rtsys.initialize(target_context)
        return self._load_overload(sig, target_context)

    def save_overload(self, sig: Hashable, data: object) -> None:
        with suppress(OSError):  # a full disk costs the next process its time, and no more
            super().save_overload(sig, data)


def keep(dispatcher: "Dispatcher") -> None:
    """Cache what `dispatcher` compiles, if a folder is writable."""
    with suppress(RuntimeError, OSError):  # there is no such folder, or no source to go by
        try:
            dispatcher._cache = _Cache(dispatcher.py_func)
        except (AttributeError, TypeError):
            dispatcher.enable_caching()
