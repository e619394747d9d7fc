"""
A flux-limited survey
=====================

**Were the sources brighter in the past?** A telescope sees a source only if its flux is above a
limit. The farther the source, the more luminous it must be, so luminosity rises with redshift in
any catalogue, whether or not the sources evolve.

The catalogue
-------------

It is **simulated**: luminosity grows as :math:`(1 + z)^{1.5}`, with a lognormal scatter. Your own
file needs a row a source, with its redshift, its luminosity and its flux.
"""

# sphinx_gallery_thumbnail_number = 1
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import dtsurv

rng = np.random.default_rng(0)
true_slope, true_dist, flux_limit = 1.5, stats.norm(0, 1.2), 0.1
z = rng.uniform(0.1, 4, 6000)
luminosity = (1 + z) ** true_slope * np.exp(true_dist.rvs(6000, rng))
distance = 2 * (1 + z - np.sqrt(1 + z))  # in a flat universe of matter alone, in Hubble lengths
sky = pd.DataFrame(
    {"z": z, "luminosity": luminosity, "flux": luminosity / (4 * np.pi * distance**2)}
)
sources = sky[sky["flux"] >= flux_limit]
sources.head(3)

# %%
# Each source's limit is the luminosity that would give the limiting flux at its distance. In
# logs, evolution is a straight line: :math:`x = k w + y`, with y independent of w. For k to be
# the power of 1 + z, take the same kind of logarithm for x and for w.

sources = sources.dropna(subset=["z", "luminosity", "flux"])
data = sources.assign(
    x=np.log(sources["luminosity"]),
    w=np.log1p(sources["z"]),
    limit=np.log(sources["luminosity"] * flux_limit / sources["flux"]),
).sort_values("w")

fig, ax = plt.subplots(layout="constrained")
ax.plot(data["w"], data["x"], ".", ms=2, label="Sources")
ax.plot(data["w"], data["limit"], label="The limit")
ax.plot(data["w"], true_slope * data["w"], "k:", label="True median, observed or not")
ax.set(xlabel="w = log(1 + z)", ylabel="x = log luminosity")
ax.legend()

# %%
# The test and the slope
# ----------------------
# `EfronPetrosianTest` compares only the pairs of sources that could each have been observed in the
# other's place. Its τ is about standard normal at the true slope. If the brightest sources are
# missed too, add ``v=``.

test = dtsurv.EfronPetrosianTest.from_formula("x ~ w", data, u="limit").fit()
print(test.summary())
test.plot()

# %%
# Is the limit right?
# -------------------
# A survey that misses sources just above its stated limit gives too steep a slope. Raise the limit
# and see whether the slope settles. This one is complete, so it only grows less certain.

moved = test.sensitivity(np.log([1, 1.5, 2, 3]))
moved.plot()

# %%
# The luminosity function
# -----------------------
# With the evolution taken out, y is the log luminosity at z = 0. Its distribution is estimated from
# the faintest y that was observed upwards, and the band takes the slope as known.

local = test.corrected()
fig, ax = plt.subplots(layout="constrained")
local.plot(ax, kind="sf", band="pointwise")
y = np.linspace(*local.quantile([0, 1]), 200)
ax.plot(y, true_dist.sf(y) / true_dist.sf(y[0]), "C3:", label="Truth")
ax.set(xlabel="y = log luminosity at z = 0", ylabel="Share that are brighter")
ax.legend()

# %%
# Conclusion
# ----------

lower, upper = test.conf_int()
print(f"Least squares: {np.polyfit(data['w'], data['x'], 1)[0]:.2f}")
print(f"Corrected slope: {test.slope:.2f} ({lower:.2f} to {upper:.2f})")
print(f"Truth: {true_slope}")

# %%
# The sources do evolve, but about half as fast as the catalogue suggests.
