"""Runs one task on many batches, in order: on this machine's threads, or on a Dask cluster."""

import collections
import contextlib
import logging
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from gpu_echo import __version__, backends
from gpu_echo.backends.numpy_backend import ONE_CORE, NumpyBackend, core_count, serial_blas
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.messages import option
from gpu_echo.production.options import Cluster

Task = Callable[[Any, backends.BackendChoice], Any]  # (batch, backend) -> result
Tag = TypeVar("Tag")
_PATIENCE_S = 60  # for a cluster that has no worker


@dataclass(frozen=True)
class Pool:
    """Batches in flight are bounded, so memory does not grow with their number."""

    submit: Callable[[Any], Any]
    result: Callable[[Any], Any]
    room: int

    def map(self, batches: Iterable[tuple[Tag, Any]]) -> Iterator[tuple[Tag, Any]]:
        """Each tag with the result for its batch. A batch of None is not run, and gives None."""
        flying: collections.deque[tuple[Tag, Any]] = collections.deque()

        def land() -> tuple[Tag, Any]:
            tag, future = flying.popleft()
            return tag, None if future is None else self.result(future)

        for tag, batch in batches:
            flying.append((tag, None if batch is None else self.submit(batch)))
            while len(flying) > self.room:
                yield land()
        while flying:
            yield land()


def open_pool(
    task: Task, backend: backends.BackendChoice, cluster: Cluster | None = None
) -> contextlib.AbstractContextManager[Pool]:
    if cluster and cluster.wanted:
        return _cluster(task, backend if isinstance(backend, str) else backend.name, cluster.workers, cluster.scheduler)
    return _threads(task, backend)


def planning_backend(backend: backends.BackendChoice, cluster: Cluster) -> tuple[Backend, str]:
    """The back end for the work done in this process, and what does the rest. A cluster's GPUs are its workers'."""
    runner = backends.choose("numpy" if cluster.wanted and backend in backends.NAMES else backend)
    return runner, f"a Dask cluster, back end {backend}" if cluster.wanted else runner.describe()


@contextlib.contextmanager
def _threads(task: Task, backend: backends.BackendChoice) -> Iterator[Pool]:
    runner, threads = backends.choose(backend), 1
    if isinstance(runner, NumpyBackend):  # whole batches in parallel, with no copying of their parts together
        runner, threads = ONE_CORE, core_count()
    elif runner.accelerated:  # reading, hashing and formatting go on while another batch has the device
        threads = core_count()
    executor = ThreadPoolExecutor(threads)
    with serial_blas():
        try:
            yield Pool(lambda batch: executor.submit(task, batch, runner), lambda future: future.result(), threads + 1)
        finally:
            executor.shutdown(cancel_futures=True)


def _own_version() -> str:
    return __version__


@contextlib.contextmanager
def _cluster(task: Task, backend: str, workers: int | None, scheduler: str | None) -> Iterator[Pool]:
    try:
        import distributed

        from gpu_echo.production.plugin import Installer, on_worker
    except ImportError as error:
        raise EchoError(
            "a cluster needs Dask. Install gpu-echo with the 'cluster' extra, or leave the option out."
        ) from error
    name, place = f"gpu-echo-{uuid.uuid4().hex}", option("scheduler", scheduler) if scheduler else option("workers")
    with contextlib.ExitStack() as stack:
        try:
            address = scheduler or stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                    silence_logs=logging.CRITICAL,
                )
            )
            client = stack.enter_context(distributed.Client(address, timeout=10, set_as_default=False))
            client.wait_for_workers(workers or 1, timeout=_PATIENCE_S)
            if other := set(client.run(_own_version).values()) - {__version__}:
                raise ValueError(f"a worker has gpu-echo {other.pop()}, and this is {__version__}")
            # The scheduler keeps the plugin, and gives it to each worker once, also to one that joins or restarts.
            client.register_plugin(Installer(name, task), name=name)
        except (OSError, ValueError, ImportError) as error:
            raise EchoError(
                f"{place}: the cluster cannot be used ({error}). Check the address, and that a worker is running "
                "with this version of gpu-echo."
            ) from error

        def result(future: Any) -> Any:
            try:
                while True:
                    with contextlib.suppress(TimeoutError):
                        return future.result(timeout=_PATIENCE_S)
                    client.wait_for_workers(1, timeout=_PATIENCE_S)
            except (OSError, distributed.KilledWorker, distributed.CancelledError) as error:
                raise EchoError(
                    f"{place}: the cluster failed ({error}). Restart it, and run the command again."
                ) from error

        room = 2 * len(client.nthreads())
        try:
            yield Pool(lambda batch: client.submit(on_worker, name, backend, batch, pure=False), result, room)
        finally:
            with contextlib.suppress(Exception):  # the cluster may be gone, and that has been reported
                client.unregister_worker_plugin(name)
