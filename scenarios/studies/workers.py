"""Run a sweep's points in this process, on this machine's cores or on an executor."""

from __future__ import annotations

import importlib
import pickle
import queue
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from functools import lru_cache
from typing import Any

from blocks import SimulationError
from scenarios.studies.points import Finished, Job, failure

Points = Sequence[Mapping[str, Any]]
#: Takes a point's index and what came of it.
Keep = Callable[[int, Finished], None]

#: Seconds that it takes to start the workers, roughly.
_START = 1.0
#: The points that wait at an executor of unknown size.
_WAITING = 2000
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def run_points(
    job: Job, points: Points, todo: deque[int], keep: Keep, workers: int | None, executor: Executor | None
) -> None:
    """Run the points whose indices are in `todo`, handing each to `keep` as soon as it ends."""
    if executor is not None:
        try:
            _distribute(executor, _Parcels(job, points), todo, keep, _WAITING)
        except BrokenExecutor as error:
            raise SimulationError(
                f"the executor broke down: {error} A checkpoint keeps what is done."
            ) from error
        return
    if workers is None or workers == 1:
        workers = _run_here(job, points, todo, keep, may_stop=workers is None)
    if todo:
        _run_on_cores(_Parcels(job, points), todo, keep, min(workers, len(todo)))


def _run_here(job: Job, points: Points, todo: deque[int], keep: Keep, may_stop: bool) -> int:
    """Run points until the rest would end sooner on all the cores, and return how many those are."""
    from threadpoolctl import threadpool_limits

    importlib.import_module("scipy.linalg")  # Only a BLAS that is loaded can be limited.
    times, cores = list[float](), 0
    with threadpool_limits(1):  # As in a worker: sums are rounded differently on several threads.
        while todo:
            began, index = time.monotonic(), todo.popleft()
            keep(index, job(points[index]))
            times.append(time.monotonic() - began)
            # The first point also paid for imports and any compilation, as each worker's will.
            usual = sum(times[1:]) / (len(times) - 1) if len(times) > 1 else times[0] - 3 * _START
            if may_stop and len(todo) > 1 and usual * len(todo) > _START:
                cores = cores or _cores(job, points)
                if usual * len(todo) * (1 - 1 / min(cores, len(todo))) > _START + max(times[0] - usual, 0):
                    break
    return cores


def _cores(job: Job, points: Points) -> int:
    """Return the number of cores that the sweep can use, which is one if it cannot be sent to a worker."""
    import multiprocessing

    import loky

    try:
        _pack((job, points))
    except SimulationError:
        return 1
    return 1 if multiprocessing.current_process().daemon else loky.cpu_count()


def _run_on_cores(parcels: _Parcels, todo: deque[int], keep: Keep, workers: int) -> None:
    """Use fresh processes. If one dies, find the point that kills it, and record that point as failed."""
    while todo:
        try:
            _pooled(parcels, todo, keep, workers, 2 * workers)
        except BrokenExecutor:
            suspects = deque(todo.popleft() for _ in range(min(2 * workers, len(todo))))
            while suspects:
                try:
                    _pooled(parcels, suspects, keep, 1, 1)
                except BrokenExecutor:
                    cause = SimulationError("the worker process died. It may have run out of memory.")
                    keep(suspects.popleft(), Finished(failure(cause)))


def _pooled(parcels: _Parcels, todo: deque[int], keep: Keep, workers: int, waiting: int) -> None:
    import loky

    pool = loky.ProcessPoolExecutor(workers, initializer=_follow_parent, env=_ONE_THREAD)
    try:
        try:
            pool.submit(int).result()
        except BrokenExecutor as error:
            raise SimulationError(f"worker processes cannot start here: {error} Use workers=1.") from error
        _distribute(pool, parcels, todo, keep, waiting, cancel=False)
    finally:
        pool.shutdown(kill_workers=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the sweep's own process, and end when that process does, however it is killed."""
    import os
    import signal
    import threading

    import psutil

    def watch(parent: psutil.Process) -> None:
        while parent.is_running() and os.getppid() == parent.pid:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, args=(psutil.Process(os.getppid()),), daemon=True).start()


def _distribute(
    executor: Executor, parcels: _Parcels, todo: deque[int], keep: Keep, waiting: int, cancel: bool = True
) -> None:
    """Keep `waiting` points at the executor. After an error, the unfinished ones head `todo` again."""
    ended: queue.SimpleQueue[Future[bytes]] = queue.SimpleQueue()
    running: dict[Future[bytes], int] = {}
    try:
        while todo or running:
            if todo and len(running) < waiting and ended.empty():
                future = executor.submit(_work, *parcels.of(todo[0]))
                running[future] = todo.popleft()
                future.add_done_callback(ended.put)
                continue
            try:
                future = ended.get(timeout=0.5)  # Without a timeout, Windows would not see Ctrl-C.
            except queue.Empty:
                continue
            keep(running[future], _outcome(future))
            del running[future]
    finally:
        todo.extendleft(reversed(running.values()))
        for future in running if cancel else ():
            future.cancel()


def _outcome(future: Future[bytes]) -> Finished:
    try:
        return pickle.loads(future.result())
    except (BrokenExecutor, SimulationError):
        raise
    except Exception as error:  # The executor's own, such as Dask's for a point that kills its workers.
        return Finished(failure(error))


class _Parcels:
    """A job and its points as bytes, which any executor can send, lambdas and all."""

    def __init__(self, job: Job, points: Points) -> None:
        self._job, self._points = _pack(job), points

    def of(self, index: int) -> tuple[bytes, bytes]:
        """Return the arguments of `_work`."""
        return self._job, _pack(self._points[index])


def _pack(value: Any) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise SimulationError(
            f"build, or a value that it uses, cannot be sent to a worker: {error}. "
            "Make that value inside build, or use workers=1."
        ) from error


@lru_cache(maxsize=1)
def _unpacked(job: bytes) -> Job:
    return pickle.loads(job)


def _work(job: bytes, point: bytes) -> bytes:
    try:
        run, values = _unpacked(job), pickle.loads(point)
    except Exception as error:
        raise SimulationError(
            f"a worker cannot load build: {error}. Install the same modules on the workers, or use workers=1."
        ) from None
    return pickle.dumps(run(values))
