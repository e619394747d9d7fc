"""Age at diagnosis of childhood cancer in North Portugal (de Uña-Álvarez 2020; DTDA's data)."""

import matplotlib.pyplot as plt

import dtsurv

children = dtsurv.datasets.load("child_cancer").dropna(subset="ICCGroup")
names = {1: "leukemia", 2: "lymphoma", 3: "central nervous system", 4: "neuroblastoma"}
children["cancer"] = children["ICCGroup"].map(names).fillna("other")
limits = {"u": "u", "v": "v"}
figure, axes = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")

incidences = dtsurv.CompetingRisks.from_formula("x ~ 1", children, cause="cancer", **limits).fit()
print(incidences.summary())
incidences.plot(axes[0])

print(dtsurv.rank_families("x ~ 1", children, **limits).round(2).to_string())
best = dtsurv.DoubleTruncParametric.from_formula("x ~ 1", children, family="sef1", **limits).fit()
print(best.summary())
best.plot(axes[1])

dtsurv.fit("x ~ 1", children, **limits).plot(axes[2], band="pointwise", ecdf=False)
noniterative = dtsurv.NonIterativeEstimator.from_formula("x ~ 1", children, **limits).fit()
noniterative.plot(axes[2], band=None, ecdf=False)
for ax in axes:
    ax.set_xlabel("Age at diagnosis (days)")
figure.savefig("childhood_cancer.png")
