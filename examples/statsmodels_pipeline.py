"""Compare models, test terms, save, load and predict, as with any statsmodels regression."""

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.iolib.summary2 import summary_col

import dtsurv

aids = dtsurv.datasets.load("aids")
aids["group"] = pd.cut(aids["age"], [0, 4, 59, 100], labels=["child", "adult", "elderly"])
options = {"u": "u", "v": "v", "cov_type": "bootstrap", "resample": "weighted", "rng": 0}

groups = dtsurv.fit("x ~ group", aids, **options)
spline = dtsurv.fit("x ~ bs(age, df=4)", aids, **options)
print(summary_col([groups, spline], stars=True, model_names=["groups", "spline"]))
print(spline.wald_test_terms())
print(groups.t_test("group[T.adult] = group[T.elderly]"))
print(groups.check_proportional_hazards())

spline.save("spline.pickle", remove_data=True)
patients = pd.DataFrame({"age": [2, 30, 70]}, index=["2 years", "30 years", "70 years"])
survival = dtsurv.load("spline.pickle").predict_survival(patients)

ax = survival.T.plot(
    drawstyle="steps-post", xlabel="Months since transfusion", ylabel="Free of AIDS"
)
ax.legend(title="Age at transfusion")
plt.savefig("statsmodels_pipeline.png")
