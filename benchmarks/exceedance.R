# Noufaily's algorithm, with the settings that the package gives for it, on each column of counts.
# Rscript exceedance.R COUNTS.csv FIRST_WEEK OUT.csv
suppressMessages(library(surveillance))
given <- commandArgs(trailingOnly = TRUE)
counts <- read.csv(given[1])
weeks <- as.integer(given[2]):nrow(counts)
years <- pmin(5, (weeks - 4) %/% 52)

fit <- function(series, b) {
  control <- list(
    range = weeks[years == b], b = b, w = 3, noPeriods = 10, pastWeeksNotIncluded = 26,
    reweight = TRUE, weightsThreshold = 2.58, trend = TRUE, pThresholdTrend = 1,
    thresholdMethod = "nbPlugin", alpha = 0.01, limit54 = c(0, 4), glmWarnings = FALSE
  )
  found <- farringtonFlexible(sts(observed = counts[[series]], frequency = 52), control)
  data.frame(series, expected = c(found@control$expected), threshold = c(upperbound(found)))
}

fits <- lapply(seq_along(counts), function(n) do.call(rbind, lapply(unique(years), fit, series = n)))
write.csv(do.call(rbind, fits), given[3], row.names = FALSE, na = "")
