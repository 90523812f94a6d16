# The Belgian frequency GAM by mgcv at its fastest setting: the median of five fits.
suppressMessages(library(mgcv))
policies <- read.csv(commandArgs(trailingOnly = TRUE)[1], stringsAsFactors = TRUE)
model <- nclaims ~ coverage + fuel + s(ageph) + s(power) + s(bm) + ti(ageph, power) +
  s(long, lat) + offset(log(expo))
seconds <- numeric(5)
for (run in 1:5) {
  seconds[run] <- system.time(
    fit <- bam(model, family = poisson, data = policies, discrete = TRUE, nthreads = 2)
  )[["elapsed"]]
}
cat(sprintf('{"seconds": %f, "aic": %f}\n', median(seconds), AIC(fit)))
