"""
Wages in a panel
================

We follow 581 US workers from 1976 to 1982. Does a union raise a worker's wage, and does the growth
of wages slow with experience? In these data, `age` is years of work experience. Few
workers belong to the first cohorts, and a warning says that their errors were corrected for that.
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
# The pooled fit compares members with other workers. Fixed effects compare a worker with himself or
# herself, and absorb the cohort effect. Are the age and period effects needed?

print(models["fixed"].anova())

# %%
# The figure shows how the effects bend. The cohort effect is blank, since nobody changes cohort.

apcinv.plot.effects(apcinv.detrend(fits["fixed"], method="weighted")).savefig("wage_effects.png")

# %%
# Conclusion
# ----------
# Union members earn about 6% more than other workers. But a worker's own wage is only about 3%
# higher in a union, with limits from -2% to 8%, so the panel does not show that joining pays.
# Wages grow fastest in the first years of work, and more slowly later (p < 0.001). How much of the
# steady growth is experience, and how much is the calendar, not even a panel can tell.
