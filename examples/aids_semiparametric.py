"""A beta law for the windows of the AIDS data, as in Moreira et al. (2012), on DTDA's copy."""

import dtsurv

aids = dtsurv.datasets.load("aids_dt")
law = {"u": "u", "v": "v", "family": "beta", "support": (-54, 48)}

check = dtsurv.TruncationGOF.from_formula("x ~ 1", aids, **law).fit(rng=0)
print(check.summary())
check.plot().savefig("aids_goodness_of_fit.png")

print(dtsurv.DoubleTruncSemiparametric.from_formula("x ~ 1", aids, **law).fit().summary())
