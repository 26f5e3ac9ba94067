"""Runs blocks on an executor.

They merge in order, so the bits are those of a local run. A task's size follows the clock, but
cannot change a result.
"""

import math
import pickle
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from typing import Any, TypeVar

from .. import _core
from . import worker
from .recipes import Course, Recipe, Watch
from .tally import Ledger, Tally

_TASK_SECONDS = 0.25
_FIRST_TASK, _LARGEST_TASK = 4, 4096
_TASKS_PER_WORKER = 3
_POLL_SECONDS = 0.02

T = TypeVar("T")


class Cluster:
    def __init__(
        self,
        pool: futures.Executor,
        count_workers: Callable[[], int],
        threads: int,
        seconds_left: Callable[[], float],
    ) -> None:
        self.pool, self.threads, self.seconds_left = pool, threads, seconds_left
        self.workers = max(count_workers(), 1)
        self.count_workers = count_workers

    def start(self, recipe: Recipe, key: bytes, ledger: Ledger) -> Course:
        return _RemoteCourse(self, recipe, key, ledger)

    def map(self, job: Callable[..., T], tasks: Iterable[tuple[Any, ...]], watch: Watch) -> list[T]:
        return list(_Dispatch(self, job).results(iter(tasks), lambda: watch(0)))


class _Dispatch:
    """Sends one job to the workers about once each, and then only arguments."""

    def __init__(self, cluster: Cluster, job: Callable[..., Any]) -> None:
        self._cluster, self._token, self._sent = cluster, uuid.uuid4().hex, 0
        self._job = job if isinstance(cluster.pool, futures.ThreadPoolExecutor) else _pickled(job)

    def results(
        self, tasks: Iterator[tuple[Any, ...]], poll: Callable[[], None]
    ) -> Generator[Any, None, None]:
        """In the order of the tasks, with a bounded number of them in flight."""
        flying: deque[tuple[futures.Future[Any], tuple[Any, ...]]] = deque()
        try:
            while True:
                while len(flying) < _TASKS_PER_WORKER * self._cluster.workers and (
                    task := next(tasks, None)
                ):
                    flying.append(
                        (self._submit(task, with_job=self._sent < self._cluster.workers), task)
                    )
                if not flying:
                    return
                waiting = [future for future, _ in flying if not future.done()]
                if not flying[0][0].done():
                    futures.wait(waiting, _POLL_SECONDS, futures.FIRST_COMPLETED)
                for place, (future, task) in enumerate(list(flying)):
                    if _lacks_the_job(future):
                        flying[place] = self._submit(task, with_job=True), task
                while flying and flying[0][0].done() and not _lacks_the_job(flying[0][0]):
                    yield flying.popleft()[0].result()
                poll()
        finally:
            for future, _ in flying:
                future.cancel()

    def _submit(self, task: tuple[Any, ...], *, with_job: bool) -> futures.Future[Any]:
        self._sent += 1
        job = self._job if with_job else None
        return self._cluster.pool.submit(worker.perform, _core.__version__, self._token, job, task)


def _lacks_the_job(future: futures.Future[Any]) -> bool:
    answered = future.done() and not future.cancelled() and future.exception() is None
    return answered and isinstance(future.result(), str) and future.result() == worker.MISSING


def _pickled(job: object) -> bytes:
    try:
        # It comes with Dask, and also takes lambdas and the functions of a notebook.
        import cloudpickle as pickler
    except ImportError:
        pickler = pickle
    try:
        return bytes(pickler.dumps(job))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"the problem cannot be sent to the executor: {error}. Define its function at the top "
            "of a module, or install the extra rareevent_rs[dask]"
        ) from None


class _RemoteCourse:
    def __init__(self, cluster: Cluster, recipe: Recipe, key: bytes, ledger: Ledger) -> None:
        self._cluster, self._size = cluster, ledger.block_size
        self._job = worker.Blocks(recipe, key, self._size, cluster.threads)
        self._dispatch = _Dispatch(cluster, self._job)
        self._merger = _core.Merger(self._size, ledger.whole, ledger.partial)
        self._blocks_per_task, self._notes = _FIRST_TASK, list[Any]()

    def advance(self, samples: int, watch: Watch) -> None:
        self._cluster.workers = max(self._cluster.count_workers(), 1)
        done = self.tallies()[0].samples
        results = self._dispatch.results(
            self._tasks(done // self._size, samples), lambda: watch(done)
        )
        try:
            for blocks, notes, seconds in results:
                self._merger.absorb(blocks)
                self._notes += notes
                done += len(blocks) * self._size
                pace = len(blocks) * _TASK_SECONDS / max(seconds, 1e-6)
                self._blocks_per_task = int(min(max(pace, self._cluster.threads), _LARGEST_TASK))
        except KeyboardInterrupt:
            self._job.abandoned = True
            raise
        finally:
            results.close()

    def _tasks(self, first: int, samples: int) -> Iterator[tuple[int, int, float]]:
        end = -(-samples // self._size)
        fair_share = math.ceil((end - first) / self._cluster.workers)
        while first < end:
            last = first + min(self._blocks_per_task, fair_share)
            yield first, min(last * self._size, samples), self._cluster.seconds_left()
            first = last

    def tallies(self) -> tuple[Tally, ...]:
        return tuple(map(Tally.from_core, self._merger.tallies()))

    def notes(self) -> list[Any]:
        return self._notes
