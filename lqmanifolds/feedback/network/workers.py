"""Panels of probes on an executor. A worker is sent the network once, and keeps it.

An executor cannot address its workers. So a job first goes without the network, and one that
finds its worker without it goes again.
"""

import threading
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._types import Array
from ..._warnings import warn
from ...linalg.network.adi import Step
from ...linalg.threads import one_thread
from .network import Network
from .sweep import Sweep

_AHEAD = 16  # jobs that are out at once; their results wait in memory to be added in order

_held = threading.local()  # a worker's last sweep, and the token of its network


class _Job(NamedTuple):
    """The `method` of a sweep. `sent` counts the networks sent before, which Dask must see too."""

    token: str
    shift: float
    entries: Array
    steps: Sequence[Step]
    method: str
    probes: Any
    sent: int = 0
    network: Network | None = None


@dataclass
class Workers:
    """Runs sweeps: on the `executor` while it lives, or else here."""

    executor: Executor | None = None
    _network: Network | None = None
    _token: str = ""
    _sent: int = 0

    def map(
        self, sweep: Sweep, method: str, panels: Sequence[Any], steps: Sequence[Step]
    ) -> Iterator[Any]:
        """``sweep.method(panel, steps)`` for each panel, in order."""
        done, network = 0, sweep.network
        if self.executor is not None and len(panels) > 1:
            if network.unshifted is not self._network:
                self._network, self._token = network.unshifted, uuid.uuid4().hex
            shared = self._token, network.plant.shift, sweep.entries, steps, method
            try:
                for result in self._spread(self.executor, [_Job(*shared, x) for x in panels]):
                    done += 1
                    yield result
            except Exception as error:  # each kind of executor has its own for having died
                self.executor, cause = None, f"{type(error).__name__}: {error}"
                warn(
                    f"The executor failed, so the probes go on in this process. {cause}",
                    UserWarning,
                )
        for panel in panels[done:]:
            yield getattr(sweep, method)(panel, steps)

    def _spread(self, executor: Executor, jobs: list[_Job]) -> Iterator[Any]:
        out: dict[Future[Any], tuple[int, int]] = {}
        results: dict[int, Any] = {}

        def submit(index: int, network: Network | None = None) -> None:
            self._sent += network is not None
            job = jobs[index]._replace(sent=self._sent, network=network)
            out[executor.submit(_run, job)] = index, self._sent

        try:
            for index in range(min(_AHEAD, len(jobs))):
                submit(index)
            for wanted in range(len(jobs)):
                while wanted not in results:
                    for future in wait(out, return_when=FIRST_COMPLETED).done:
                        index, sent = out.pop(future)
                        if (result := future.result()) is not None:
                            results[index] = result
                        else:  # a network that was sent since may have reached that worker
                            submit(index, self._network if sent == self._sent else None)
                if wanted + _AHEAD < len(jobs):
                    submit(wanted + _AHEAD)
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
    network = _held.sweep.network
    if network.plant.shift != job.shift or not np.array_equal(_held.sweep.entries, job.entries):
        _held.sweep = Sweep(network.unshifted.shifted(job.shift), job.entries)
    with one_thread(), np.errstate(all="ignore"):
        return getattr(_held.sweep, job.method)(job.probes, job.steps)
