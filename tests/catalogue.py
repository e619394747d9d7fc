"""How to call each public model. The contract and storage tests run over this list."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from statsmodels.genmod import families

import dtsurv
from dtsurv.simulation import design


def contract_data():
    """Whole numbers, with ties among the times and between times and limits."""
    rng = np.random.default_rng(11)
    data = (design("interval", rho=0.8, width=0.75).sample(120, rng) * 12).round() + 10
    return data.assign(z=rng.integers(-3, 4, 120), g=rng.choice(["a", "b"], 120))


@dataclass
class Case:
    model: type
    numbers: Any  # results -> figures that do not depend on the unit of time
    terms: str = "1"
    limits: tuple = ("u", "v")
    options: dict = field(default_factory=dict)
    fit_options: dict = field(default_factory=dict)
    tag: str = ""
    expected_warning: str = "$^"
    outcome: str = ""  # the left of the formula, if that is not the time

    def __str__(self):
        return self.model.__name__ + self.tag

    def build(self, data, x="x", **options):
        defaults = {limit: limit for limit in self.limits} | self.options
        if self.outcome:
            defaults["time"], x = x, self.outcome
        return self.model.from_formula(f"{x} ~ {self.terms}", data, **{**defaults, **options})

    def fit(self, data, **options):
        return self.finish(self.build(data, **options))

    def finish(self, model):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", self.expected_warning)
            return model.fit(**self.fit_options)

    def flat(self, results):
        return np.hstack([np.ravel(part) for part in self.numbers(results)]).astype(float)

    def run(self, data, **options):
        return self.flat(self.fit(data, **options))


def curve(results):
    return results.surv_prob, results.surv_prob_se


def coefficients(results):
    return results.params, results.bse


def incidences(results):
    return results.summary_frame().to_numpy().T


def outcome(results):
    return results.statistic, results.pvalue


ON_A_GRID = ".*coarse enough to matter"
BOOTSTRAP = {"n_boot": 20, "rng": 0}
CASES = [
    Case(dtsurv.IPWCox, coefficients, "center(z) + g"),
    Case(
        dtsurv.IPWCox,
        coefficients,
        "standardize(z)",
        options={"strata": "g", "weighting": "stabilized"},
        fit_options={"cov_type": "bootstrap", **BOOTSTRAP},
        tag="-bootstrap",
    ),
    Case(dtsurv.DoubleTruncNPMLE, curve),
    Case(dtsurv.DoubleTruncNPMLE, curve, fit_options={"cov_type": "jackknife"}, tag="-jackknife"),
    Case(
        dtsurv.DoubleTruncNPMLE,
        curve,
        fit_options={"cov_type": "bootstrap", **BOOTSTRAP},
        tag="-bootstrap",
    ),
    Case(dtsurv.DoubleTruncSemiparametric, lambda r: (*curve(r), *coefficients(r))),
    Case(dtsurv.IgnorableBiasTest, outcome, fit_options=BOOTSTRAP),
    Case(dtsurv.QuasiIndependenceTest, outcome, expected_warning=".*equal a limit"),
    Case(dtsurv.CovariateTruncationTest, outcome, "z + g", fit_options=BOOTSTRAP),
    Case(
        dtsurv.TruncationGOF,
        outcome,
        fit_options=BOOTSTRAP,
        expected_warning=".*(as if rounded|discarded)",
    ),
    Case(dtsurv.ProductLimit, curve, limits=("u",), options={"status": "z != 1"}),
    Case(dtsurv.ProductLimit, curve, limits=("v",), tag="-right"),
    Case(
        dtsurv.LengthBiasedNPMLE,
        curve,
        limits=("u",),
        options={"status": "z != 1"},
        fit_options=BOOTSTRAP,
    ),
    Case(dtsurv.TurnbullNPMLE, curve, fit_options=BOOTSTRAP),
    Case(dtsurv.UniformTruncationTest, outcome, limits=("u",), fit_options=BOOTSTRAP),
    Case(dtsurv.CompetingRisks, incidences, options={"cause": "g"}),
    Case(
        dtsurv.CompetingRisks,
        incidences,
        options={"cause": "g", "truncation": "by_cause"},
        fit_options={"cov_type": "bootstrap", "resample": "weighted", **BOOTSTRAP},
        tag="-by_cause",
    ),
    Case(
        dtsurv.CompetingRisks,
        incidences,
        limits=("u",),
        options={"cause": "g", "status": "z != 1"},
        tag="-censored",
    ),
    Case(dtsurv.NonIterativeEstimator, curve, fit_options=BOOTSTRAP),
    Case(
        dtsurv.IPWGLM,
        coefficients,
        "z",
        options={"family": families.Binomial(families.links.Probit())},
        outcome="I(g == 'a')",
    ),
    Case(dtsurv.IPWLinear, lambda r: r.tvalues[1:], "z + g"),
    Case(
        dtsurv.DoubleTruncParametric,
        lambda r: r.tvalues[1:],
        "z + g",
        options={"family": "normal"},
        expected_warning=ON_A_GRID,
    ),
    Case(
        dtsurv.DoubleTruncParametric,
        curve,
        options={"family": "sef2"},
        tag="-sef2",
        expected_warning=ON_A_GRID,
    ),
    Case(dtsurv.GroupComparisonTest, outcome, "g", fit_options=BOOTSTRAP),
    Case(
        dtsurv.DistributionGOF,
        lambda r: r.statistic,
        options={"family": "sef1"},
        fit_options=BOOTSTRAP,
        expected_warning=".*(as if rounded|discarded)",
    ),
    Case(dtsurv.ConditionalCox, coefficients, "center(z) + g"),
    Case(
        dtsurv.ConditionalCox,
        coefficients,
        "z",
        limits=("u",),
        options={"strata": "g", "status": "z != 1"},
        fit_options={"cov_type": "bootstrap", **BOOTSTRAP},
        tag="-censored",
    ),
    Case(
        dtsurv.GroupComparisonTest,
        outcome,
        "g",
        limits=("u",),
        options={"status": "z != 1"},
        tag="-log_rank",
        expected_warning=".*times equal u",
    ),
    Case(
        dtsurv.QuasiIndependenceTest,
        outcome,
        limits=("u",),
        options={"status": "z != 1"},
        tag="-censored",
        expected_warning=".*equal a limit",
    ),
    Case(dtsurv.EfronPetrosianTest, outcome, "z", limits=("u",), expected_warning="Ties make"),
]
