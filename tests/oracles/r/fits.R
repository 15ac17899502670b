# Prints a line a case: coefficients, log scale, and then their standard errors.
suppressMessages({library(survival); library(survey)})
d <- read.csv("sample.csv")
d$domain <- d$domain == "True"
tight <- survreg.control(rel.tolerance = 1e-13, maxiter = 100)
show <- function(name, ...) writeLines(paste(c(name, sprintf("%.12g", c(...))), collapse = "\t"))
estimates <- function(fit) c(coef(fit), if (nrow(vcov(fit)) > length(coef(fit))) log(fit$scale))

laws <- c(weibull = "weibull", exponential = "exponential", lognormal = "lognormal",
          loglogistic = "loglogistic", normal = "gaussian", logistic = "logistic")
for (family in names(laws)) {
  fit <- survreg(Surv(lower, upper, type = "interval2") ~ region + year, d,
                 dist = laws[[family]], control = tight)
  show(family, estimates(fit), sqrt(diag(vcov(fit))), fit$loglik[2])
}

# No row here is interval-censored: survival 3.5 gives such a row's score for the scale the wrong
# sign, and svysurvreg inherits that.
model <- Surv(low, high, type = "interval2") ~ year
by_design <- function(name, design) {
  fit <- svysurvreg(model, design, dist = "weibull", control = tight)
  show(name, estimates(fit), sqrt(diag(vcov(fit))))
}
design <- function(ids, strata) svydesign(ids, strata = strata, weights = ~weight, nest = TRUE, data = d)
by_design("weights", design(~1, NULL))
by_design("strata", design(~1, ~stratum))
by_design("clusters", design(~psu, ~stratum))
by_design("domain", subset(design(~psu, ~stratum), domain))
by_design("domain of strata", subset(design(~1, ~stratum), domain))
for (rule in c("adjust", "certainty")) {
  options(survey.lonely.psu = rule)
  by_design(rule, design(~lonely, ~stratum))
}

jackknife <- as.svrepdesign(design(~psu, ~stratum), type = "JKn", mse = TRUE)
refit <- function(w, data) {
  data$w <- w / mean(w)
  estimates(survreg(Surv(lower, upper, type = "interval2") ~ year, data[w > 0, ], weights = w,
                    dist = "weibull", control = tight))
}
fit <- withReplicates(jackknife, refit)
show("jackknife", coef(fit), SE(fit))
