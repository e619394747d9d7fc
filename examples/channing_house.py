"""Men's survival at the Channing House retirement centre, as in Mandel and Betensky (2006)."""

import matplotlib.pyplot as plt

import dtsurv

men = dtsurv.datasets.load("channing").query("sex == 'male'")
columns = {"u": "u", "status": "status"}

# The first two men to enter died before anyone else had, and the curve would end there.
try:
    dtsurv.fit("x ~ 1", men, **columns)
except dtsurv.ExistenceError as error:
    print(f"ExistenceError: {error}\n")
print(dtsurv.fit("x ~ 1", men, given=781, **columns).summary())

# Is the age at entry uniform? Not from the earliest entry on, but plausibly from 800 months.
for rows, origin in (("x > 866", 782), ("u > 800", 800)):
    model = dtsurv.UniformTruncationTest.from_formula(
        "x ~ 1", men, subset=rows, origin=origin, **columns
    )
    test = model.fit(rng=0)
    print(test.summary())

# Assuming so gives much the same curve, with narrower intervals where few men are at risk.
cohort = men.query("u > 800 and x > 866")
free = dtsurv.fit("x ~ 1", cohort, **columns)
uniform = dtsurv.LengthBiasedNPMLE.from_formula("x ~ 1", cohort, origin=800, **columns).fit(rng=0)

figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
test.plot(axes[0])
for label, results in (("Any law of entry", free), ("Uniform entry", uniform)):
    results.plot(axes[1], kind="sf", band=None, ecdf=False, label=label)
    frame = results.summary_frame(free.surv_times)
    (frame["sf_upper"] - frame["sf_lower"]).plot(ax=axes[2], drawstyle="steps-post", label=label)
axes[2].set(xlabel="x", ylabel="Width of the 95% interval", ylim=(0, None))
figure.savefig("channing_house.png")
