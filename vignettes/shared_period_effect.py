"""
Do women and men share a period effect?
=======================================

The workflow of Nielsen (2025), on Danish mortality in five-year ages by single years.
"""

import apcinv

deaths = apcinv.regroup(apcinv.datasets.load("dk_mortality"), age_width=5, ages=(15, 79))
apcinv.plot.lexis(deaths, sample="sex").savefig("rates.png")

# %%
# Each sex by itself
# ------------------
# A row drops one effect. The paper models log rates, so we start there.

options = {"response": "deaths", "exposure": "person_years"}
for sex, rows in deaths.groupby("sex"):
    table = apcinv.APC(rows, **options, family="lognormal").anova(designs=["AP", "AC", "PC"])
    print(sex, table.to_frame()[["statistic", "df", "pvalue"]].round(3), sep="\n")

# %%
# Both together
# -------------
# Now a row restricts only the difference between the sexes. AC is a common period effect.

options["sample"] = "sex"
logs = apcinv.APC(deaths, **options, family="lognormal", dispersion="separate")
print(logs.anova(designs=["AP", "AC", "PC"]))
apcinv.plot.residuals(logs.fit()).savefig("lognormal.png")

# %%
# The test sees no difference in period (p = 0.96), but the diagnostics reject the model. The
# residuals fan in: cells of the young have few deaths, and their noise inflates the one scale
# against which everything is judged. The quasi-Poisson model weights each cell by its count.

counts = apcinv.APC(deaths, **options, family="quasipoisson")
print(counts.anova(designs=["AP", "AC", "PC"]))
apcinv.plot.residuals(counts.fit()).savefig("quasipoisson.png")

# %%
# Now the period effects differ (p = 0.019) and the variance is constant. Two objections are left:
# men are more dispersed than women, and the residuals run on from year to year. Serial errors,
# which give each sample its own scale, answer both.

options |= {"family": "quasipoisson", "dispersion": "separate"}
final = apcinv.APC(deaths, **options)
fit = final.fit(cov_type="serial")
print(apcinv.compare(final.fit(difference="AC", cov_type="serial"), fit))

# %%
# The size of the difference
# --------------------------
# Ages are five years wide, so the period effect is known along every fifth year (macro), and
# within each cycle up to a repeating pattern (micro).

effects = apcinv.detrend(fit)
apcinv.plot.effects(effects).savefig("macro.png")
apcinv.plot.effects(effects, micro=True).savefig("micro.png")

# %%
# The paper's last step asks whether an outside series accounts for the difference. Lacking one, we
# try a single bend in 1995, near the peak of both curves.

deaths["bend"] = (deaths.period - 1995).clip(lower=0)
table = apcinv.APC(deaths, **options).anova(designs=["AC+bend"], cov_type="serial")
print(table.to_frame()[["df", "pvalue"]])

# %%
# Conclusion
# ----------
# The tests disagree, and the diagnostics side with the last one. There is some evidence that women
# and men do not share a period effect (p = 0.040), and one bend does not explain the difference.
# The finding is fragile, because the test does not allow for misfit that neighbouring ages share.
# The difference is small: the macro effects lie within about 3% of each other, beside a common
# swing of 15%.
