# Replaces a table with a row per curve by fpca.face's smooth one, and prints the CPU seconds.
file <- commandArgs(trailingOnly = TRUE)[1]
values <- as.matrix(read.csv(file, header = FALSE))
smoother <- refund::fpca.face
seconds <- system.time(fit <- smoother(values, knots = min(100, ncol(values) %/% 2)))
write.table(fit$Yhat, file, sep = ",", row.names = FALSE, col.names = FALSE)
cat(seconds[["user.self"]] + seconds[["sys.self"]], "\n")
