"""
Splines and Lee-Carter
======================

How did testis cancer rise in Denmark from 1943 to 1996? The table is by single years, and most
cells have under ten cases, so we make each effect a smooth curve, a spline with six knots.
"""

import apcinv

testis = apcinv.datasets.load("dk_testis_cancer").query("15 <= age < 60")
options = {"exposure": "person_years", "splines": apcinv.Splines(age=6, period=6, cohort=6)}
fit = apcinv.APC(testis, "cases", **options).fit()

view = apcinv.carstensen(fit, ref_cohort=1945)
print(view.anova())
drift = view.to_frame(scale="response").query("effect == 'drift'")
print("Drift, in percent a year:")
print(drift[["estimate", "lower", "upper"]].round(2).to_string(index=False))
apcinv.plot.effects(view).savefig("carstensen.png")

# %%
# With so few cases a p-value can be off, so we check the test of the period effect by simulation.
# The result, 0.01, is the smallest that 99 simulated tables can give.

smaller = apcinv.APC(testis, "cases", **options).fit("AC")
print(apcinv.compare(smaller, fit, bootstrap=99, seed=1))

# %%
# Does the rise differ by age?
# ----------------------------
# A Lee-Carter model lets a trend act more strongly at some ages than at others. The trend runs over
# periods in the form APa, and over cohorts in ACa. The figure shows the second.
# The usual p-values do not hold for these forms, so the table has none. To test them by simulation,
# call ``model.anova(bootstrap=19, seed=1)``, which takes most of a minute.

model = apcinv.LeeCarter(testis, "cases", **options)
print(model.anova())
apcinv.plot.effects(model.fit("ACa", ref_age=30)).savefig("lee_carter.png")

# %%
# Conclusion
# ----------
# Incidence rose by 2.7% a year, with a pause for men born in the early 1940s. Both the period and
# the cohort effect bend. Yet a cohort trend alone, if it may act more strongly on the young, fits
# nearly as well as the APC model (deviance 2639 against 2634). Neither is the whole story: the form
# in which both effects vary with age fits better (2568), and that simulation rejects every simpler
# form at the 5% level.
