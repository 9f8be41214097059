"""The cache of compiled kernels: numba's, but quicker to open and aware of every kernel file."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

# `_Cache` leans on numba's internals, so a release that the tests have not seen gets the stock one.
_NEWEST_TESTED = (0, 68)

_SOURCES = tuple(path.stat().st_mtime for path in sorted(Path(__file__).parent.glob("*.py")))


class _Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The stock method first sets up the whole compiler: a third of a new process's time.
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # numba watches only a kernel's own file, and would keep the old code of its helpers.
        return super()._index_key(sig, codegen), _SOURCES


def keep(dispatcher: Any) -> None:
    """Cache what `dispatcher` compiles, if a folder is writable."""
    if numba.config.DISABLE_JIT:
        return
    with suppress(RuntimeError):  # numba found no such folder
        if numba.version_info.short <= _NEWEST_TESTED:
            dispatcher._cache = _Cache(dispatcher.py_func)
        else:
            dispatcher.enable_caching()
