"""
Vocabulary across generations
=============================

Since 1978 the General Social Survey has asked American adults the meaning of ten words. Schooling
has risen a great deal in that time. Among people with the same schooling, has vocabulary declined,
and do some generations stand out?

The data have one row a person. Single years of birth have few respondents at the ends, so we make
the three effects smooth. Scores out of ten do not all vary alike, so we use robust errors.
"""

import apcinv

gss = apcinv.datasets.load("gss_vocabulary")
formula = "vocab ~ apc(age, period) + educ + female"
splines = apcinv.Splines(age=5, period=5, cohort=7)
model = apcinv.APC.from_formula(formula, gss, family="gaussian", splines=splines)

# %%
# The table
# ---------
# Each row removes the bends of one effect. All three p-values are small, so all three effects
# are needed. The evidence is weakest for period.

print(model.anova(designs=["AP", "AC", "PC"], cov_type="HC1"))

# %%
# A year of schooling goes with 0.35 of a word more, and women know 0.15 of a word more than men.
# These do not depend on how the linear trend is shared among age, period and cohort.

fit = model.fit(cov_type="HC1")
print(apcinv.marginal_effects(fit))

# %%
# The figures
# -----------
# What would 40-year-olds have scored in each year, with the schooling of the whole sample? The
# data determine that, because an age and a year fix the cohort. The score falls from 6.4 to 5.7.

at_forty = apcinv.margins(fit, "period", at={"age": 40})
apcinv.plot.effects(at_forty).savefig("at_forty.png")

# %%
# The next figure shows how each effect bends about its own straight line. Read the peaks and
# troughs, and not the slopes, which no data can determine.

apcinv.plot.effects(apcinv.detrend(fit, method="weighted")).savefig("effects.png")
print(apcinv.drifts(fit).to_frame().query("effect == 'net_drift'")[["estimate", "lower", "upper"]])

# %%
# Conclusion
# ----------
# Among 27,408 adults, vocabulary at a given age and level of schooling fell by 0.13 of a word a
# decade (95% limits 0.11 to 0.15). The data cannot say whether that steady fall belongs to the
# period or to the cohort. They do show that generations differ around it (Rao-Scott statistic 72.8
# on 5.0 df, p < 0.001). People born about 1945 score 0.14 of a word above the trend and those born
# in the early 1960s 0.13 below it, and the decline slows among later cohorts.
