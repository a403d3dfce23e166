"""
Vocabulary across generations
=============================

Since 1978 the General Social Survey has asked American adults the meaning of ten words. Schooling
has risen a great deal in that time. Among people with the same schooling, has vocabulary declined,
and do some generations stand out?

The data have one row a person. The first and last years of birth have few respondents, so we make
the three effects smooth curves, or splines. Scores vary more in some groups than in others, so we
use robust standard errors.
"""

import apcinv

gss = apcinv.datasets.load("gss_vocabulary")
formula = "vocab ~ apc(age, period) + educ + female"
splines = apcinv.Splines(age=5, period=5, cohort=7)
model = apcinv.APC.from_formula(formula, gss, family="gaussian", splines=splines)

# %%
# Which effects are needed?
# -------------------------
# Each row below the first makes one effect a straight line, and tests that against the full model.
# All three p-values are small, so all three effects bend. The evidence is weakest for period
# (p = 0.003).

print(model.anova(designs=["AP", "AC", "PC"], cov_type="HC1"))

# %%
# What do schooling and sex add?
# ------------------------------
# A year of schooling goes with 0.35 of a word more. Women know 0.15 of a word more than men of the
# same age, cohort and schooling. Neither number depends on how the straight trend is divided among
# age, period and cohort.

fit = model.fit(cov_type="HC1")
print(apcinv.marginal_effects(fit))

# %%
# Has vocabulary declined?
# ------------------------
# What would 40-year-olds have scored in each year, if their schooling and sex had been those of the
# whole sample? The score falls from 6.4 words in 1978 to 5.7 in 2016. That fall holds both period
# and cohort change, because 40-year-olds in a later year were also born later.

at_forty = apcinv.margins(fit, "period", at={"age": 40})
apcinv.plot.effects(at_forty).savefig("at_forty.png")

# %%
# The net drift sums up the yearly change over all ages. It is -0.013 of a word a year.

print(apcinv.drifts(fit).to_frame().query("effect == 'net_drift'")[["estimate", "lower", "upper"]])

# %%
# Which generations stand out?
# ----------------------------
# This figure shows how each effect bends about its own straight line. Read the peaks and troughs,
# and not the overall slopes, which no data can determine.

apcinv.plot.effects(apcinv.detrend(fit, method="weighted")).savefig("effects.png")

# %%
# Conclusion
# ----------
# Among 27,408 adults, vocabulary at a given age and level of schooling fell by 0.13 of a word a
# decade (95% limits 0.11 to 0.15). The data cannot say whether that steady fall belongs to the
# period or to the cohort. They do show that generations differ around it (Rao-Scott statistic 72.8
# on 5.0 effective df, p < 0.001). People born about 1945 score 0.14 of a word above the trend, and
# those born in the early 1960s about as far below it. Those born after 1980 are above it again.
