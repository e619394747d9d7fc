"""Repeat a random trial on the shared parallel loop."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._errors import ExistenceError, check_whole
from ..base._docstrings import documented
from ..base._parallel import blocks, run_blocks, seeded, take_entropy
from ._portable import PortableFunction


@documented
def monte_carlo(
    trial: Callable[[np.random.Generator], Any],
    n_trials: int,
    *,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    catch: tuple[type[Exception], ...] = (ExistenceError,),
) -> pd.DataFrame:
    """Run `trial` many times, each with its own random stream.

    Parameters
    ----------
    trial : callable
        Takes a ``numpy.random.Generator`` and returns a dict, a Series or a number.
    n_trials : int
    rng : int or numpy.random.Generator, optional
        The seed. Trial k gets the same stream whatever `n_jobs` and `n_trials` are.
    n_jobs : int, optional
        The number of worker processes, as in joblib. They are sent `trial` with the global
        variables that its code, formulas and expressions name.
    progress
    catch : tuple of exception types
        A trial that raises one of these is recorded as failed. Any other error stops the run.

    Returns
    -------
    DataFrame
        One row a trial, with the values returned (a lone number as ``value``). The column
        ``error`` names what a failed trial raised; its values are then missing.

    Raises
    ------
    NameError
        If a worker lacks a global variable that cannot be pickled, or whose name is put into a
        formula only as the trial runs.

    Examples
    --------
    >>> import dtsurv
    >>> windows = dtsurv.simulation.design("interval", rho=1, width=0.5)
    >>> def groups(rng):
    ...     return {"groups": dtsurv.check_existence(**windows.sample(20, rng)).n_components}
    >>> dtsurv.simulation.monte_carlo(groups, 50, rng=0).shape
    (50, 2)
    """
    n_trials = check_whole("n_trials", n_trials, 1)
    parts = run_blocks(
        partial(_run_trials, PortableFunction(trial), take_entropy(rng), catch),
        blocks(n_trials, int(np.clip(n_trials // 100, 1, 50))),
        n_jobs=n_jobs,
        progress=progress,
        unit="trials",
        prefer="processes",  # a trial is mostly Python, which threads cannot run side by side
    )
    outcomes = [outcome for part in parts for outcome in part]
    frame = pd.DataFrame([values for values, _ in outcomes], pd.RangeIndex(n_trials, name="trial"))
    if "error" in frame:
        raise ValueError("a trial's values cannot be called 'error', which marks failed trials")
    return frame.assign(error=[error for _, error in outcomes])


def _run_trials(
    trial: PortableFunction, entropy: list[int], catch: tuple[type[Exception], ...], numbers: range
) -> list[tuple[dict[str, Any], str | None]]:
    """For each trial its values, and the name of any error that was caught."""

    def run(number: int) -> tuple[dict[str, Any], str | None]:
        try:
            values = trial.function(seeded(entropy, number))
        except BaseException as error:
            trial.raise_if_left_behind(error)  # no failure of the trial, so never recorded
            if not isinstance(error, catch):
                raise
            return {}, type(error).__name__
        return dict(values) if isinstance(values, Mapping | pd.Series) else {"value": values}, None

    return [run(number) for number in numbers]
