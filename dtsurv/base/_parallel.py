"""The one parallel loop, on joblib."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any, TypeVar

import cloudpickle
import numpy as np

_Result = TypeVar("_Result")
_SECONDS_BEFORE_BAR = 3.0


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
    import joblib
    from tqdm import tqdm

    # Tasks are sized already, and joblib's own batches would hold many results at once.
    parallel = joblib.Parallel(n_jobs, prefer=prefer, return_as="generator", batch_size=1)
    bar = tqdm(
        total=sum(map(len, tasks)),
        unit=f" {unit}",
        disable=progress is not None and not progress,
        delay=0 if progress else _SECONDS_BEFORE_BAR,
        leave=bool(progress),
    )
    shared = _share(work)
    with bar, closing(parallel(joblib.delayed(_call)(shared, task) for task in tasks)) as results:
        for number, result in enumerate(results):
            bar.update(len(tasks[number]))
            yield result


def _share(work: Any) -> Any:
    """`work` itself or, on a Dask cluster, a future that each worker fetches once."""
    from joblib.parallel import get_active_backend

    client = getattr(get_active_backend()[0], "client", None)
    if client is None:
        return work
    # As the result of a task, not scattered: the scheduler can then remake it if a worker dies.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return client.submit(cloudpickle.loads, cloudpickle.dumps(work), pure=False)


def _call(work: Callable[[range], _Result], task: range) -> _Result:
    return work(task)
