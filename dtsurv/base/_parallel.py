"""The one parallel loop, on joblib."""

from __future__ import annotations

import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from typing import Any, ClassVar, TypeVar

import cloudpickle
import numpy as np

_Result = TypeVar("_Result")
_SECONDS_BEFORE_BAR = 3.0
_TASKS_PER_WORKER_AND_ROUND = 4
_ALLOW_LARGE_TASKS = {"distributed.admin.large-graph-warning-threshold": "1 PB"}
_DASK_CONFIG_LOCK = threading.Lock()  # two threads could restore each other's setting


def blocks(total: int, size: int) -> list[range]:
    """Cut ``range(total)`` into runs of `size`."""
    return [range(start, min(start + size, total)) for start in range(0, total, size)]


def take_entropy(rng: Any) -> list[int]:
    """Draw, from the user's seed or generator, the root of a family of random streams."""
    return np.random.default_rng(rng).integers(2**63, size=2).tolist()


def seeded(entropy: list[int], number: int) -> np.random.Generator:
    """One stream of that family."""
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=[number]))


def run_blocks(
    work: Callable[[range], _Result],
    tasks: Sequence[range],
    *,
    n_jobs: int | None,
    progress: bool | None,
    unit: str,
    prefer: str = "threads",
) -> Iterator[_Result]:
    """Yield ``work(task)`` for each task, in order, as the results arrive.

    The kernels release the GIL, so the default backend is threads, which share the data. Keep
    tasks short: Ctrl-C takes effect between them.

    Parameters
    ----------
    work : callable
        Holds the data; it must pickle for backends with worker processes.
    tasks : sequence of range
    n_jobs : int or None
        As in joblib; None follows ``joblib.parallel_config`` and is otherwise 1.
    progress : bool or None
        Whether to show a bar; None shows one once the run has taken a few seconds.
    unit : str
        What the bar counts.
    prefer : {"threads", "processes"}
        The backend, unless ``joblib.parallel_config`` names one.
    """
    from tqdm import tqdm

    bar = tqdm(
        total=sum(map(len, tasks)),
        unit=f" {unit}",
        disable=progress is not None and not progress,
        delay=0 if progress else _SECONDS_BEFORE_BAR,
        leave=bool(progress),
    )
    with bar, closing(_results(work, tasks, n_jobs, prefer)) as results:
        for number, result in enumerate(results):
            bar.update(len(tasks[number]))
            yield result


def _results(
    work: Callable[[range], _Result], tasks: Sequence[range], n_jobs: int | None, prefer: str
) -> Generator[_Result, None, None]:
    """Run the tasks in the way that the active backend allows."""
    import joblib
    from joblib.parallel import get_active_backend

    # Processes are joblib's default. Asking for them would clash with require="sharedmem".
    hint = {"prefer": "threads"} if prefer == "threads" else {}
    backend, _ = get_active_backend(**hint)
    if n_jobs is None:
        # Asked with no hints, since joblib forgets the configured number when it picks threads.
        _, configured = get_active_backend(prefer=None, require=None)
        n_jobs = backend.default_n_jobs if configured is None else configured
    n_workers = backend.effective_n_jobs(int(n_jobs))
    # Tasks are sized already, and joblib's own batches would hold many results at once.
    options = {"n_jobs": n_jobs, "batch_size": 1, **hint}
    call = joblib.delayed(_call)

    if n_workers == 1:  # joblib too would stay in this process, even beside a Dask cluster
        yield from map(work, tasks)
    elif backend.supports_return_generator:
        shared = _share(work, backend)
        parallel = joblib.Parallel(return_as="generator", **options)
        yield from parallel(call(shared, task) for task in tasks)
    else:
        # Such a backend returns all results at once. Rounds bound the memory and move the bar.
        shared = _PickledWork(work)
        with joblib.Parallel(**options) as parallel:
            for numbers in blocks(len(tasks), _TASKS_PER_WORKER_AND_ROUND * n_workers):
                yield from parallel(call(shared, tasks[number]) for number in numbers)


def _share(work: Any, backend: Any) -> Any:
    """`work` itself or, on a Dask cluster, a future that each worker fetches once."""
    client = getattr(backend, "client", None)
    if client is None:
        return work
    import dask

    # As the result of a task, not scattered: the scheduler can then remake it if a worker dies.
    content = cloudpickle.dumps(work)
    with _DASK_CONFIG_LOCK, dask.config.set(_ALLOW_LARGE_TASKS):
        return client.submit(cloudpickle.loads, content, pure=False)


def _call(work: Any, task: range) -> Any:
    # Still a future if the cluster has just shrunk to one thread, and joblib runs the task here.
    work = work if callable(work) else work.result()
    try:
        return work(task)
    except Exception as error:
        # Once Dask is imported, an error is pickled with those that led to it. patsy's refuse,
        # and the user would be told of that in place of the error.
        try:
            cloudpickle.dumps(error)
        except Exception:
            error.__cause__ = error.__context__ = None
        raise


class _PickledWork:
    """Work for the multiprocessing backend, whose plain pickle refuses lambdas and closures."""

    _last_opened: ClassVar[tuple[uuid.UUID | None, Any]] = (None, None)

    def __init__(self, work: Callable[[range], Any]) -> None:
        self._token = uuid.uuid4()
        # As an array, which joblib maps into the workers' memory if it is large.
        self._content = np.frombuffer(cloudpickle.dumps(work), np.uint8)

    def __call__(self, task: range) -> Any:
        token, work = _PickledWork._last_opened
        if token != self._token:  # once a worker, since the data may be large
            work = cloudpickle.loads(self._content.data)
            _PickledWork._last_opened = self._token, work
        return work(task)
