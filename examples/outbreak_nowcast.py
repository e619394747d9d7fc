"""
An outbreak's reporting delays
==============================

**Is the outbreak slowing?** Cases by day of onset always seem to fall in the last days, because
the latest are not reported yet. A case is in today's list only if its delay was no longer than the
time from its onset to today. That is truncation by an upper limit.

The line list
-------------

It is **simulated**: cases grow by 6% a day throughout, and delays have a mean of 3 days. Your own
file needs a row a case, with the dates of onset and of report:
``cases = pd.read_csv("cases.csv", parse_dates=["onset", "report"])``, with ``dayfirst=True`` for
dates such as 25/11/2022. Correct any report that is dated before its onset.
"""

# sphinx_gallery_thumbnail_number = -1
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import dtsurv

rng = np.random.default_rng(0)
first_day, today = pd.Timestamp("2024-03-01"), pd.Timestamp("2024-04-09")
onset = np.log1p(rng.random(5000) * np.expm1(0.06 * 40)) / 0.06
days = pd.DataFrame({"onset": onset, "report": onset + rng.gamma(1.5, 2, 5000)})
in_the_end = days.apply(lambda day: first_day + pd.to_timedelta(day // 1, "D"))
cases = in_the_end[in_the_end["report"] <= today]
cases.tail(3)

# %%
# The delays
# ----------
# Each case has a delay, and a longest delay that could have been observed. Both are differences of
# dates, which ``rounding="dates"`` says; so a delay of 0 days is an ordinary value. If the list
# also lacks the reports before some date, that is a lower limit ``u``. If cases grow by much
# within one day, or the dates are weeks, pass their rate as ``growth=`` too.

data = cases.assign(delay=cases["report"] - cases["onset"], longest=today - cases["onset"])
options = {"v": "longest", "rounding": "dates"}
families = ["gamma", "weibull", "lognormal", "exponential"]
dtsurv.rank_families("delay ~ 1", data, families=families, **options).round(1)

# %%

delays = dtsurv.fit("delay ~ 1", data, family="gamma", **options)
print(delays.summary())
delays.plot_fit()

# %%
# The nowcast
# -----------
# A case that had a probability of a fifth to be reported by now represents five. The intervals are
# for the count that will be known in the end.

delays.nowcast(by="onset").tail(5).round()

# %%

fig, ax = plt.subplots(figsize=(8, 4), layout="constrained")
delays.plot_nowcast("onset", ax)
final = in_the_end["onset"].value_counts().sort_index()
ax.plot(final.index, final, "C3x", ms=4, label="Truth")
ax.legend(loc="upper left")

# %%
# Conclusion
# ----------
# The nonparametric estimate needs no family, and is a check on it. Both need some case from each
# day: a day of which nothing is reported yet adds nothing to its week. If delays are long enough
# for that, `nowcast <DoubleTruncParametricResults.nowcast>` warns; then end the weeks earlier.

data["week"] = (today - data["onset"]).dt.days // 7
weeks = {
    name: dtsurv.fit("delay ~ 1", data, **options, **model).nowcast(by="week").loc[[1, 0]]
    for name, model in {"gamma": {"family": "gamma"}, "nonparametric": {}}.items()
}
table = pd.concat(weeks).rename({1: "the week before", 0: "the last week"})
table.assign(truth=[final[-14:-7].sum(), final[-7:].sum()] * 2).round().astype(int)

# %%
# Fewer cases are known in the last week than in the one before, but about half as many again have
# fallen ill. The outbreak is not slowing. This holds if reporting is as quick now as it was; a
# covariate such as the weekday or the month can allow for a change.
