"""Test that a single limit is uniform, or follows another given distribution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from ..._engine.common import Floats
from ..._engine.ranks import distinct_rows
from ..._errors import DataError, check_choice, number, refuse_unused
from ..._findings import Finding
from ..._input.sample._closed import refuse_left_open
from ..._input.sample._options import CensoredOptions
from ..._input.sample._reading import read_input
from ..._input.sample._status import check_origin, truncated_side
from ..._input.table._columns import in_unit
from ...base._axes import new_axes
from ...base._model import Model
from ...base._resampling import Resampling
from ...graphics._curves import draw_steps, label_axes
from .._results import NULL_STYLE, HypothesisResults, Outcome
from ._uniform_statistics import Unavailable, UniformTests, entry_weights

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TESTS = {
    "KS": "Kolmogorov-Smirnov",
    "WSR": "Wilcoxon signed-rank",
    "PLR": "paired log-rank",
    "PW": "paired Prentice-Wilcoxon",
    "CLR": "conditional likelihood ratio",
    "CH2a": "chi-square with Greenwood's covariance",
    "CH2b": "chi-square with a simulated covariance",
    "CH2c": "chi-square with the null's covariance",
}
_FOR_CENSORED = ("PLR", "PW", "CH2b")
_ONE_SIDED = ("KS", "WSR", "PLR", "PW")
_DIRECTIONS = {"two-sided": 0, "increasing": 1, "decreasing": -1}


class UniformTruncationTest(Model, kind="uniform_truncation"):
    r"""Test that entry times are uniform, as they are under steady incidence.

    Under the null, a row's entry u is equally likely to be anywhere before its time x:

    .. math:: u / x \mid x \sim \operatorname{Uniform}(0, 1).

    ``KS`` tests just that. ``WSR``, ``PLR`` and ``PW`` compare entry with the time from entry to
    exit; ``CLR`` is a likelihood ratio within the beta family; and the ``CH2`` tests compare the
    estimated distribution with the null in a few cells. All assume that the time is independent of
    entry, and all but ``CH2`` that the uniform distribution reaches as far as the times do.

    ``CH2a`` rejects a true null too often, since its covariance is estimated along with the
    distribution. ``CH2c``, which is not in the paper and runs only if named, takes the covariance
    from the null. It has the right type I error rate and, unlike ``CH2b``, resamples nothing, but
    takes no censored times.

    Parameters
    ----------
    endog
    u, v : array_like
        One of them, whose distribution is tested: the entry time, or the latest time that could be
        observed.
    closed : {"both"}, optional
        "right" is refused: entry is continuous here, and a row is a subject's whole follow-up.
    rounding : {"none"}, optional
        "dates" and "floor" are refused, for the same reason.
    resolution : None
        It goes with those two.
    origin : float, optional
        Where the distribution of u starts: zero by default, unless there is a `null`. For v, where
        it ends.
    null : SciPy distribution or callable, optional
        A fully specified distribution for the limit, or its CDF, in place of the uniform. Times
        must not be censored. To test a distribution for a right-truncated x, pass v as the time and
        x as `u`.

    See Also
    --------
    LengthBiasedNPMLE : The estimate that assumes uniform entry.
    ProductLimit : The estimate that does not.

    References
    ----------
    Mandel, M. and Betensky, R. A. (2006). Testing goodness-of-fit of a uniform truncation model.
    Manuscript, Department of Biostatistics, Harvard School of Public Health.

    Examples
    --------
    >>> import dtsurv
    >>> men = dtsurv.datasets.load("channing").query("sex == 'male' and u > 800")
    >>> test = dtsurv.UniformTruncationTest(men.x, u=men.u, status=men.status, origin=800)
    >>> test.fit(tests=["PLR", "PW"]).pvalue.round(3).to_dict()
    {'PLR': 0.457, 'PW': 0.407}
    """

    _saves = "_side _is_uniform origin"
    _needs_exact_times = (
        "its tests need each limit and time exactly. Use the exact ones or, if none is censored, "
        "test the shape of G that the distribution implies with IgnorableBiasTest(null=)."
    )

    def __init__(
        self,
        endog: Any,
        *,
        origin: float | None = None,
        null: Any = None,
        **options: Unpack[CensoredOptions],
    ) -> None:
        read = read_input(endog, options)
        sample, event = read.sample, read.events()
        super().__init__(sample)
        refuse_left_open(sample, "UniformTruncationTest")
        sample.require_whole_weights("a rank test")
        side = truncated_side(sample, not event.all(), "UniformTruncationTest")
        if side is None or np.isinf(getattr(sample, side)).any():
            raise DataError("UniformTruncationTest needs a finite limit, u or v, in every row.")
        if null is not None and not event.all():
            raise DataError(
                "null needs uncensored times: on its scale follow-up would depend on entry."
            )
        if origin is None and null is None and side == "v":
            raise ValueError(
                "for an upper limit v, pass origin=, the time at which its distribution ends"
            )
        self._side, self._is_uniform = side, null is None
        origin = in_unit(origin, "origin", sample.unit)
        self.origin = 0.0 if origin is None and null is None else origin
        entry, exit_ = (
            self._on_null_scale(times, null) for times in (getattr(sample, side), sample.x)
        )
        if side == "u" and self.origin is not None:
            check_origin(sample, self.origin)
        bad = ~((entry >= -1e-12 * exit_.max()) & (exit_ > 0) & (entry <= exit_))
        if bad.any():
            raise DataError(
                f"the null distribution gives no probability to {sample.name_rows(bad)}. Check "
                "origin, and that null is a rising CDF in the unit of the data."
            )
        self._by_row = {"entry": np.maximum(entry, 0), "exit": exit_, "event": event}

    def _on_null_scale(self, times: Floats, null: Any) -> Floats:
        """Times on a scale on which the limit is uniform from zero and comes before x."""
        sign = 1 if self._side == "u" else -1
        if null is None:
            return sign * (times - self.origin)
        cdf = getattr(null, "cdf", null)
        if not callable(cdf):
            raise TypeError("null must be a frozen SciPy distribution, or a CDF as a function")
        values = np.asarray(cdf(times.copy()), float)
        if not ((values >= 0) & (values <= 1)).all():
            raise ValueError("null must give probabilities between 0 and 1")
        start = float(sign < 0) if self.origin is None else cdf(np.array([float(self.origin)]))[0]
        return sign * (values - start) / (1 - start if sign > 0 else start)

    def fit(
        self,
        *,
        tests: str | Sequence[str] | None = None,
        alternative: str = "two-sided",
        n_boot: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> UniformTruncationResults:
        """Run the tests. Only ``CH2b`` resamples.

        Parameters
        ----------
        tests : str or list of str, optional
            By default all of the paper's that the data and `alternative` allow.
        alternative : {"two-sided", "increasing", "decreasing"}
            How the limit's density, relative to the null's, may change with time. ``KS``,
            ``WSR``, ``PLR`` and ``PW`` have one-sided forms.
        n_boot, rng, n_jobs, progress

        Returns
        -------
        UniformTruncationResults
        """
        check_choice("alternative", alternative, _DIRECTIONS)
        names = self._choose(tests, alternative)
        if "CH2b" not in names:
            refuse_unused(
                "only CH2b resamples", n_boot=n_boot, rng=rng, n_jobs=n_jobs, progress=progress
            )
        columns = [self._by_row[name] for name in ("entry", "exit", "event")]
        distinct, copies = distinct_rows(columns, self._sample.weight)
        entry, exit_, event = (column[distinct] for column in columns)
        shrinkage = np.abs(self._sample.x).max() / exit_.max() if self._is_uniform else 1
        runner = UniformTests(
            entry, exit_, event, copies,
            end=exit_.max() * (1 + 1 / self.nobs) if self._is_uniform else 1.0,
            rounding=self._sample.precision * max(1, shrinkage),
            direction=_DIRECTIONS[alternative] * (1 if self._side == "u" else -1),
            options=Resampling.read(("under the null",), None, n_boot, rng, n_jobs, progress),
        )  # fmt: skip
        rows = {}
        for name in names:
            try:
                rows[name] = getattr(runner, name.lower())()
            except Unavailable as reason:
                if tests is not None or (name == names[-1] and not rows):
                    raise DataError(f"{name} cannot be computed: {reason}.") from None
                runner.findings.append(Finding("test_left_out", f"{name} was left out: {reason}."))
        table = pd.DataFrame(list(rows.values()), list(rows)).dropna(axis=1, how="all")
        return UniformTruncationResults(self, runner, table, alternative)

    def _choose(self, tests: str | Sequence[str] | None, alternative: str) -> list[str]:
        reasons: dict[str, str] = {}
        if alternative != "two-sided":
            reasons |= dict.fromkeys(_TESTS.keys() - _ONE_SIDED, "it has no one-sided form")
        if not self._by_row["event"].all():
            why = "it needs every time in full, and some are censored"
            reasons |= dict.fromkeys(_TESTS.keys() - _FOR_CENSORED, why)
        allowed = [name for name in _TESTS if name not in reasons]
        usual = [name for name in allowed if name != "CH2c"]
        names = usual if tests is None else [tests] if isinstance(tests, str) else list(tests)
        for name in names or [""]:
            check_choice("tests", name, _TESTS)
            if name in reasons:
                raise DataError(
                    f"{name} is not valid here: {reasons[name]}. Use {', '.join(allowed)}."
                )
        return names


class UniformTruncationResults(HypothesisResults, kind="uniform_truncation_results"):
    """The outcome of `UniformTruncationTest`; `statistic` and `pvalue` are Series over the tests.

    Attributes
    ----------
    clr_on_boundary : bool
        Whether the maximum behind ``CLR`` lies on the boundary of the beta family.
    null_hypothesis : str
    nobs, n_dropped, n_boot, n_discarded : int
    """

    _saves = "clr_on_boundary _adjusted _curves"
    _title = "Tests of the distribution of truncation"
    _is_single = False

    def __init__(
        self,
        model: UniformTruncationTest,
        runner: UniformTests,
        table: pd.DataFrame,
        alternative: str,
    ) -> None:
        sample, side = model._sample, model._side
        dist = "is uniform" if model._is_uniform else "follows the given distribution"
        if model.origin is not None:
            dist += f" {'from' if side == 'u' else 'up to'} {number(model.origin)}"
        facts = [("Alternative", alternative)]
        if n_censored := int(runner.weight @ ~runner.event):
            facts.insert(0, ("Censored", f"{n_censored:,}"))
        legend = "; ".join(f"{name}: {_TESTS[name]}" for name in table.index)
        findings = [Finding("legend", f"{legend}."), *runner.findings]
        null = f"in the population the truncation limit {side} {dist}."
        super().__init__(model, sample, null, Outcome(table, findings, runner.replicates), facts)
        self.clr_on_boundary = runner.on_boundary

        rows = runner.entry, runner.exit, runner.event, runner.weight
        weight = entry_weights(*rows)
        self._adjusted = bool(np.isinf(weight).any())
        if self._adjusted:
            weight = entry_weights(*rows, 1 + 1 / self.nobs)
        levels, first = np.unique(model._by_row["entry"], return_index=True)
        estimate = (
            np.cumsum(np.bincount(np.searchsorted(levels, runner.entry), weight)) / weight.sum()
        )
        curves = np.array([getattr(sample, side)[first], estimate, levels / (levels[-1] or 1)])
        if side == "v":
            curves = np.array([curves[0], 1 - np.r_[0, curves[1, :-1]], 1 - curves[2]])[:, ::-1]
        self._curves = curves

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draw the estimated CDF of the limit against the null's, over its observed range."""
        figure, ax = new_axes(ax)
        times, estimate, null = self._curves
        label = "Estimated (adjusted for a hole)" if self._adjusted else "Estimated"
        draw_steps(ax, times, estimate, 0, label=label)
        ax.plot(times, null, **NULL_STYLE)
        label_axes(ax, f"Limit {self.model._side}", "Cumulative probability")
        return figure
