"""
Do women and men share a period effect?
=======================================

This follows the empirical section of Nielsen (2025) step by step, but **on other data**. The paper
studies Swiss suicides in 1950-2007. We use Danish deaths from all causes in 1974-2012, in the same
layout: women and men, ages 15-79 in groups of five, and single years. So none of our numbers is the
paper's, and neither is our conclusion.
"""

import apcinv

deaths = apcinv.regroup(apcinv.datasets.load("dk_mortality"), age_width=5, ages=(15, 79))
deaths["bend"] = (deaths.period - 1995).clip(lower=0)  # the series of Figure 4
columns = {"response": "deaths", "exposure": "person_years"}
designs = ["AP", "AC", "PC"]

# %%
# Figure 1: crude rates
# ---------------------
# Mortality rises with age and has fallen over time, and men's is the higher throughout.

apcinv.plot.rates(deaths, sample="sex", panels=["age", "period"]).savefig("crude.png")

# %%
# Tables 2 and 3: each sex by itself
# ----------------------------------
# The paper fits log rates by least squares. Each row drops one effect. Its column -2 log L is
# ``minus2_loglik`` in a table's ``to_frame()``.

for sex, rows in deaths.groupby("sex"):
    print(sex, apcinv.APC(rows, **columns, family="lognormal").anova(designs=designs), sep="\n")

# %%
# As in the paper, each F is large, and sigma is larger for women (0.074) than for men (0.064).
# But the Swiss residuals looked normal, and ours fail every check. We follow the paper to its end,
# and then come back to these warnings.
#
# Table 4: both together
# ----------------------
# Now a row restricts only the difference between the sexes, so AC is a common period effect.
# Separate dispersions give the paper's generalised least squares, and the check of equal dispersion
# is its Bartlett test. Leave them out for its ordinary least squares, which has the same F.

logs = apcinv.APC(deaths, **columns, sample="sex", family="lognormal", dispersion="separate")
print(logs.anova(designs=designs))

# %%
# The pattern is the paper's: of the three rows, only the common period effect is not rejected.
# The notes say not to report these p-values, however.
#
# Figures 2 and 3: macro and micro effects
# ----------------------------------------
# Ages are five years wide, so the period and cohort effects are known along every fifth year
# (macro), and within each cycle up to a repeating pattern (micro). As in the paper, the macro
# effects start and end at zero, the bands stand around zero, and a difference is women less men.

effects = apcinv.detrend(logs.fit())
apcinv.plot.effects(effects, bands="zero").savefig("macro.png")
apcinv.plot.effects(effects, micro=True, bands="zero").savefig("micro.png")

# %%
# Figure 4 and Table 5: an external series
# ----------------------------------------
# The paper asks whether an index of marriages and divorces accounts for the difference in period.
# We have no such index, and use a line that bends in 1995 to show the calls. We chose that year by
# looking at the effects, so it explains nothing. Only a series' departure from a line matters.

apcinv.plot.effects(effects, series="bend").savefig("series.png")
chain = [logs.fit(difference=design) for design in ["AC", "AC+bend", "APC"]]
print(apcinv.compare(*chain))

# %%
# The paper ends with the series' coefficient, for women less men.

print(apcinv.side_by_side({"AC+bend": chain[1]}, keep="series", reference="male"))

# %%
# Beyond the paper: heeding the warnings
# --------------------------------------
# The residuals fan in. Cells of the young have few deaths, and their noise inflates the scale
# against which everything is judged. The quasi-Poisson model weights each cell by its count. The
# residuals also run on from year to year, which serial errors allow for.

apcinv.plot.residuals(logs.fit()).savefig("residuals.png")
counts = apcinv.APC(deaths, **columns, sample="sex", family="quasipoisson", dispersion="separate")
print(counts.anova(designs=designs, cov_type="serial"))

# %%
# Conclusion
# ----------
# These data do not settle whether Danish women and men share a period effect. The paper's method
# gives p = 0.96, but from a model that the diagnostics reject, so that is no evidence for sharing.
# The better model gives p = 0.040, but its note says that the test is still too sure where
# neighbouring ages share their misfit, so that is no firm evidence against it. The bands in the
# figures rest on the rejected model, and are only a rough guide.
