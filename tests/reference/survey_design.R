# Makes survey_design.csv. The design is invented; tests/fitting/test_covariances.py builds the same one.
library(survey)
gss <- subset(read.csv("apcinv/datasets/gss_fertility.csv"), age <= 77)
row <- seq_len(nrow(gss)) - 1
gss <- transform(gss, stratum = row %% 40, psu = (row %/% 40) %% (4 + row %% 40 %% 3),
                 weight = 1 + gss$siblings / 4 + (row %% 7) / 3, cohort = period - age)
# Dummies for all but the first group, and without the cohorts that the others span.
X <- model.matrix(~ factor(age) + factor(period) + factor(cohort) + education, gss)
decomposition <- qr(X)
gss$X <- X[, decomposition$pivot[seq_len(decomposition$rank)]]
designs <- list(
  full = svydesign(~psu, strata = ~stratum, weights = ~weight, data = gss, nest = TRUE),
  weights = svydesign(~1, weights = ~weight, data = gss),
  strata = svydesign(~1, strata = ~stratum, weights = ~weight, data = gss))
families <- list(gaussian = gaussian(), poisson = quasipoisson())
out <- NULL
for (d in names(designs)) for (f in names(families)) {
  fit <- svyglm(kids ~ 0 + X, designs[[d]], family = families[[f]], control = glm.control(1e-14, 100))
  contrasts <- list(education = c(education = 1),
    `dd_period_1986` = c(`factor(period)1978` = 1, `factor(period)1982` = -2, `factor(period)1986` = 1),
    `dd_age_45` = c(`factor(age)40` = 1, `factor(age)41` = -1, `factor(age)44` = -1, `factor(age)45` = 1))
  for (name in names(contrasts)) {
    w <- contrasts[[name]]; at <- paste0("X", names(w))
    out <- rbind(out, data.frame(design = d, family = f, parameter = name, df = degf(designs[[d]]),
      estimate = sum(w * coef(fit)[at]), se = sqrt(drop(w %*% vcov(fit)[at, at] %*% w))))
  }
}
write.csv(out, "tests/reference/survey_design.csv", row.names = FALSE, quote = FALSE)
