"""Independent tasks, run here or on an executor, with the same outcomes either way."""

import math
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future
from typing import TypeVar

Task = TypeVar("Task")
Value = TypeVar("Value")


def outcomes(
    function: Callable[[Task], Value],
    tasks: Iterable[Task],
    executor: Executor | None,
    deadline: float = math.inf,
) -> Generator[tuple[int, Value | Exception], None, None]:
    """Each task's position, and its value or the exception that ended it, in order.

    After the first, no task begins past the `deadline`, and closing cancels the rest. What an
    executor has finished meanwhile is not lost, neither to the deadline nor to Ctrl-C.
    """
    if executor is None:
        for position, task in enumerate(tasks):
            if position and time.time() >= deadline:
                return
            yield position, _outcome(function, task)
        return
    waiting: dict[int, Future[Value]] = {}
    try:
        waiting.update((i, _submit(executor, function, task)) for i, task in enumerate(tasks))
        for position, future in list(waiting.items()):
            if position and time.time() >= deadline:
                _cancel(waiting.values())
            if not future.cancelled() or time.time() < deadline:
                outcome = _outcome(type(future).result, future)
                del waiting[position]
                yield position, outcome
    except KeyboardInterrupt:
        _cancel(waiting.values())
        for position, future in waiting.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                yield position, future.result()
        raise
    finally:
        _cancel(waiting.values())


def _submit(executor: Executor, function: Callable[[Task], Value], task: Task) -> Future[Value]:
    try:
        return executor.submit(function, task)
    except Exception as error:  # each kind of executor has its own for having died
        future: Future[Value] = Future()
        future.set_exception(error)
        return future


def _cancel(futures: Iterable[Future[Value]]) -> None:
    for future in futures:
        future.cancel()


def _outcome(function: Callable[[Task], Value], task: Task) -> Value | Exception:
    try:
        return function(task)
    except Exception as error:
        return error
