"""
Who shares what with whom
=========================

The General Social Survey asks adults the meaning of ten words. Has vocabulary changed in the same
way for women and men, and for those with and without some college?
"""

import numpy as np
import pandas as pd

import apcinv

people = apcinv.datasets.load("gss_vocabulary").query("25 <= age <= 84")
people = people.assign(
    sex=np.where(people.female == 1, "women", "men"),
    education=np.where(people.educ > 12, "college", "no college"),
)
splines = apcinv.Splines(age=5, period=5, cohort=6)
model = apcinv.APC(people, "vocab", family="gaussian", sample=["sex", "education"], splines=splines)

# %%
# One grouping at a time
# ----------------------
# The first table compares women with men of the same education. The second compares the education
# groups within each sex.

designs = ["AP", "AC", "PC", "Cd", "t", "1"]
print(model.anova(across="sex", designs=designs, cov_type="HC1"))
print(model.anova(across="education", designs=designs, cov_type="HC1"))

# %%
# Both at once
# ------------
# The sexes need their own cohort effects, and the education groups only their own linear plane.
# This fit imposes both, and ``compare`` tests it against four unrestricted samples.

fit = model.fit(difference={"sex": "Cd", "education": "t"}, cov_type="HC1")
print(apcinv.compare(fit, model.fit(cov_type="HC1")))
apcinv.plot.effects(apcinv.detrend(fit)).savefig("effects.png")

# %%
# Predicted scores do not depend on how the linear trend is shared out. These are for age 50.

cells = pd.MultiIndex.from_product(
    [["men", "women"], ["college", "no college"], [50], [1980, 1998, 2016]],
    names=["sex", "education", "age", "period"],
).to_frame(index=False)
cells["score"] = fit.predict(cells)
print(cells.pivot_table("score", ["education", "sex"], "period").round(2))

# %%
# Conclusion
# ----------
# Women and men may share their age and period effects (p = 0.62), but not their cohort effect
# (p < 0.001): the peak for those born in the mid-1940s is much more marked among women. The
# education groups may share all three (p = 0.10), but they differ by more than a constant. The fit
# with both restrictions is not rejected (p = 0.17), although we chose it after seeing the tables.
#
# At age 50, the lead of those with some college shrank from 2.2 words in 1980 to about 1.5 in 2016
# among men, and from 1.8 to 1.4 among women. Who goes to college changed in those years too, so
# this does not show that college teaches less. The survey's weights and clusters are not used here.
