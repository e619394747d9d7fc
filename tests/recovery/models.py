"""The models, their answers, and what they may refuse. Each is one line of a table.

A table's `when` is a string of words, all of which must describe the case: the name of its model or
a value of an option. "a|b" is either word, and "!a|b" is neither.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import statsmodels.api as sm
from scipy import special, stats

import dtsurv
from dtsurv.families import IntervalSampling, Law

from . import simulator as sim

N_BOOT = 20
T = np.array([3, 4, 5])  # recorded times, inside every condition and every follow-up
BETWEEN = np.array([3.5, 4, 4.25, 5])  # exact times, on and off the grid
AGES, UNTIL, P = np.array([0, 3, 3.5]), 6, np.array([0.25, 0.5])
ROWS = [(0, 0), (1, 1)]
NEW, BASE, ONE = {"z": [0, 1], "g": [0, 1]}, {"z": [0], "g": [0]}, {"z": [1], "g": [1]}
Z = stats.norm.isf(0.025)


@dataclass(frozen=True)
class Model:
    cls: type | None  # None leaves the choice to dtsurv.fit
    covariates: str = "1"
    params: Callable | None = None  # their true values
    options: dict = field(default_factory=dict)
    response: str = "{}"
    population: dict = field(default_factory=dict)  # what the model assumes of the scenario

    def fit(self, records):
        response = self.response.format("x" if "x" in records.data else "left + right")
        formula, options = f"{response} ~ {self.covariates}", records.options | self.options
        if self.cls is dtsurv.CompetingRisks and options.pop("status", None):
            options["censored"] = 0
        if self.cls is None:
            results = dtsurv.fit(formula, records.data, **options)
            if not isinstance(results, dtsurv.TurnbullNPMLEResults):
                return results
            return dtsurv.fit(formula, records.data, **options, n_boot=N_BOOT, rng=0)
        model = self.cls.from_formula(formula, records.data, **options)
        return model.fit(n_boot=N_BOOT, rng=0) if self.cls in BOOTSTRAPPED else model.fit()


def family(name, params, distribution=None, **options):
    population = {"distribution": distribution or name}
    options = {"family": name} | options
    return Model(dtsurv.DoubleTruncParametric, "z + g", params, options, population=population)


def log_time(scale, w):
    return [np.log(scale) - w.level / 2, -w.z / 2, -w.g / 2]


def gompertz(w):
    return [np.log(0.06) + w.level, w.z, w.g, 0.3 * w.shape]


def pareto(w):
    return [6 * np.exp(-w.level), -w.z, -w.g, w.shape - 1.2]


def by_z(statistic, w):
    """The coefficients of a regression on z."""
    first, second = (statistic(w.group(z)) for z in (0, 1))
    return [first, second - first]


def mean_log(curve):
    return curve.expect(lambda t: np.log((t + 2).clip(0.1)))  # the clip is for a blurred truth


def log_odds(curve):
    return special.logit(curve.sf(sim.OUTCOME_AFTER))


BOOTSTRAPPED = (dtsurv.TurnbullNPMLE, dtsurv.LengthBiasedNPMLE, dtsurv.NonIterativeEstimator)
ENTRY = IntervalSampling(Law(stats.truncexpon, support=(-6, 10)))
LOGISTIC = {"time": "x", "family": sm.families.Binomial()}
BY_CAUSE = {"cause": "cause", "truncation": "by_cause"}

# fmt: off
MODELS = {
    "fit": Model(None),
    "npmle": Model(dtsurv.DoubleTruncNPMLE),
    "product_limit": Model(dtsurv.ProductLimit),
    "turnbull": Model(dtsurv.TurnbullNPMLE),
    "noniterative": Model(dtsurv.NonIterativeEstimator),
    "semiparametric": Model(dtsurv.DoubleTruncSemiparametric, options={"family": ENTRY}),
    "length_biased": Model(dtsurv.LengthBiasedNPMLE, population={"steady": True}),
    "risks": Model(dtsurv.CompetingRisks, options={"cause": "cause"}),
    "risks_by_cause": Model(dtsurv.CompetingRisks, options=BY_CAUSE),
    "cox": Model(dtsurv.ConditionalCox, "z + g", lambda w: [w.z, w.g]),
    "ipw_cox": Model(dtsurv.IPWCox, "z + g", lambda w: [w.z, w.g]),
    "rennert": Model(dtsurv.IPWCox, "z + g", lambda w: [w.z, w.g], {"weighting": "rennert"}),
    # Breslow's rule shrinks a coefficient to first order in the step, so it gets one of 0.
    "breslow": Model(dtsurv.IPWCox, "g", lambda w: [w.g], {"ties": "breslow"}),
    "linear": Model(dtsurv.IPWLinear, "z", partial(by_z, lambda curve: curve.mean())),
    "log_linear": Model(dtsurv.IPWLinear, "z", partial(by_z, mean_log), response="np.log({} + 2)"),
    "glm": Model(dtsurv.IPWGLM, "z", partial(by_z, log_odds), LOGISTIC, response="y"),
    "weibull": family("weibull", lambda w: [*log_time(6, w), 0.5 / w.shape]),
    "gamma": family("gamma", lambda w: [*log_time(5, w), 3 * w.shape]),
    "gompertz": family("gompertz", gompertz),
    "genpareto": family("genpareto", pareto),
    "spline": family("spline", None, "gompertz", df=2, support=(0, None)),
}
# fmt: on

FAMILIES = "weibull|gamma|gompertz|genpareto|spline"
IPW_COX = "ipw_cox|rennert|breslow"
COX = f"cox|{IPW_COX}"
LINEAR = "linear|log_linear|glm"
RISKS = "risks|risks_by_cause"
CURVES = "fit|npmle|product_limit|turnbull|noniterative|semiparametric|length_biased"
CENSORED = "dropout|closing|fixed|pieces"

# Cases that are not run, since the data would not meet the model's assumptions.
NOT_RUN = {
    "visits pieces": "follow-up is cut into pieces only where events are seen as they happen",
    "length_biased !lower": "it assumes a uniform lower limit and no other",
    "length_biased fixed": "it assumes that the length of follow-up is independent of entry",
    "semiparametric !two": "the distribution that it is given is of windows of one width",
    "glm !uncensored": "the outcome is a function of the time, so it is unknown if that is",
    "log_linear visits": "its response is a function of one time",
    "fit|turnbull exact upper|two fixed": "4,000 rows hardly identify the mass after follow-up",
    "glm pieces": "an outcome belongs to a subject, and not to a piece",
}


class Refusal(NamedTuple):
    when: str
    message: str  # a pattern in the error
    reason: str
    always: bool = True  # or only for some samples, so that the others must be right


# fmt: off
REFUSALS = [
    Refusal("given !fit|product_limit|turnbull|risks", "given", "it is an option of three curves"),
    Refusal("given upper|two risks", "given", "only Aalen-Johansen has it"),
    Refusal("within !fit|npmle", "within", "it is the NPMLE's option"),
    Refusal("survey|clusters turnbull|noniterative|semiparametric|length_biased|risks_by_cause",
            "survey_weights|cluster", "these have no sandwich variance"),
    Refusal("survey|clusters upper|two risks", "cluster", "only Aalen-Johansen has a sandwich"),
    Refusal(f"visits !fit|turnbull|{FAMILIES}", "left|interval|response",
            "they need one time a row"),
    Refusal(f"{CENSORED} npmle|noniterative|semiparametric|{IPW_COX}|{LINEAR}", "status|censor",
            "weighting by 1/G needs every time"),
    Refusal(f"{CENSORED} upper|two {RISKS}", "censor", "Aalen-Johansen takes no upper limit"),
    Refusal(f"{CENSORED} risks_by_cause", "censor", "a censored row has no cause to be grouped by"),
    Refusal("fit within !two", "within", "it picks the NPMLE only for two limits"),
    Refusal(f"fit within {CENSORED}|visits", "within", "nor for censored times"),
    Refusal("fit given two uncensored whole", "given", "the NPMLE has within= instead"),
    Refusal(f"fit given upper|two {CENSORED}", "given", "ConditionalCox has none", always=False),
    Refusal("turnbull dates dropout|fixed", "anywhere", "it cannot split a step"),
    Refusal("fit visits floor|survey|clusters", "floor|survey_weights|cluster", "it is Turnbull's"),
    Refusal("noniterative !two", "one finite, positive width", "it needs windows of one width"),
    Refusal("product_limit two", "limit", "it takes one limit"),
    Refusal(f"product_limit upper {CENSORED}", "limit|censor", "reversed time has no censoring"),
    Refusal("length_biased dates|floor", "rounding", "it weights by the exact time"),
    Refusal("length_biased pieces", "closed", "it needs one row a subject"),
    Refusal("turnbull|noniterative|risks_by_cause floor", "floor", "they cannot split a step"),
    Refusal(f"fit|turnbull exact upper|two {CENSORED}|visits", "NPMLE does not exist",
            "if the last window's row is censored, all mass escapes to its end", always=False),
    Refusal("fit|cox upper|two fixed", "after the last event",
            "the hazard has no jump between the end of follow-up and the limits", always=False),
]
# fmt: on

# A wrong number passes only with one of these warnings: (when, pattern, reason).
EXCUSES = [
    ("log_linear dates|floor", "round", "the mean of a function of the time needs the exact time"),
    ("fit|cox upper|two", "after the last exit", "a few censored rows can hold most of the mass"),
]


class Estimate(NamedTuple):
    value: np.ndarray
    se: np.ndarray | None = None  # None where dtsurv offers none; see `suite.rough_se`
    bandwidth: float = 0


def interval(lower, upper):
    """The middle of a 95% interval, with the standard error that its width implies."""
    lower, upper = np.asarray(lower, float), np.asarray(upper, float)
    return Estimate((lower + upper) / 2, (upper - lower) / (2 * Z))


def ends(limits):
    return interval(*(limits if isinstance(limits, tuple) else np.asarray(limits).T))


def table(frame):
    return Estimate(frame.estimate, frame.se)


def smooth(curve):
    return Estimate(curve.estimate, curve.se, curve.bandwidth)


def predicted(prediction, value=None):
    return Estimate(prediction.predicted if value is None else value, prediction.se)


def totals(frame):
    return Estimate(frame.total, interval(frame.lower, frame.upper).se)


def at_times(frame):
    """The rows of a frame that is indexed by time, as a step function at T."""
    return frame.iloc[frame.index.searchsorted(T, "right") - 1]


def band(frame):
    return ends(at_times(frame)[["cdf_lower", "cdf_upper"]])


def along(frame):
    """A smooth curve's band, between the times at which it is given."""
    return interval(*(np.interp(T, frame.index, frame[end]) for end in ("cdf_lower", "cdf_upper")))


def steps(r):
    last = np.searchsorted(r.surv_times, T, "right") - 1
    return Estimate(np.asarray(r.surv_prob)[last], np.asarray(r.surv_prob_se)[last])


def incidence_frame(r):
    frame = r.summary_frame(T)
    return Estimate(*(frame[name].unstack(0) for name in ("cif", "cif_se")))


def mean_weight(r, records):
    data = records.data
    counts = np.ones(len(data)) * data.get("count", 1) * data.get("w", 1)
    return Estimate(np.average(r.weights, weights=counts))


def mean_by_z(r, records):
    z = records.data.z + 1e-6 * (records.data.index % 3)  # it asks for six distinct values
    return table(r.smooth(z, [0, 1], bandwidth=1))


def limit_cdf(r, records):
    if isinstance(r, dtsurv.ProductLimitResults):
        return Estimate(r.truncation_cdf(T))
    return Estimate(r.truncation_cdf(**{"u" if "u" in records.data else "v": T}))


def inverse_endpoint(r):
    """It is nearer to normal than the endpoint, and 0 where the interval has no end."""
    return Estimate(1 / r.endpoint(ONE), ends(1 / np.flip(r.endpoint_ci(newdata=ONE))).se)


def cdf(w):
    return w.curve.cdf(w.at(T))


def sf(w):
    return w.curve.sf(w.at(T))


def survival(w):
    return [w.row(*row).sf(w.at(T)) for row in ROWS]


def years_left(w, row=(1, 1), until=UNTIL):
    return w.row(*row).life_expectancy(AGES, until)


def lines(w, params):
    """The linear predictor at the rows of NEW, for a regression on z."""
    return np.cumsum(params(w))


def mode(w):
    level, z, g, slope = gompertz(w)
    return (np.log(slope) - level - z - g) / slope


def endpoint(w):
    sigma, z, g, shape = pareto(w)
    return -sigma * np.exp(z + g) / shape


class Answer(NamedTuple):
    """`estimate` takes the results r and `true` a Truth w. Either may also ask for the `records`,
    or for `params`, the model's function for its true coefficients.
    """

    members: str  # those of the results that it checks; it is asked only if they have the first
    when: str
    estimate: Callable
    true: Callable


# Sampling probabilities and totals are of subjects, and of all times that the windows reach.
SUBJECTS = "whole all !unlimited"
UNCUT = "!fixed"  # follow-up that ends at one time leaves the tail to extrapolation

# fmt: off
CURVE_ANSWERS = {
    "cdf": Answer("cdf cdf_se", "", lambda r: Estimate(r.cdf(T), r.cdf_se(T)), cdf),
    "sf": Answer("sf", "", lambda r: Estimate(r.sf(T), r.cdf_se(T)), sf),
    "steps": Answer("surv_prob surv_prob_se surv_times", "", steps, sf),
    "frame": Answer("summary_frame", "", lambda r: band(r.summary_frame(T)), cdf),
    "band": Answer("conf_band", "", lambda r: band(r.conf_band()), cdf),
    "cumhaz": Answer("cumhaz", "", lambda r: Estimate(r.cumhaz(T), r.cdf_se(T) / r.sf(T)),
                     lambda w: w.cumhaz(T)),
    "quantile": Answer("quantile", "", lambda r: Estimate(r.quantile(P), ends(r.quantile_ci(P)).se),
                       lambda w: w.curve.quantile(P)),
    "quantile_ci": Answer("quantile_ci", "", lambda r: ends(r.quantile_ci(P)),
                          lambda w: w.curve.quantile(P)),
    "mean": Answer("mean mean_se", UNCUT, lambda r: Estimate(r.mean(), r.mean_se()),
                   lambda w: w.curve.mean()),
    "restricted mean": Answer("mean_ci", "", lambda r: ends(r.mean_ci(until=UNTIL)),
                              lambda w: w.curve.mean(UNTIL)),
    "life": Answer("life_expectancy", UNCUT, lambda r: table(r.life_expectancy(AGES[1:])),
                   lambda w: w.curve.life_expectancy(AGES[1:])),
    "life until": Answer("life_expectancy", "", lambda r: table(r.life_expectancy(3, until=UNTIL)),
                         lambda w: w.curve.life_expectancy(3, UNTIL)),
    "observed": Answer("prob_observed", SUBJECTS, lambda r: Estimate(r.prob_observed),
                       lambda w: w.prob_observed()),
    "mass left": Answer("mass_beyond", "uncensored whole",
                        lambda r: Estimate(1 - r.mass_beyond, 0), lambda w: 1),
}
ANSWERS = {name: a._replace(when=f"{CURVES} {a.when}") for name, a in CURVE_ANSWERS.items()} | {
    "density": Answer("density", "all", lambda r: smooth(r.density(BETWEEN)),
                      lambda w: w.curve.pdf(BETWEEN)),
    "hazard": Answer("hazard", "all", lambda r: smooth(r.hazard(BETWEEN)),
                     lambda w: w.curve.hazard(BETWEEN)),
    "smooth": Answer("smooth", "all", mean_by_z, lambda w: [w.group(z).mean() for z in (0, 1)]),
    # Under "dates" a first interval starts at -inf, and then so do the bounds.
    "mean bounds": Answer("mean_bounds", "!dates", lambda r: Estimate(
                          np.mean(r.mean_bounds(UNTIL)), r.mean_se(UNTIL)),
                          lambda w: w.curve.mean(UNTIL)),
    "bounds": Answer("cdf_bounds", "", lambda r: Estimate(ends(r.cdf_bounds(T)).value, r.cdf_se(T)),
                     cdf),
    "mass beyond": Answer("mass_beyond", "fixed unlimited|lower !dates",
                          lambda r: Estimate(r.mass_beyond, r.cdf_se(sim.FIXED_END)),
                          lambda w: w.curve.sf(sim.FIXED_END)),
    "incidence": Answer("cif cif_se", "", lambda r: Estimate(r.cif(T), r.cif_se(T)),
                        lambda w: w.incidences(T)),
    "incidence frame": Answer("summary_frame", RISKS, incidence_frame, lambda w: w.incidences(T)),
    # Sampling
    "G": Answer("sampling_prob", SUBJECTS, lambda r: Estimate(r.sampling_prob(T)),
                lambda w: w.sampling_prob(T)),
    "K": Answer("truncation_cdf", SUBJECTS, limit_cdf, lambda w: w.limit_cdf(T)),
    "weights": Answer("weights", SUBJECTS, mean_weight, lambda w: 1 / w.prob_observed()),
    "total": Answer("nowcast", f"{SUBJECTS} simple", lambda r: totals(r.nowcast()),
                    lambda w, records: records.population.sum() / w.sampling),
    "nowcast": Answer("nowcast", f"{SUBJECTS} simple", lambda r: totals(r.nowcast(by="recent")),
                      lambda w, records: records.population / w.sampling),
    # Coefficients
    "params": Answer("params bse", "!semiparametric|spline|fit",
                     lambda r: Estimate(r.params, r.bse), lambda w, params: params(w)),
    "conf_int": Answer("conf_int", "!semiparametric|spline|fit", lambda r: ends(r.conf_int()),
                       lambda w, params: params(w)),
    "params frame": Answer("summary_frame", f"{COX}|{LINEAR}", lambda r: Estimate(
                           *r.summary_frame().to_numpy().T[:2]), lambda w, params: params(w)),
    "windows": Answer("params bse conf_int", "semiparametric", lambda r: ends(r.conf_int()),
                      lambda w: 16 * sim.GROWTH * w.sampling),
    "spline params": Answer("params", "spline",
                            lambda r: Estimate(r.params[["z", "g"]], r.bse[["z", "g"]]),
                            lambda w: [w.z, w.g]),
    "hazard ratios": Answer("hazard_ratios", COX, lambda r: Estimate(
                            np.log(r.hazard_ratios), r.bse), lambda w, params: params(w)),
    # docs/cox.md has the conditional model's standard deviation at under twice the weighted one's.
    "conditional": Answer("conditional_params", "!unlimited", lambda r: Estimate(
                          r.conditional_params, 2 * r.bse), lambda w, params: params(w)),
    # Predictions
    "risk score": Answer("predict", COX, lambda r: predicted(r.get_prediction(ONE), r.predict(ONE)),
                         lambda w, params: sum(params(w))),
    "line": Answer("predict get_prediction", "linear|log_linear",
                   lambda r: predicted(r.get_prediction(NEW), r.predict(NEW)), lines),
    "probability": Answer("predict get_prediction", "glm",
                          lambda r: predicted(r.get_prediction(NEW), r.predict(NEW)),
                          lambda w, params: special.expit(lines(w, params))),
    "survival": Answer("get_prediction", f"{COX}|{FAMILIES}",
                       lambda r: predicted(r.get_prediction(NEW, t=T)), survival),
    "predict_survival": Answer("predict_survival", f"{COX}|{FAMILIES}", lambda r: predicted(
                               r.get_prediction(NEW, t=T), r.predict_survival(NEW, T)), survival),
    "baseline": Answer("baseline_cumhaz", COX, lambda r: Estimate(r.baseline_cumhaz(T), (
                       (p := r.get_prediction(BASE, t=T)).se / p.predicted)),
                       lambda w: w.row(0, 0).cumhaz(w.at(T))),
    "life of a row": Answer("life_expectancy", f"{COX}|{FAMILIES} {UNCUT}",
                            lambda r: table(r.life_expectancy(AGES, ONE)),
                            lambda w: years_left(w, until=np.inf)),
    "life gained": Answer("life_expectancy", f"{COX}|{FAMILIES}",
                          lambda r: table(r.life_expectancy(AGES, ONE, UNTIL, versus=BASE)),
                          lambda w: years_left(w) - years_left(w, (0, 0))),
    # Parametric curves
    "family cdf": Answer("cdf cdf_se", FAMILIES,
                         lambda r: Estimate(r.cdf(T, ONE), r.cdf_se(T, ONE)), cdf),
    "family sf": Answer("sf", FAMILIES, lambda r: Estimate(r.sf(T, ONE), r.cdf_se(T, ONE)), sf),
    "family band": Answer("conf_band", FAMILIES, lambda r: along(r.conf_band(newdata=ONE)), cdf),
    "family frame": Answer("summary_frame", FAMILIES,
                           lambda r: band(r.summary_frame(T, newdata=ONE)), cdf),
    "family cumhaz": Answer("cumhaz", FAMILIES,
                            lambda r: Estimate(r.cumhaz(T, ONE), r.cdf_se(T, ONE) / r.sf(T, ONE)),
                            lambda w: w.cumhaz(T)),
    "family pdf": Answer("pdf", FAMILIES, lambda r: Estimate(r.pdf(BETWEEN, ONE)),
                         lambda w: w.curve.pdf(BETWEEN)),
    "family quantile": Answer("quantile quantile_ci", FAMILIES, lambda r: Estimate(
                              r.quantile(P, ONE), ends(r.quantile_ci(P, newdata=ONE)).se),
                              lambda w: w.curve.quantile(P)),
    "family median": Answer("predict", FAMILIES, lambda r: Estimate(
                            r.predict(ONE, which="median"),
                            ends(r.quantile_ci(0.5, newdata=ONE)).se),
                            lambda w: w.curve.quantile(0.5)),
    "family mean": Answer("mean", FAMILIES, lambda r: Estimate(
                          r.mean(ONE, UNTIL), r.life_expectancy(0, ONE, UNTIL).se),
                          lambda w: w.curve.mean(UNTIL)),
    "mode": Answer("mode mode_ci", "gompertz",
                   lambda r: Estimate(r.mode(ONE), ends(r.mode_ci(newdata=ONE)).se), mode),
    # Its profile takes up to half a minute on rounded rows that are not merged.
    "endpoint": Answer("endpoint endpoint_ci", f"genpareto simple !visits {UNCUT}",
                       inverse_endpoint, lambda w: 1 / endpoint(w)),
}
# Results that lead to a curve of the whole population, which gets all of CURVE_ANSWERS.
DERIVED_CURVES = {"population_curve": "cox whole"}

# Public members that are no estimate of anything in the population, or are checked elsewhere.
NOT_ANSWERS = {
    "shown or stored, not computed": "summary plot plot_fit plot_nowcast plot_sampling_prob "
        "plot_windows save load remove_data model",
    "facts of the sample or the fit": "nobs n_dropped n_events at_risk effective_nobs n_boot "
        "n_discarded n_iter converged method cov_type existence holes undetermined intervals "
        "causes support df_model df_resid use_t llf aic bic",
    "tests, whose type I error rates are benchmarks": "pvalues tvalues t_test t_test_pairwise "
        "wald_test wald_test_terms compare_lr_test check_proportional_hazards window_test "
        "test_flat cov_params",
    "diagnostics of the rows": "dfbeta martingale_residuals schoenfeld_residuals score_residuals "
        "resid resid_response fittedvalues fitted_counts",
    "wrong on purpose, or under another assumption": "uncorrected_params compare sensitivity",
    "they need a model without covariates, and repeat sf": "DoubleTruncParametricResults.surv_prob "
        "DoubleTruncParametricResults.surv_prob_se DoubleTruncParametricResults.surv_times",
    "it refits a function of the user's": "bootstrap",
}
# fmt: on

NOT_ESTIMATORS = {
    "hypothesis tests, whose type I error rates are benchmarks": (
        "QuasiIndependenceResults IgnorableBiasResults CovariateTruncationResults LogRankResults "
        "TruncationGOFResults UniformTruncationResults GroupComparisonResults "
        "DistributionGOFResults EfronPetrosianResults"
    ),
    "containers of other results": "GroupedResults BootstrapResults",
}
