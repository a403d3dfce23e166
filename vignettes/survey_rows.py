"""
Survey rows with covariates
===========================

How many children have American women had? The General Social Survey gives one row a woman.
"""

import statsmodels.formula.api as smf

import apcinv
from apcinv import apc  # noqa: F401  (statsmodels finds the term by this name)

women = apcinv.datasets.load("gss_fertility").query("age <= 77")
formula = "kids ~ apc(age, period) + education + C(ethnicity)"
splines = apcinv.Splines(age=5, cohort=6)
model = apcinv.APC.from_formula(formula, women, family="poisson", splines=splines)
print(model.anova(designs=["AP", "AC", "PC"], cov_type="HC1"))

# %%
# Robust errors do not assume that births are Poisson. The covariates do not depend on how the
# linear trend is shared out.

fit = model.fit(cov_type="HC1")
print(fit.to_frame().query("effect == 'covariate'")[["estimate", "se"]].round(4))
apcinv.plot.effects(apcinv.detrend(fit)).savefig("effects.png")

# %%
# Inside statsmodels
# ------------------
# The same term works in any formula there, such as this linear model. Views take the result.

linear = smf.ols("kids ~ apc(age, period, 'AC') + education", women)
result = apcinv.name_parameters(linear).fit(cov_type="HC1")
print(result.params[["education", "dd_age_30"]].round(3))
print(apcinv.drifts(result).to_frame().head(1))

# %%
# Conclusion
# ----------
# Each year of education goes with 6% fewer children, or 0.16 of a child. All three effects bend.
# The cohort effect peaks for women born in the early 1930s, the mothers of the baby boom.
