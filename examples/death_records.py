"""
Death records by year
=====================

**How much longer do graduates live after 70?** A file of death certificates covers 1988 to 2005,
and gives only the years of birth and death. Those who died before or after are not in it, and
nobody knows how many they are.

The records
-----------

These are **simulated**: a Gompertz distribution with a slope of 0.1, a hazard that is 25% lower for
graduates, and more graduates in later cohorts. Your own file needs a row a death, with the two
years and any covariates. For a table of counts, add ``freq_weights="count"`` to the options below,
and weight the table of means too.
"""

# sphinx_gallery_thumbnail_number = 1
import numpy as np
import pandas as pd
from scipy import stats
from scipy.integrate import quad

import dtsurv

rng = np.random.default_rng(0)
n, true_ratio = 200_000, 0.75
born = rng.uniform(1900, 1921, n)
graduate = rng.random(n) < 0.1 + 0.02 * (born - 1900)


def true_dist(ratio):
    return stats.gompertz(ratio * np.exp(-10.5) / 0.1, scale=10)


died = born + true_dist(true_ratio**graduate).rvs(random_state=rng)
deaths = pd.DataFrame({"byear": born.astype(int), "dyear": died.astype(int)})
deaths["education"] = np.where(graduate, "graduate", "basic")
deaths = deaths.query("1988 <= dyear <= 2005")
deaths.head(3)

# %%
# The obvious answer is wrong, even in its sign. Graduates were born later, so the file sees
# them at younger ages.

data = dtsurv.interval_sampling(deaths, origin="byear", event="dyear", start=1988, end=2005)
data.groupby("education")[["x", "u", "v"]].mean().round(1)

# %%
# A distribution of mortality
# ---------------------------
# ``x`` is a difference of calendar years, not an exact age, and ``rounding="dates"`` says so.
# Without it the slope would be too flat. If you have completed ages, see :doc:`/records`.

options = {"u": "u", "v": "v", "rounding": "dates"}
gompertz = dtsurv.fit("x ~ education", data, family="gompertz", **options)
print(gompertz.summary())

# %%
# Judge the distribution by the deaths that it expects inside the same windows.

gompertz.plot_fit(by="education")

# %%
# Without a distribution: two Cox models
# --------------------------------------
# `ConditionalCox` compares each death with its own window. `IPWCox` weights all rows by one
# probability of being sampled, which is wrong here, as the windows differ by education. It says so.

conditional = dtsurv.fit("x ~ education", data, model="conditional", **options)
weighted = dtsurv.fit("x ~ education", data, model="ipw", **options)

# %%
# Both take it that nobody outlives the last window, which here ends at 105. If yours end earlier,
# see ``beyond=`` in :doc:`/cox`.

fits = {"Gompertz": gompertz, "ConditionalCox": conditional, "IPWCox": weighted}
term = "education[T.graduate]"
ratios = {name: [fit.params[term], *fit.conf_int().loc[term]] for name, fit in fits.items()}
np.exp(pd.DataFrame(ratios, ["hazard ratio", "lower", "upper"]).T).round(3)

# %%
# The first two agree with the true 0.75. The weighted model does not.
#
# Conclusion
# ----------
# `life_expectancy <DoubleTruncParametricResults.life_expectancy>` gives the difference with its
# error. A Cox model cannot extrapolate beyond the windows, so we count the years up to 100.
# If your windows end while many are still alive, it warns; trust the Gompertz row then.

graduates, others = {"education": ["graduate"]}, {"education": ["basic"]}
gaps = {
    name: fits[name].life_expectancy(70, graduates, until=100, versus=others)
    for name in ("Gompertz", "ConditionalCox")
}
years = [quad(dist.sf, 70, 100)[0] / dist.sf(70) for dist in (true_dist(true_ratio), true_dist(1))]
pd.concat(gaps).droplevel(1).assign(truth=years[0] - years[1]).round(2)

# %%
# At 70 a graduate can expect to live almost two years longer.
