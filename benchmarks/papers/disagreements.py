"""Why some cells of the papers' tables disagree; docs/validation.md quotes these figures.

Cells are rerun on the samples that validate.py draws, with one rule changed. Name tables on the
command line to run only those.
"""

import sys
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from scipy import stats

import dtsurv
from benchmarks.common import benchmark, report, simulate, study
from benchmarks.papers import published
from benchmarks.papers.tables import TABLES, rates
from benchmarks.papers.validate import run_trials
from dtsurv.simulation import design

QUARTILES = np.array([0.25, 0.5, 0.75])


def rerun(table, name, trial):
    """The scenario, and the outcomes of `trial`, which is given its design, n and a generator."""
    scenario = next(s for s in TABLES[table]() if s.name == name)
    changed = replace(scenario, trial=partial(trial, *scenario.trial.args))
    return scenario, run_trials(table, changed, n_jobs=-1).drop(columns="error").astype(float)


def compare(scenario, outcomes, cell, rule, must_agree=False):
    """Report how many standard errors the rate under `rule` is from the printed one."""
    printed = scenario.printed[cell]
    ((_, ours, error),) = rates(outcomes, {rule: printed}, scenario.their_trials)
    detail = f"{ours:.3f} in {outcomes[rule].count()} trials, against {printed}"
    gap = abs(ours - printed) / error
    report(f"  {rule}: errors apart", gap, detail, at_most=3 if must_agree else None)


def bias_1():
    def trial(source, n, rng):
        data = source.sample(n, rng)
        test = dtsurv.IgnorableBiasTest(data.x, u=data.u, v=data.v).fit(rng=rng, progress=False)
        used = test.n_boot - test.n_discarded
        reached = round(test.pvalue * (used + 1)) - 1
        return {"(k + 1) / (B + 1)": test.pvalue <= 0.01, "k / B": reached / used <= 0.01}

    scenario, outcomes = rerun("bias-1", "model 1, n 200, varsigma 1.0, rho 2", trial)
    print(f"bias-1, {scenario.name}, level 0.01")
    for rule in outcomes:
        compare(scenario, outcomes, "level 0.01", rule, must_agree=rule == "k / B")


def iterated_errors(data):
    """The information's errors at the quartiles after self-consistency steps, existence unchecked.

    The formula is that of Emura, Konno and Michimae (2015). NaN stands for a negative variance.
    """
    x, u, v = data.sort_values("x")[["x", "u", "v"]].to_numpy().T
    holds, mass = 1.0 * ((u[:, None] <= x) & (x <= v[:, None])), np.full(len(x), 1 / len(x))
    change = np.inf
    while change > 1e-6:
        following = 1 / ((1 / (holds @ mass)) @ holds)
        following /= following.sum()
        mass, change = following, np.abs(following - mass).max()
    scaled, free = holds / (holds @ mass)[:, None], np.c_[np.eye(len(x) - 1), -np.ones(len(x) - 1)]
    information = free @ (np.diag(mass**-2) - scaled.T @ scaled) @ free.T
    below = 1.0 * (x[:-1, None] <= QUARTILES)
    try:
        variance = np.sum(below * np.linalg.solve(information, below), axis=0)
    except np.linalg.LinAlgError:
        return np.full(len(QUARTILES), np.nan)
    return np.sqrt(np.where(variance >= 0, variance, np.nan))


def review_3():
    def trial(n, rng):
        data = design("interval").sample(n, rng)
        exists = dtsurv.check_existence(data.x, data.u, data.v).status == "unique"
        return dict(zip(QUARTILES, iterated_errors(data), strict=True)) | {"exists": exists}

    for n in (50, 100):
        outcomes = simulate(partial(trial, n), 500)
        errors, exists = outcomes[QUARTILES], outcomes.exists
        print(f"review-3, n = {n}, the information's errors in {len(outcomes)} samples")
        report("  samples without an NPMLE, %", 100 * (~exists).mean())
        report(
            "  no error although there is an NPMLE", errors[exists].isna().sum().max(), at_most=0
        )
        for t in QUARTILES:
            report(f"  at {t}: no error, %", 100 * errors[t].isna().mean())
            report(f"  at {t}: spread in all samples", errors[t].std())
            report(f"  at {t}: spread in those with an NPMLE", errors[t][exists].std())


def uniform_1():
    def trial(source, n, rng):
        data = source.sample(n, rng)
        test = dtsurv.UniformTruncationTest(data.x, u=data.u, null=stats.uniform.cdf)
        return {"left out": test.fit(tests="CH2a").pvalue["CH2a"] <= 0.05}

    scenario, outcomes = rerun("uniform-1", "n 50, entry beta(4, 2)", trial)
    print(f"uniform-1, {scenario.name}, CH2a; samples in which it cannot be computed are")
    outcomes["not rejected"] = outcomes["left out"].fillna(0)
    for rule in outcomes:
        compare(scenario, outcomes, "CH2a", rule, must_agree=rule == "not rejected")


def uniform_2():
    def trial(source, n, rng):
        data = source.sample(n, rng)
        test = dtsurv.UniformTruncationTest(data.x, u=data.u, status=data.status)
        row = test.fit(tests="CH2b", n_boot=200, rng=rng, progress=False).summary_frame().iloc[0]
        # The covariance is in proportion to one over the size of a resample.
        entered = np.mean(data.u <= data.x.quantile(0.9))
        return {
            "rows that entered by t0": row.pvalue <= 0.05,
            "n rows": stats.chi2.sf(row.statistic / entered, row.df) <= 0.05,
        }

    for dists, n, share in product(published.CENSORED_MODELS, (100, 200), (0.75, 0.5)):
        name = f"entry beta{dists['entry']}, n {n}, {share} censored, random"
        scenario, outcomes = rerun("uniform-2", name, trial)
        print(f"uniform-2, {name}, CH2b; resamples of")
        for rule in outcomes:
            compare(scenario, outcomes, "CH2b", rule)
    for dists in published.CENSORED_MODELS:
        lives = dists["lifetime"]
        null = design("left_truncation", lifetime=lives, censored=0.75, follow_up="random")
        means = study(partial(trial, null, 100), 1000, catch=(dtsurv.DataError,))
        what = f"CH2b's level, lives beta{lives}, n 100, 0.75 censored, %"
        report(what, 100 * means.iloc[0], f"{means.trials:.0f} trials")


if __name__ == "__main__":
    with benchmark():
        for part in (bias_1, review_3, uniform_1, uniform_2):
            if part.__name__.replace("_", "-") in sys.argv[1:] or not sys.argv[1:]:
                part()
