"""
Age at onset and SNPs
=====================

**Does a variant bring a disease on earlier?** A study takes blood only from patients whose onset
was in the last 15 years. So a patient is in it only if the age at onset lies between the age at
sampling less 15 and the age at sampling.

The patients
------------

These are **simulated**. Each G at ``rs1`` multiplies the hazard of onset by 1.35, and being male
by 1.5. Your own file needs a row a patient, with an id, the two ages, and any genotypes and
covariates.
"""

# sphinx_gallery_thumbnail_number = -1
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import dtsurv

rng = np.random.default_rng(0)
n, true_ratio = 40_000, 1.35
copies, male = rng.binomial(2, 0.3, n), rng.integers(0, 2, n)
risk = true_ratio**copies * 1.5**male
everyone = {
    "id": [f"P{k}" for k in range(n)],
    "onset": 68 * (rng.exponential(size=n) / risk) ** (1 / 7),
    "sampled": stats.beta(4, 5, 0, 115).rvs(n, rng),
    "sex": np.where(male, "male", "female"),
    "rs1": np.array(["A/A", "A/G", "G/G"])[copies],
}
patients = pd.DataFrame(everyone).query("sampled - 15 <= onset <= sampled").head(3000)
patients.head(3)

# %%
# One variant
# -----------
# `genotype_dosage` counts an allele. `fit` then picks `IPWCox`, which weights each patient by one
# over the probability of being sampled at that age of onset. A stray patient at either end, whose
# onset lies in nobody else's window, would need an infinite weight. By default that is an error;
# ``on_failure`` leaves such rows out, and the summary counts them.

patients["g_copies"] = dtsurv.genotype_dosage(patients["rs1"], allele="G")
options = {"u": "sampled - 15", "v": "sampled", "on_failure": "largest_component"}
one = dtsurv.fit("onset ~ g_copies + sex", patients, **options)
print(one.summary())

# %%
# The weighting is right only if the age at sampling does not depend on the covariates. The fit
# screens that, and would warn. The column ``conditional`` is the estimate of `ConditionalCox`,
# which does not need it. That has its price: with windows this narrow its standard errors are about
# twice as large, so it may well lie further from the truth.

one.check_proportional_hazards()

# %%
# Neither term's effect changes with age, as far as these data show.
#
# A scan
# ------
# For many variants, fit the model once without any, and let `snp_scan` test each. Here are 5,000
# **simulated** ones, of which only ``rs1`` has an effect. In place of the frame you may pass the
# path of a PLINK ``.bed`` file.

calls = rng.binomial(2, rng.uniform(0.02, 0.5, 5000), (len(patients), 5000)).astype(np.int8)
genotypes = pd.DataFrame(calls, index=patients["id"]).add_prefix("snp")
genotypes = genotypes.rename(columns={"snp3000": "rs1"}).assign(rs1=patients["g_copies"].values)

null = dtsurv.fit("onset ~ sex", patients, **options)
scan = dtsurv.snp_scan(null, genotypes, ids="id", refit=3, progress=False)
best = scan.nsmallest(3, "pvalue")[["variant", "maf", "beta_exact", "se_exact", "pvalue"]]
print(best.to_string(index=False, float_format="{:.3g}".format))

fig, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), width_ratios=[3, 2], layout="constrained")
dtsurv.plot_manhattan(scan, left)
dtsurv.plot_qq(scan, right)

# %%
# The other variants lie along the diagonal, so the scan's p-values can be trusted. If allele
# frequencies change with the year of birth they will not: then fit the null model with
# ``model="conditional"``, and expect less power.
#
# Conclusion
# ----------

lower, upper = np.exp(one.conf_int().loc["g_copies"])
print(f"Hazard ratio of a G: {one.hazard_ratios['g_copies']:.2f} ({lower:.2f} to {upper:.2f})")
print(f"Ignoring the sampling: {np.exp(one.uncorrected_params['g_copies']):.2f}")
print(f"Truth: {true_ratio}")

# %%
# The variant brings onset forward, and the scan finds it and no other.
