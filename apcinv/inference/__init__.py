"""Families, the solver, covariances and tests. Arrays in, frozen records out.

- `deviance_tests`: the likelihood ratio, and the small-dispersion F-test of Harnau and Nielsen
  (2018).
- `wald`, `score_tests` (Box, Welch-James, Rao-Scott) and `bootstrap`: the other tests.
- `diagnostics`: tests of normality, dispersion and constant variance.
- `families` and `links`: the likelihoods. `solving`: Newton's method, by block elimination.
- `estimate`: estimates and covariances of linear maps of the effects.
- `sandwich` and `small_sample`: robust covariances. `persons`: fixed and random effects.
- `mcmc`: the sampler of the Bayesian model.
"""
