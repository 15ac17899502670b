# Prints a line a curve, at the ages given as arguments.
library(survival)
d <- read.csv("cohort.csv")
ages <- as.numeric(commandArgs(TRUE))
show <- function(name, x) writeLines(paste(c(name, sprintf("%.12g", x)), collapse = "\t"))
at <- function(fit) summary(fit, times = ages)

delayed <- at(survfit(Surv(entry, exit, cause > 0) ~ 1, d))
show("entry", delayed$surv)
show("entry, Greenwood", delayed$std.err)
show("entry, weighted", at(survfit(Surv(entry, exit, cause > 0) ~ 1, d, weights = weight))$surv)

plain <- at(survfit(Surv(exit, factor(cause)) ~ 1, d))
weighted <- at(survfit(Surv(exit, factor(cause)) ~ 1, d, weights = weight))
for (k in 1:3) {
  show(paste("cause", k), plain$pstate[, k + 1])
  show(paste0("cause ", k, ", error"), plain$std.err[, k + 1])
  show(paste0("cause ", k, ", weighted"), weighted$pstate[, k + 1])
}
