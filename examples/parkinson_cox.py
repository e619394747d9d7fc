"""Do two SNPs affect the age at onset of Parkinson's disease? (DTDA's data.)

Patients are in the study only if blood was taken within eight years of onset. This reproduces the
coefficients in Table 6 of de Uña-Álvarez (2020).
"""

import dtsurv

late = dtsurv.datasets.load("parkinson_late")
formula = "x ~ SNP_A10398G + SNP_PGC1a"

# Three rows carry half of the weight here, so the bootstrap is the safer source of errors. The
# weighted plan is used because nearly half of all simple resamples have no estimate.
errors = {"cov_type": "bootstrap", "resample": "weighted", "rng": 0}
mandel = dtsurv.fit(formula, late, u="v - 8", v="v", **errors)
print(mandel.summary())
print(mandel.wald_test_terms())
mandel.plot().savefig("parkinson_cox.png")

# R's SurvTrunc uses Rennert and Xie's weighting, and caps the weights at 100.
rennert = dtsurv.fit(formula, late, u="v - 8", v="v", weighting="rennert", max_weight=100, **errors)
print(rennert.summary())
