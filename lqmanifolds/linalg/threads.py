"""Keeping BLAS threads from slowing small problems down.

NumPy's and SciPy's wheels each bring a thread pool whose idle threads spin. Code that alternates
between the two libraries runs several times slower than on one thread, unless each call is long.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

import scipy.linalg  # noqa: F401  (loads SciPy's pool before the controller looks for it)
from threadpoolctl import ThreadpoolController

_THREADED_FROM_ORDER = 400

_lock = threading.Lock()
_limits = ExitStack()
_holders = 0


def threads_for(order: int) -> AbstractContextManager[None]:
    """One thread for dense work on matrices of a small `order`, the user's setting otherwise."""
    return one_thread() if order < _THREADED_FROM_ORDER else nullcontext()


@contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread. The setting is process-wide, so the last holder restores it."""
    global _holders
    with _lock:
        if _holders == 0:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limits.close()


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
