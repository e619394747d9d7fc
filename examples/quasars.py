"""The luminosities of quasars (Efron and Petrosian 1999; DTDA's data).

A survey misses quasars that are too dim to see, and those too bright to tell from stars. Here x
is the log luminosity, adjusted for redshift, and each quasar has its own limits.
"""

import matplotlib.pyplot as plt
import numpy as np

import dtsurv

quasars = dtsurv.datasets.load("quasars")
print(dtsurv.QuasiIndependenceTest.from_formula("x ~ 1", quasars, u="u", v="v").fit().summary())

npmle = dtsurv.fit("x ~ 1", quasars, u="u", v="v")
print(npmle.summary())

# Dim quasars are so rarely seen that a few of them carry the NPMLE, so Efron and Petrosian also
# fit a density whose log is a cubic.
cubic = dtsurv.DoubleTruncParametric.from_formula(
    "x ~ 1", quasars, u="u", v="v", family="sef3"
).fit()
print(cubic.summary())

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
npmle.plot(left, kind="sf", band="pointwise")
grid = np.linspace(quasars["x"].min(), quasars["x"].max(), 300)
left.plot(grid, cubic.sf(grid), label="Cubic exponential family")
left.set(xlabel="Log luminosity", ylabel="Share that are brighter", yscale="log", ylim=(1e-5, 1.5))
left.legend()
npmle.plot_sampling_prob(right)
right.set_xlabel("Log luminosity")
figure.savefig("quasars.png")
