"""
Vocabulary across generations
=============================

Since 1978 the General Social Survey has asked American adults the meaning of ten words. Schooling
has risen a great deal in that time. Among people with the same schooling, has vocabulary declined,
and do some generations stand out?

The data have one row a person. A single year of age or birth has too few respondents to read, so we
smooth the three effects, and let the data choose by how much. Scores vary more in some groups than
in others, so we use robust standard errors.
"""

import apcinv

gss = apcinv.datasets.load("gss_vocabulary")
formula = "vocab ~ apc(age, period) + educ + female"
model = apcinv.APC.from_formula(formula, gss, family="gaussian", smooth=True)

# %%
# Which effects are needed?
# -------------------------
# Each row below the first makes one effect a straight line, and tests that against the full model.
# The tests look for smooth bends. All three p-values are below 0.001, so all three effects bend.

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
# whole sample? The score falls from 6.4 words in 1978 to 5.7 in 2012. That fall holds both period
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
# How much was smoothed?
# ----------------------
# An effect with 0 effective degrees of freedom (``edf``) is a straight line. The cohort effect uses
# about 10, where a parameter for each year of birth would use 108.

print(fit.smoothing)

# %%
# Do men and women differ?
# ------------------------
# With ``sample=``, each sex gets its own curves, and each row tests whether the sexes share one.
# They may share the effects of age and period, but not that of cohort. The figure shows where they
# part: the peak of those born in the 1940s is mostly the women's.

by_sex = apcinv.APC.from_formula(
    "vocab ~ apc(age, period) + educ", gss, family="gaussian", sample="female", smooth=True
)
print(by_sex.anova(designs=["AP", "AC", "PC"], cov_type="HC1"))
curves = apcinv.detrend(by_sex.fit(cov_type="HC1"), method="weighted")
apcinv.plot.effects(curves, panels=["cohort", "cohort_difference"]).savefig("sexes.png")

# %%
# Conclusion
# ----------
# Among 27,408 adults, vocabulary at a given age and level of schooling fell by 0.13 of a word a
# decade (95% limits 0.11 to 0.15). The data cannot say whether that steady fall belongs to the
# period or to the cohort. They do show that generations differ around it (Rao-Scott statistic 68.5
# on 6.0 effective df, p < 0.001). People born about 1945 score 0.14 of a word above the trend, and
# those born in the 1960s about 0.11 below it. Those born after 1980 are above it again.
