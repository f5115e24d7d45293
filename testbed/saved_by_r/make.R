# Writes the files beside it. Run from this folder, with the packages xts and zoo.
library(xts)
days <- as.Date("2020-06-01") + rep(0:11, each = 5) * 7 + 0:4
rv <- 1e-4 * exp(sin((1:60)^2))
frame <- data.frame(Date = days, Symbol = factor("SIM"), RV = rv)
saveRDS(frame, "frame.rds")
saveRDS(frame, "frame_as_text.rds", ascii = TRUE, compress = FALSE)
saveRDS(data.frame(RV = rv, row.names = format(days)), "row_names.rds", compress = "xz")
saveRDS(zoo(rv, days), "zoo.rds")
saveRDS(xts(cbind(RQ = rv^2, RV = rv), as.POSIXct(format(days), tz = "Asia/Tokyo")), "xts.rds")
saveRDS(list(SIM = xts(rv, days), TWICE = xts(2 * rv, days)), "list_of_xts.rds")
small <- frame[1:40, ]
note <- "simulated"
run <- function() stop("never called")
save(frame, small, note, run, file = "workspace.RData", compress = "bzip2")

at_close <- as.POSIXct(paste(days, "20:00"), tz = "UTC")
attr(at_close, "tzone") <- NULL
saveRDS(data.frame(Date = at_close, RV = rv), "closes_without_a_zone.rds")
in_parts <- data.frame(RV = rv)
in_parts$Date <- as.POSIXlt(format(days), tz = "UTC")
saveRDS(in_parts, "dates_in_parts.rds")
set.seed(1)
named <- c(a = 1, b = 2, c = 3, d = 4)
monthly <- ts(1:24, frequency = 12)
regression <- lm(y ~ x, data.frame(x = 1:5, y = c(1, 3, 2, 5, 4)))
save(frame, named, monthly, regression, .Random.seed, file = "cluttered_workspace.RData")
