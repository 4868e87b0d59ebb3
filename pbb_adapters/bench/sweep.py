"""Running many jobs: here, in processes or on any executor, saving each result as it comes."""

from __future__ import annotations

import contextlib
import json
import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ProcessPoolExecutor,
    as_completed,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

from tqdm import tqdm

from ..scipy.workers import end_with_parent
from ..tooling.text_output import to_json
from .job import Job, Record
from .runs.measure import THREAD_VARIABLES, failure, run_job
from .store import append_result, is_complete, load_results, set_aside

Records = Generator[Record, None, None]

_MOST_PER_CORE = 4


def sweep(
    jobs: Sequence[Job],
    path: Path | None,
    processes: int | None,
    executor: Executor | None,
    fresh: bool = False,
) -> tuple[list[Record], list[Record]]:
    """Return a record for each job, in order, and those of them that were already in `path`.

    A saved run that ended in an exception, lacks a field, or has options that cannot be told from
    others, is tried again.
    """
    if processes is not None and executor is not None:
        raise ValueError("give jobs or an executor, not both")
    if processes is not None and processes < 1:
        raise ValueError(f"jobs must be at least 1, not {processes}")
    saved: dict[str, Record] = {}
    if path is not None:
        path.parent.mkdir(parents=True, exist_ok=True)
        if fresh:
            set_aside(path)
        path.touch()
        saved = {record["key"]: record for record in load_results(path) if is_complete(record)}
    by_key = {job.identity()["key"]: job for job in jobs}
    done = {
        key: {**saved[key], **job.identity()}
        for key, job in by_key.items()
        if key in saved and job.solver.identifiable
    }
    todo, reused = [job for key, job in by_key.items() if key not in done], list(done.values())

    if executor is not None:
        records = _on_executor(todo, executor)
    elif processes is not None:
        records = _in_processes(todo, processes)
    else:
        records = (run_job(job) for job in todo)
    bar = tqdm(
        total=len(by_key), initial=len(reused), unit="run", disable=None, leave=False, delay=1
    )
    with contextlib.closing(records), bar:
        for record in records:
            if path is not None:
                append_result(path, record)
            done[record["key"]] = json.loads(to_json(record))  # exactly as it would be loaded
            bar.update()
    return [done[key] for key in by_key], reused


def _outcome(future: Future[Record], job: Job) -> Record:
    try:
        return future.result()
    except Exception as error:
        return failure(job, error)


def _on_executor(jobs: Sequence[Job], executor: Executor) -> Records:
    futures = {executor.submit(run_job, job): job for job in jobs}
    try:
        for future in as_completed(futures):
            yield _outcome(future, futures[future])
    finally:
        for future in futures:
            future.cancel()


def _in_processes(jobs: Sequence[Job], count: int) -> Records:
    """Run on workers with one BLAS thread. Each is a pool of its own, so a crash costs one job."""
    waiting = deque(jobs)
    running: dict[Future[Record], tuple[Job, Executor]] = {}
    idle = [
        _new_worker() for _ in range(min(count, len(jobs), _MOST_PER_CORE * (os.cpu_count() or 1)))
    ]
    try:
        while waiting or running:
            while waiting and idle:
                job, worker = waiting.popleft(), idle.pop()
                with _one_blas_thread():  # a worker starts on its first job
                    running[worker.submit(run_job, job)] = job, worker
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                job, worker = running.pop(future)
                crashed = isinstance(future.exception(), BrokenProcessPool)
                idle.append(_new_worker() if crashed else worker)
                yield _outcome(future, job)
    finally:
        for worker in idle:
            worker.shutdown()
        for _, worker in running.values():
            worker.shutdown(wait=False)


def _new_worker() -> Executor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _die_with_parent)


def _die_with_parent() -> None:
    """End this worker quietly on Ctrl-C, and when the sweep's process is killed."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    end_with_parent()


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    before = {name: os.environ.get(name) for name in THREAD_VARIABLES}
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
