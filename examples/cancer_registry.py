"""
A cancer registry
=================

**At what age does a childhood cancer strike?** A registry holds every case under 15 that was
diagnosed from 2010 to 2014. It sees a teenager only if born about 2000, and an infant only if born
about 2012. If there were more births in the later years, it has too many infants.

The records
-----------

These are **simulated**, in a population whose births grow by 6% a year. Your own file needs a row
a case, with the dates of birth and of diagnosis: ``cases = pd.read_csv("cases.csv")``.
"""

# sphinx_gallery_thumbnail_number = -1
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import dtsurv

rng = np.random.default_rng(0)
true_age = stats.beta(1.1, 1.6, scale=15)
years_since_1995 = np.log1p(rng.random(6000) * np.expm1(0.06 * 20)) / 0.06
born = pd.Timestamp("1995-01-01") + pd.to_timedelta(365.25 * years_since_1995, "D")
diagnosed = born + pd.to_timedelta(365.25 * true_age.rvs(6000, rng), "D")
cases = pd.DataFrame({"born": born.date, "diagnosed": diagnosed.date}).astype(str)
cases = cases.query("'2010-01-01' <= diagnosed <= '2014-12-31'")
cases.head(3)

# %%
# From dates to windows
# ---------------------
# `interval_sampling` adds the age at diagnosis ``x``, and the ages ``u`` and ``v`` on the
# registry's first and last day. A child born while it was open has a negative ``u``. Check
# the range of ``x``: one mistyped year of birth can leave a sample with no estimate.

data = dtsurv.interval_sampling(
    cases, origin="born", event="diagnosed", start="2010-01-01", end="2014-12-31", unit="years"
)
limits = {"u": "u", "v": "v"}
data.head(3)

# %%
# Does the sampling matter?
# -------------------------
# Let G(t) be the probability that a case at age t is registered. If G is flat, the ordinary
# distribution of the ages is right, and far more precise than a corrected one.

test = dtsurv.IgnorableBiasTest.from_formula("x ~ 1", data, **limits)
bias = test.fit(resample="weighted", rng=0, progress=False)
print(bias.summary())
bias.plot()

# %%
# G falls with age, so we must correct. The last panel is the price: the ratio of the corrected
# standard errors to the ordinary ones.
#
# The corrected curve
# -------------------
# The nonparametric estimate assumes nothing about the births. It does assume that the age at
# diagnosis is the same in every birth cohort. `QuasiIndependenceTest` looks for a trend in that.

trend = dtsurv.QuasiIndependenceTest.from_formula("x ~ 1", data, **limits).fit()
print(f"The same in every cohort: p = {trend.pvalue:.2f}\n")

curve = dtsurv.fit("x ~ 1", data, **limits)
print(curve.summary())

# %%
# A distribution for the windows
# ------------------------------
# If the births follow a simple distribution, using it gives a steadier curve. The `support` is the
# range of ``u`` among all who could be registered: from minus the registry's five years to the
# oldest age. Steady births would make ``u`` uniform; the beta distribution lets them rise or fall.
# Of the six tests, choose one before you look: ``CvM_F`` asks whether the distribution changes the
# curve.

dist = limits | {"support": (-5, 15)}
checks = {
    family: dtsurv.TruncationGOF.from_formula("x ~ 1", data, family=family, **dist).fit(
        resample="conditional", n_boot=199, rng=0, progress=False
    )
    for family in ("uniform", "beta")
}
pd.DataFrame({family: check.pvalue for family, check in checks.items()}).T.round(3)

# %%
# It rejects the uniform distribution and not the beta.

steady = checks["beta"].semiparametric

fig, ax = plt.subplots(layout="constrained")
curve.plot(ax, band="pointwise")
steady.plot(ax, band=None, ecdf=False, color="C2")
ages = np.linspace(0, 15, 200)
ax.plot(ages, true_age.cdf(ages), "C3:", label="Truth")
ax.set_xlabel("Age at diagnosis (years)")
ax.legend()

# %%
# Conclusion
# ----------

print(f"Median age in the registry: {data.x.median():.1f}")
for name, fit in {"corrected": curve, "with the beta distribution": steady}.items():
    lower, upper = fit.quantile_ci(0.5)
    print(f"Median age, {name}: {fit.quantile(0.5):.1f} ({lower:.1f} to {upper:.1f})")
print(f"True median: {true_age.median():.1f}")

# %%
# The registry's own median is about a year too young. Both corrections hold the truth.
