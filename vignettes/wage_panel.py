"""
Wages in a panel
================

We follow 581 US workers from 1976 to 1982. Does a union raise a worker's wage, and does the growth
of wages slow with experience? In these data, ``age`` is years of work experience, and a cohort is
those who started work in the same year.

We fit three models of the logarithm of the wage. The pooled model compares union members with other
workers. Fixed effects compare each worker's years in a union with the same worker's other years.
Random effects use both comparisons. Few workers belong to the first cohorts or have the least or
most experience, so warnings say that some errors were corrected. The union's is not among them.
"""

import apcinv

wages = apcinv.datasets.load("psid_wages")
formula = "wage ~ apc(age, period) + union + south + bluecollar"
options = {"family": "lognormal", "cluster": "id"}
models = {"pooled": apcinv.APC.from_formula(formula, wages, **options)}
for panel in ("random", "fixed"):
    models[panel] = apcinv.APC.from_formula(formula, wages, person="id", panel=panel, **options)

fits = {name: model.fit() for name, model in models.items()}
for name, fit in fits.items():
    lower, upper = fit.conf_int().loc["union"]
    print(f"{name}: union {fit.params['union']:.3f} ({lower:.3f} to {upper:.3f})")

# %%
# Each line gives the union's coefficient and its 95% limits. A coefficient of 0.062 means a wage
# about 6% higher.
#
# Are the age and period effects needed?
# --------------------------------------
# Fixed effects absorb the cohort effect, since nobody changes cohort. The rows AC and PC test
# whether the period effect and the age effect are straight lines, and both are rejected.

print(models["fixed"].anova())

# %%
# The figure shows how those two effects bend about their own straight lines. The age curve climbs
# steeply at first and then turns over, so wages grow fastest in the first years of work.

apcinv.plot.effects(apcinv.detrend(fits["fixed"], method="weighted")).savefig("wage_effects.png")

# %%
# Conclusion
# ----------
# Union members earn about 6% more than comparable workers. But a worker's own wage is only about 3%
# higher in a union, with limits from -2% to 8%. That rests on the 84 workers who joined or left
# one, and it neither shows that joining pays nor rules it out. Wages do not grow evenly with
# experience (p < 0.001): they grow fastest in the first years of work. How much of the steady
# growth is due to experience, and how much to the calendar, not even a panel can tell.
