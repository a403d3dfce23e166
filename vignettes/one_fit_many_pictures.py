"""
One fit, many pictures
======================

Did lung cancer in US men fall because of the times, or because of the generations? We fit one
model, as Mdzinarishvili and Sherman (2012) did, to log rates weighted by cases. The pictures below
seem to give different answers, yet all have the same fitted rates.
"""

import apcinv

men = apcinv.datasets.load("us_lung_cancer").query("sex == 'male'")
fit = apcinv.APC(men, "cases", exposure="person_years", family="lognormal", weights="cases").fit()
apcinv.plot.rates(fit).savefig("rates.png")

# %%
# What the data determine
# -----------------------
# The data show how each effect bends about a straight line. They also show the drift, which is the
# yearly change at a given age, both overall (net) and within each age group (local).

apcinv.plot.effects(apcinv.detrend(fit)).savefig("bends.png")
drifts = apcinv.drifts(fit)
apcinv.plot.effects(drifts).savefig("drifts.png")
changes = drifts.to_frame(scale="response").query("effect in ['net_drift', 'local_drift']")
print(changes[["effect", "label", "estimate", "lower", "upper"]].round(2).to_string(index=False))

# %%
# What a convention adds
# ----------------------
# Carstensen's view gives the whole drift to the cohorts (ACP) or to the periods (APC).

views = {parm: apcinv.carstensen(fit, parm) for parm in ("ACP", "APC")}
apcinv.plot.effects([*views.values()], labels=[*views]).savefig("carstensen.png")

# %%
# Two other rules share out the drift for you. The intrinsic estimator takes the effects with the
# least sum of squares, and its period effect rises. The heuristic keeps neighbouring cohorts alike,
# and its period effect falls. Its table is the men's half of the paper's Tables 6-8.

apcinv.plot.effects(apcinv.intrinsic(fit)).savefig("intrinsic.png")
heuristic = apcinv.heuristic(fit, age="70-74", period="2000-2004")
apcinv.plot.effects(heuristic).savefig("heuristic.png")
print(heuristic)

# %%
# What an assumption buys
# -----------------------
# Suppose only that neither period nor cohort has raised the risk overall. The hatched ranges hold
# all the effects that agree with this and with the fit.

ranges = apcinv.bounds(fit, period=apcinv.Slope(upper=0), cohort=apcinv.Slope(upper=0))
apcinv.plot.effects(ranges).savefig("bounds.png")

# %%
# Conclusion
# ----------
# Rates fell by 2.0% a year overall, and fastest at ages 45-49, by 3.7%. The cohort effect stands
# highest above its straight line for men born around 1925 to 1930. Whether the fall is due to
# period or to cohort differs from picture to picture, and no data can decide it.
