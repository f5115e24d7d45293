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
