"""Descriptions of the parameters and attributes that many public names share.

In a section "Parameters" or "Attributes", a line of bare names is replaced by their entries here.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterable
from typing import Any, TypeVar

from .._input.sample._options import ABOUT, read_entries

_Documented = TypeVar("_Documented")
_UNDERLINE = re.compile(r"-{3,}")

GLOSSARY = ABOUT | read_entries("""
formula : str
    The time and the terms, as in ``"x ~ 1"`` or ``"x ~ z"``.
data : DataFrame or dict
    From pandas, Polars or PyArrow. It is never changed.
eval_env : int, optional
    How many frames above the caller to look for names that are not columns.
endog : array_like
    The times x: numbers or timedeltas.
on_failure : {"raise", "largest_component"}
    If the estimate does not exist or is not unique because the windows split the sample: raise,
    or fit the largest connected group of rows.
cov_type : {"influence", "bootstrap"}
    The source of standard errors. Both allow for the error in G; the bootstrap refits it in
    every resample.
interval : {"wald", "percentile", "bc"}
    The kind of confidence interval. Percentiles need the bootstrap; the bias-corrected ones
    cover better in small samples.
resample : {"simple", "weighted"}, optional
    Draw rows with replacement, the default; or give rows exponential weights, which keeps every
    row in every resample.
n_boot : int, optional
    The number of resamples, 500 by default.
rng : int or numpy.random.Generator, optional
    The seed. It gives the same answer whatever `n_jobs` is.
n_jobs : int, optional
    The number of workers, as in joblib.
progress : bool, optional
    Whether to show a progress bar; by default only on long runs.
sampling_prob : callable, array_like or DoubleTruncSemiparametricResults, optional
    G, in place of the NPMLE's. A function of time or a value for each row is taken as known.
    From semiparametric results, the family is fitted to this model's rows, and the standard
    errors allow for that.
""")
ATTRIBUTES = read_entries("""
nobs : int
    The number of rows used, each counted by its frequency weight.
n_dropped : int
    The number of rows left out; the summary says why.
n_boot : int
    The number of resamples drawn.
n_discarded : int
    How many of the resamples had no estimate.
converged : bool
    Always true: a fit that does not converge raises.
n_iter : int
    The number of iterations.
cov_type : str
    The source of the standard errors, as passed to ``fit``.
prob_observed : float
    The probability of being sampled, among those whose window can hold some time.
effective_nobs : float
    Kish's effective sample size of the weights 1/G. It reflects uneven weights only, not the
    error in estimating them.
existence : Existence or None
    The report on the model's rows, if G is the NPMLE.
""")


def complete(docstring: str | None, options: Iterable[str] = ()) -> str | None:
    """Spell out the bare names, and add those of the shared `options` that are not described."""
    if docstring is None:  # as under python -OO
        return None
    lines = [*inspect.cleandoc(docstring).splitlines(), ""]
    section, described, done = "", set[str](), []
    for line, following in zip(lines, [*lines[1:], ""], strict=True):
        glossary = {"Parameters": GLOSSARY, "Attributes": ATTRIBUTES}.get(section)
        if _UNDERLINE.fullmatch(following):
            section = line
        elif glossary and not line:
            if section == "Parameters":
                done += [ABOUT[name] for name in options if name in ABOUT.keys() - described]
            section = ""
        elif glossary and not line.startswith(" "):
            names = line.partition(" : ")[0].split(", ")
            described.update(names)
            is_bare = " : " not in line and not following.startswith(" ")
            if is_bare and glossary.keys() >= set(names):
                done += [glossary[name] for name in names]
                continue
        done.append(line)
    return "\n".join(done)


def documented(item: _Documented) -> _Documented:
    """Complete the docstring of a function."""
    target: Any = item
    target.__doc__ = complete(target.__doc__)
    return item
