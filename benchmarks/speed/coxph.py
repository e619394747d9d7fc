"""ConditionalCox against R's coxph, with delayed entry and censoring. Needs Rscript and survival.

Both sides go from a data frame and a formula to coefficients with standard errors. R times its own
call, so starting it and reading the data do not count.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import dtsurv
from benchmarks.common import benchmark, best_times, report, size

TIME_COXPH = """
library(survival)
arguments <- commandArgs(TRUE)
names <- c("x", "u", "status", arguments[-(1:2)])
values <- readBin(arguments[1], "double", as.numeric(arguments[2]))
data <- setNames(as.data.frame(matrix(values, ncol = length(names), byrow = TRUE)), names)
formula <- reformulate(names[-(1:3)], quote(Surv(u, x, status)))
seconds <- min(replicate(3, system.time(fit <<- coxph(formula, data))[["elapsed"]]))
cat(format(c(seconds, coef(fit), sqrt(diag(vcov(fit)))), digits = 15))
"""


def sample(n, n_covariates):
    """Weibull times, of which some are truncated and a third of the rest censored."""
    rng = np.random.default_rng(0)
    z = rng.standard_normal((2 * n, n_covariates))
    beta = np.resize([1, -1], n_covariates) * 0.7 / np.sqrt(n_covariates)
    time = np.sqrt(rng.exponential(size=2 * n) * np.exp(-z @ beta))
    u = rng.uniform(0, 0.8, 2 * n)
    end = u + rng.exponential(1.5, 2 * n)
    data = pd.DataFrame({"x": np.minimum(time, end), "u": u, "status": (time <= end).astype(int)})
    data = data.join(pd.DataFrame(z).add_prefix("z"))
    # coxph merges times that all but tie, and then refuses an interval of length zero.
    return data[data.x > data.u + 1e-6].head(n).reset_index(drop=True)


def conditional_cox(data):
    formula = "x ~ " + " + ".join(data.columns[3:])
    fit = dtsurv.ConditionalCox.from_formula(formula, data, u="u", status="status").fit()
    return fit.params.to_numpy(), fit.bse.to_numpy()


def coxph(data):
    """The shortest time of three calls, the coefficients and their standard errors."""
    with tempfile.TemporaryDirectory() as folder:
        script, rows = Path(folder) / "time.R", Path(folder) / "rows"
        script.write_text(TIME_COXPH)
        data.to_numpy(float).tofile(rows)
        command = ["Rscript", script, rows, str(data.size), *data.columns[3:]]
        output = np.array(subprocess.check_output(command, text=True).split(), float)
    return output[0], *np.split(output[1:], 2)


def compare(n, n_covariates, target):
    data = sample(n, n_covariates)
    params, bse = conditional_cox(data)
    ours, theirs = np.inf, np.inf
    for _ in range(2):  # they take turns, so a busy spell hits both
        seconds, their_params, their_bse = coxph(data)
        theirs = min(theirs, seconds)
        ours = min(ours, *best_times(lambda: conditional_cox(data), repeats=3))
    what = f"coxph / ConditionalCox, n = {n:,}, {n_covariates} covariates"
    report(what, theirs / ours, f"{theirs:.3g} s, {ours:.3g} s", at_least=target)
    # The full and the partial likelihood agree only in the limit.
    gap = np.abs(params - their_params) / their_bse
    report("largest gap in a coefficient, in standard errors", gap.max(), at_most=0.1)
    report("largest relative gap in a standard error", abs(bse / their_bse - 1).max(), at_most=0.01)


def has_survival():
    check = ["Rscript", "-e", "library(survival)"]
    return shutil.which("Rscript") and subprocess.run(check, capture_output=True).returncode == 0


if __name__ == "__main__":
    with benchmark():
        if not has_survival():
            raise SystemExit("This benchmark needs Rscript, with the package survival.")
        compare(size(100_000), 5, target=4)
        compare(size(100_000), 40, target=3)
