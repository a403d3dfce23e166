"""
Bayesian projection
===================

We project lung cancer in US women with a Bayesian model, whose prior says how each effect goes on.
The prior "rw1" carries an effect's last level forward, and "rw2" its last slope. To choose between
them, we first ask which would have done better on the last ten years, had it not seen them.
"""

import apcinv

women = apcinv.datasets.load("us_lung_cancer").query("sex == 'female'")
options = {"exposure": "person_years", "overdispersion": True}
posteriors = {
    prior: apcinv.BayesAPC(women, "cases", priors=prior, **options).fit(seed=1)
    for prior in ("rw1", "rw2")
}
for prior, posterior in posteriors.items():
    print(f"{prior}: DIC {posterior.dic:.1f}", apcinv.backtest(posterior, 2), sep="\n")

# %%
# Here are the next ten years at three ages, first under "rw1" and then under "rw2".

for prior, posterior in posteriors.items():
    future = apcinv.forecast(posterior, periods=2)
    apcinv.plot.forecast(future, ages=[45, 60, 75]).savefig(f"{prior}.png")

# %%
# Each cell has a term of its own, which shows what the three effects miss. Only two cells, both at
# ages of 80 and over, have limits that exclude zero.

apcinv.plot.lexis(posteriors["rw2"], values="heterogeneity").savefig("cells.png")

# %%
# Conclusion
# ----------
# The two priors fit the past equally well: their DIC, a measure of fit, differs by less than one.
# In the back-test both forecast too many cases, since neither saw that the rise would end. Ten
# years ahead, the total was about 9% too high under "rw1" and 15% under "rw2". The observed totals
# still lay within the limits. So report the limits, and more than one prior.
