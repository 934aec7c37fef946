"""Keeping BLAS threads from slowing dense work down.

NumPy's and SciPy's wheels each bring a thread pool whose idle threads spin. Code that alternates
between the two libraries runs up to several times slower than on one thread.
"""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

import scipy.linalg  # noqa: F401  (loads SciPy's pool before the controller looks for it)
from threadpoolctl import LibController, ThreadpoolController

_THREADED_FROM_ORDER = 400

_lock = threading.RLock()


def threads_for(order: int) -> AbstractContextManager[None]:
    """One thread for dense work on matrices of a small `order`, the user's setting otherwise."""
    return one_thread() if order < _THREADED_FROM_ORDER else nullcontext()


def product_threads_for(order: int) -> AbstractContextManager[None]:
    """As `threads_for`, for work that is mostly NumPy's products: SciPy's pool stays idle."""
    return _holding(only_scipys=order >= _THREADED_FROM_ORDER)


def one_thread() -> AbstractContextManager[None]:
    """Run BLAS on one thread."""
    return _holding(only_scipys=False)


class _Pool:
    """One BLAS library's thread pool, limited to one thread while any caller holds it."""

    def __init__(self, library: LibController) -> None:
        self._library, self._original_size = library, 1
        self._holders: set[object] = set()
        setter = _process_wide_setter(library)
        self._resize = setter or library.set_num_threads
        self.is_process_wide = setter is not None
        folders = Path(library.filepath).parts[-3:-1]
        self.is_scipys = folders[-1] == "scipy.libs" or folders == ("scipy", ".dylibs")

    def hold(self, holder: object) -> None:
        self._holders.add(holder)
        if (size := self._library.num_threads or 1) > 1:
            self._original_size = size
            self._resize(1)

    def release(self, holder: object) -> None:
        self._holders.discard(holder)
        if not self._holders:
            self.restore()

    def restore(self) -> None:
        if (
            self._original_size > 1 and self._library.num_threads == 1
        ):  # any other size is the user's
            self._resize(self._original_size)
        self._holders, self._original_size = set(), 1


@contextmanager
def _holding(only_scipys: bool) -> Iterator[None]:
    # A size that may be per thread can be restored only by the thread that changed it.
    is_main = threading.current_thread() is threading.main_thread()
    pools, holder = [], object()
    try:
        with _lock:
            for pool in _pools():
                if (pool.is_scipys or not only_scipys) and (pool.is_process_wide or is_main):
                    pools.append(pool)
                    pool.hold(holder)
        yield
    finally:
        with _lock:
            for pool in pools:
                pool.release(holder)


@functools.cache
def _pools() -> list[_Pool]:
    return list(map(_Pool, ThreadpoolController().select(user_api="blas").lib_controllers))


def _process_wide_setter(library: LibController) -> Callable[[int], object] | None:
    """OpenBLAS's own function. The size of MKL's or OpenMP's pool may be per thread.

    threadpoolctl 3.8 gives OpenBLAS to the first thread that sets it, and then ignores the others:
    it would drop the last holder's restoring, or the user's next limit.
    """
    if library.internal_api == "openblas" and library.threading_layer != "openmp":
        for getter in library.check_symbols:
            if setter := getattr(library.dynlib, getter.replace("_get_", "_set_"), None):
                return setter
    return None


def _reset_after_fork() -> None:
    """Reset the lock and the pools: a forked worker lacks the threads that would release them."""
    global _lock
    _lock = threading.RLock()
    if _pools.cache_info().currsize:
        for pool in _pools():
            pool.restore()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_reset_after_fork)
