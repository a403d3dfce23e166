"""Run tasks on joblib's workers, so that a worker that dies costs only its own task."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from apcinv.errors import APCError

_ROUND = 256  # tasks at a time, for a back end that returns nothing until all are done


class Lost(NamedTuple):
    """Stands for the result of a task that failed even when it ran alone."""

    reason: str


def run_tasks(
    function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], n_jobs: int
) -> Iterator[tuple[int, Any]]:
    """Yield each task's position and result, in any order. `function` must catch its own errors."""
    waiting = dict(enumerate(tasks))  # finished tasks are deleted, to free their memory
    total = len(waiting)
    while waiting:
        sent: list[int] = []
        try:
            for position, result in _run(function, _record_sent(dict(waiting), sent), n_jobs):
                del waiting[position]
                yield position, result
        except Exception:
            if len(waiting) == total:
                _check_workers(function, n_jobs)
            # A death takes the whole pool with it. Only a run alone shows which task is at fault.
            for position in [each for each in sent if each in waiting] or list(waiting)[:1]:
                yield position, _alone(function, waiting.pop(position), n_jobs)


def _record_sent(tasks: dict[int, Any], sent: list[int]) -> Iterator[tuple[int, Any]]:
    for position in list(tasks):
        sent.append(position)
        yield position, tasks.pop(position)


def _run(
    function: Callable[..., Any], tasks: Iterable[tuple[int, Any]], n_jobs: int
) -> Iterator[tuple[int, Any]]:
    from joblib import Parallel, delayed
    from joblib.parallel import MultiprocessingBackend, get_active_backend

    calls = (delayed(_numbered)(function, *task) for task in tasks)
    backend = get_active_backend()[0]
    if isinstance(backend, MultiprocessingBackend):
        # Its pool waits for ever for a dead worker, and cannot send a lambda. Loky's does neither.
        yield from Parallel(n_jobs, backend="loky", return_as="generator_unordered")(calls)
    elif type(backend).__name__ == "DaskDistributedBackend":
        yield from _on_dask(backend, function, tasks)
    elif backend.supports_return_generator:
        yield from Parallel(n_jobs, return_as="generator_unordered")(calls)
    else:
        while some := list(islice(calls, _ROUND)):
            yield from Parallel(n_jobs)(some)


def _on_dask(
    backend: Any, function: Callable[..., Any], tasks: Iterable[tuple[int, Any]]
) -> Iterator[tuple[int, Any]]:
    """Ask the client itself, because joblib waits for ever for a task that Dask has given up."""
    from distributed import as_completed

    options, failure = {"pure": False} | backend.submit_kwargs, None
    futures = as_completed(loop=backend.client.loop)
    for task in tasks:
        futures.add(backend.client.submit(partial(_numbered, function, *task), **options))
    for future in futures:
        try:
            yield future.result()
        except Exception as error:
            failure = error
        future.release()
    if failure is not None:
        raise failure


def _numbered(function: Callable[..., Any], position: int, task: Any) -> tuple[int, Any]:
    return position, function(*task)


def _alone(function: Callable[..., Any], task: tuple[Any, ...], n_jobs: int) -> Any:
    try:
        [(_, result)] = _run(function, [(0, task)], n_jobs)
    except Exception as error:
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            return Lost(
                f"{type(error).__name__}: The worker died, from a crash or for lack of memory. "
                "Try these rows by themselves."
            )
        return Lost(f"{type(error).__name__}: {error}")
    return result


def _check_workers(function: Callable[..., Any], n_jobs: int) -> None:
    """If no task can run, say so once instead of starting new workers for each."""
    try:
        list(_run(callable, [(0, (function,))], n_jobs))
    except Exception as error:
        raise APCError(
            f"The workers cannot start, or cannot receive the function ({type(error).__name__}: "
            f"{error}). Use one worker, or a function that holds no open file or connection."
        ) from error
