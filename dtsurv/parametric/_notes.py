"""What a summary must say about a parametric fit: its records, family, support and maximum."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._engine.common import Floats
from .._errors import count, number
from .._findings import Finding, warn
from .._input.sample._sample import Sample
from .._observation._recording import Recording
from ..base._pointwise import normal_quantile
from ._fitted_distribution import FittedDistribution

_RIVAL_WITHIN = 3.0  # of the log-likelihood: half the 95% point of chi-square on 2 df
_IRREGULAR = (
    "With a shape below -0.5 the estimates are not asymptotically normal, so standard errors and "
    "intervals are unreliable."
)


def findings_of_fit(fit: FittedDistribution, effective_df: float) -> Iterator[Finding]:
    """Those that need the rows, and so are kept. The AIC counts `effective_df` parameters."""
    model, sample = fit.model, fit.model._sample
    if n_fixed := float(sample.frequency @ ~model._likelihood.is_open):
        yield Finding(
            "zero_width_windows",
            "A window of no width within the support adds nothing to the likelihood: "
            f"{count(n_fixed)}.",
        )
    if "right" in model._by_row:
        yield from _on_intervals(sample, model._by_row["left"], model._by_row["right"])
    if (knots := model.knots) is not None:
        yield Finding("knots", f"The knots are at {', '.join(map(number, knots))}.")
    if model._support_from_data:
        yield Finding(
            "support_from_data",
            "The support is the range of the data. Give it if you know it."
            if knots is None
            else "The distribution is conditional on the support, the range of the windows.",
        )
    if model._dist.is_penalised:
        yield Finding(
            "penalised_hazard",
            "Every window has an upper end, so the data say little of the overall height of the "
            "hazard, and a weak penalty holds it. The distribution within the windows hardly "
            "depends on that.",
        )
    if _is_irregular(fit):
        yield Finding("irregular_shape", _IRREGULAR)
    if model.growth:
        yield Finding(
            "growth", f"Origins within a step are taken to grow at the rate {model.growth:g}."
        )
    if sample.survey is not None:
        yield Finding(
            "sandwich",
            "Standard errors are robust (sandwich) estimates. To allow for the design, AIC and BIC "
            f"use {effective_df:.1f} effective degrees of freedom in place of the number of "
            "parameters. Likelihood ratio statistics are not chi-squared.",
        )
    if fit.is_defective:
        yield from _on_cure_fraction(fit)


def _is_irregular(fit: FittedDistribution) -> bool:
    return fit.model.family == "genpareto" and fit.eta[-1] < -0.5


def warn_if_irregular(fit: FittedDistribution) -> None:
    """For intervals that come without the summary's notes."""
    if _is_irregular(fit):
        warn("irregular_shape", _IRREGULAR)


def _on_intervals(sample: Sample, left: Floats, right: Floats) -> Iterator[Finding]:
    is_bounded = (left < right) & (right < np.inf)
    n_bounded = float(sample.frequency @ is_bounded)
    yield Finding(
        "interval_censored", f"The time is known only to lie in an interval in {count(n_bounded)}."
    )
    note, error = Recording(sample.grid).describe_intervals(left[is_bounded])
    if note:
        spread = np.sqrt(np.cov(sample.x, aweights=sample.weight, ddof=0))
        matters = error * n_bounded / np.sqrt(sample.nobs) > spread  # more than that of a mean
        yield (warn if matters else Finding)("rounded_intervals", str(note))


def _percent(share: float) -> str:
    """A share, with enough digits that it does not read as none or all."""
    if share < 1e-3:
        return "under 0.1%"
    return "over 99.9%" if share > 1 - 1e-3 else f"{share:.1%}"


def _on_cure_fraction(fit: FittedDistribution) -> Iterator[Finding]:
    model = fit.model
    if not model._is_plain:
        exog = model._by_row["exog"]
        cured = fit.sf(np.full(len(exog), np.inf), exog)
        yield Finding(
            "cure_fraction",
            "The hazard falls. If it goes on falling, the cure fraction (the share that never has "
            f"the event) is from {_percent(cured.min())} to {_percent(cured.max())} over these "
            "rows' covariates. sf(inf, newdata) gives it.",
        )
    if model._by_row["event"].all() and np.isinf(model._sample.v).any():
        yield Finding(
            "cure_without_censoring",
            "No row is censored, and the fit takes that as evidence of a small cure fraction. If "
            "only those who had the event could be sampled, give the end of observation as v.",
        )


def findings_of_rivals(
    fit: FittedDistribution, llf: float, rivals: list[Floats]
) -> Iterator[Finding]:
    """For each further maximum that fits about as well."""
    for eta in rivals:
        with np.errstate(all="ignore"):
            loss = llf - fit.model._likelihood.loglike(eta)
        if loss <= _RIVAL_WITHIN:
            values = zip(fit.model.exog_names, fit.model._dist.natural(eta), strict=True)
            where = ", ".join(f"{name} = {value:.4g}" for name, value in values)
            yield Finding(
                "second_maximum",
                f"The log-likelihood has a second maximum, only {loss:.2g} lower, at {where}. "
                "The data hardly tell the two apart, and the intervals here allow for one only.",
            )


def findings_of_curve(fit: FittedDistribution, alpha: float) -> Iterator[Finding]:
    """For a model without covariates: what lies beyond the observed times."""
    row, times, (first, last) = fit.model._plain_row, fit.cells.times, fit.cells.spans
    if fit.is_defective:
        cured = fit.frame(np.array([np.inf]), row, normal_quantile(alpha)).iloc[0]
        yield Finding(
            "cure_fraction",
            f"The hazard falls. If it goes on falling, {_percent(cured['sf'])} never have the "
            f"event (the cure fraction; {100 * (1 - alpha):g}% interval "
            f"{_percent(cured['sf_lower'])} to {_percent(cured['sf_upper'])}), and the mean time "
            "is infinite.",
        )
    if (outside := (fit.cdf(first[:1], row) + fit.sf(last[-1:], row))[0]) > 0.05:
        yield Finding(
            "mass_outside_data",
            f"{outside:.0%} of the fitted distribution lies outside the observed range, "
            f"{number(times[0])} to {number(times[-1])}, and is extrapolation.",
        )
