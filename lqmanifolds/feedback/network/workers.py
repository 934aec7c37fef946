"""Panels of probes on an executor. A worker is sent the network once, and keeps it.

An executor cannot address its workers. So a job first goes without the network, and one that
finds its worker without it goes again.
"""

import threading
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from ...linalg.network.adi import Step
from ...linalg.threads import one_thread
from .network import Network
from .sweep import Sweep

_AHEAD = 16  # jobs that are out at once; their results wait in memory to be added in order

_held = threading.local()  # a worker's last sweep, and the token of its network


class _Job(NamedTuple):
    """The `method` of a sweep. `sent` counts the networks sent before, which Dask must see too."""

    token: str
    method: str
    entries: Array
    probes: Any
    steps: Sequence[Step]
    sent: int = 0
    network: Network | None = None


@dataclass
class Workers:
    """Runs sweeps: on the `executor`, or else here."""

    executor: Executor | None = None
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    sent: int = 0

    def map(
        self, sweep: Sweep, method: str, panels: Sequence[Any], steps: Sequence[Step]
    ) -> Iterator[Any]:
        """``sweep.method(panel, steps)`` for each panel, in order."""
        if self.executor is None or len(panels) == 1:
            return (getattr(sweep, method)(panel, steps) for panel in panels)
        jobs = [_Job(self.token, method, sweep.entries, panel, steps) for panel in panels]
        return self._spread(self.executor, sweep.network, jobs)

    def _spread(self, executor: Executor, network: Network, jobs: list[_Job]) -> Iterator[Any]:
        out: dict[Future[Any], tuple[int, int]] = {}
        results: dict[int, Any] = {}

        def submit(index: int, with_network: bool) -> None:
            self.sent += with_network
            job = jobs[index]._replace(sent=self.sent, network=network if with_network else None)
            out[executor.submit(_run, job)] = index, self.sent

        try:
            for index in range(min(_AHEAD, len(jobs))):
                submit(index, False)
            for wanted in range(len(jobs)):
                while wanted not in results:
                    for future in wait(out, return_when=FIRST_COMPLETED).done:
                        index, sent = out.pop(future)
                        if (result := future.result()) is None:
                            submit(index, sent == self.sent)  # or else the network is on its way
                        else:
                            results[index] = result
                if wanted + _AHEAD < len(jobs):
                    submit(wanted + _AHEAD, False)
                yield results.pop(wanted)
        finally:
            for future in out:
                future.cancel()


def _run(job: _Job) -> Any:
    """None if the network is missing."""
    if getattr(_held, "token", None) != job.token:
        if job.network is None:
            return None
        _held.token, _held.sweep = job.token, Sweep(job.network, job.entries)
    if not np.array_equal(_held.sweep.entries, job.entries):
        _held.sweep = Sweep(_held.sweep.network, job.entries)
    with one_thread(), np.errstate(all="ignore"):
        return getattr(_held.sweep, job.method)(job.probes, job.steps)
