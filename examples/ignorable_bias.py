"""Must we correct for truncation? The analyses of de Uña-Álvarez (2023), on DTDA's data."""

import dtsurv

for name in ("child_cancer", "parkinson_early", "parkinson_late"):
    data = dtsurv.datasets.load(name)
    # On the late-onset data nearly half of the paper's simple resamples have no NPMLE.
    plan = "weighted" if name == "parkinson_late" else "simple"
    test = dtsurv.IgnorableBiasTest.from_formula("x ~ 1", data, u="u", v="v").fit(
        resample=plan, rng=0
    )
    print(f"\n{name}\n{test.summary()}")
    test.plot().savefig(f"ignorable_bias_{name}.png")

# The correction itself assumes that onset is independent of the window. Ages here are whole years.
late = dtsurv.datasets.load("parkinson_late")
print(dtsurv.QuasiIndependenceTest(late.x, u=late.u, v=late.v, rounded=True).fit().summary())

# A Cox model on the two SNPs assumes, further, that the windows do not depend on them.
formula = "x ~ SNP_A10398G + SNP_PGC1a"
common = dtsurv.CovariateTruncationTest.from_formula(formula, late, u="u", v="v").fit(rng=0)
print(common.summary())
common.plot().savefig("parkinson_sampling_prob.png")
