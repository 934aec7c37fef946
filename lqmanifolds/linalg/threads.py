"""Keeping BLAS threads from slowing dense work down.

NumPy's and SciPy's wheels each bring a thread pool whose idle threads spin. Code that alternates
between the two libraries runs up to several times slower than on one thread.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path

import scipy.linalg  # noqa: F401  (loads SciPy's pool before the controller looks for it)
from threadpoolctl import LibController, ThreadpoolController

_THREADED_FROM_ORDER = 400

_discovery = threading.Lock()


def threads_for(order: int) -> AbstractContextManager[None]:
    """One thread for dense work on matrices of a small `order`, the user's setting otherwise."""
    return one_thread() if order < _THREADED_FROM_ORDER else nullcontext()


def product_threads_for(order: int) -> AbstractContextManager[None]:
    """As `threads_for`, for work that is mostly NumPy's products: SciPy's pool stays idle."""
    if order < _THREADED_FROM_ORDER:
        return one_thread()
    return _holding([pool for pool in _pools() if pool.is_scipys])


def one_thread() -> AbstractContextManager[None]:
    """Run BLAS on one thread."""
    return _holding(_pools())


class _Pool:
    """One BLAS library. Its setting is process-wide, so the last holder restores it."""

    def __init__(self, library: LibController) -> None:
        self._library, self._lock, self._holders, self._threads = library, threading.Lock(), 0, 1
        folders = Path(library.filepath).parts[-3:-1]
        self.is_scipys = folders[-1] == "scipy.libs" or folders == ("scipy", ".dylibs")

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0:
                self._threads = self._library.num_threads
                self._library.set_num_threads(1)
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._library.set_num_threads(self._threads)


@contextmanager
def _holding(pools: list[_Pool]) -> Iterator[None]:
    with ExitStack() as stack:
        for pool in pools:
            stack.enter_context(pool)
        yield


def _pools() -> list[_Pool]:
    with _discovery:
        return _discovered_pools()


@functools.cache
def _discovered_pools() -> list[_Pool]:
    return list(map(_Pool, ThreadpoolController().select(user_api="blas").lib_controllers))
