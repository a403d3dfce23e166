"""
Many samples
============

Do Danish women and men, in three bands of age, all feel the same good and bad years?
"""

import pandas as pd

import apcinv

deaths = apcinv.datasets.load("dk_mortality").query("30 <= age < 90")
deaths["band"] = pd.cut(deaths.age, [29, 49, 69, 89], labels=["30-49", "50-69", "70-89"])
options = {"response": "deaths", "exposure": "person_years", "family": "quasipoisson"}

# %%
# Jointly, to test
# ----------------
# Six samples, each with its own dispersion. AC is one period effect for all. The residuals run on
# from year to year, so the errors are serial.

model = apcinv.APC(deaths, **options, sample=["sex", "band"], dispersion="separate")
print(model.anova(designs=["AC"], cov_type="serial"))

# %%
# Apart, to describe
# ------------------
# ``fit_each`` scales to thousands of strata; add ``n_jobs=-1`` to use every core.


def drifts(rows):
    fit = apcinv.APC(rows, **options).fit(cov_type="serial")
    return apcinv.drifts(fit).to_frame(scale="response")


results = apcinv.fit_each(deaths, ["sex", "band"], drifts).query("effect == 'net_drift'")
print(results[["sex", "band", "estimate", "lower", "upper"]].round(2))

men = deaths.query("sex == 'male'").groupby("band", observed=True)
views = {band: apcinv.detrend(apcinv.APC(rows, **options).fit()) for band, rows in men}
apcinv.plot.effects([*views.values()], labels=[*views]).savefig("men.png")

# %%
# Conclusion
# ----------
# They do not (F = 4.07, p < 0.001). Among men, the period effect bends far more at ages 30 to 69
# than at 70 to 89. Mortality fell in every group, by between 0.9% and 2.1% a year, and fastest in
# the youngest women.
