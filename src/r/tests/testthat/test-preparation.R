test_that("rows, curves and codes are left out, and fitted values keep the shape of the data", {
  doses <- data.frame(id = 1:24, age = 0, y = 0, evid = 1)
  all_rows <- rbind(doses, transform(long, evid = 0, y = replace(y, is.na(y), -999)))
  prepared <- quick(y ~ age | id, all_rows, where = list(evid = 0), missing = -999)
  expect_identical(means(prepared), means(fit))
  expect_identical(fitted(prepared), c(rep(NA, 24), fitted(fit)))
  expect_equal(predict(prepared, all_rows), predict(prepared))
  expect_length(quick(values, times, exclude = 1:4)$names, 20)
  refused(quick(long, exclude = "none"), "there is no curve 'none'")
})

test_that("a series is split at its own midnight, and its covariates are those of the series", {
  stamps <- as.POSIXct("2024-01-01", "America/Denver") + 3600 * seq(0, 94, by = 2)
  log <- data.frame(id = rep(1:6, each = 48), stamp = stamps, y = c(t(truth)) + rnorm(288, sd = 0.1))
  days <- quick(y ~ stamp | id, log, split = "day")
  expect_identical(days$names[1:2], c("1+2024-01-01", "1+2024-01-02"))
  expect_identical(days$grid, times)
  expect_equal(predict(days, log), predict(days))
  expect_lt(sd(residuals(days)), 0.15)
  expect_identical(quick(y ~ stamp | id, transform(log, arm = id > 3), split = "day", covariates = ~ arm)$terms,
                   "arm=TRUE")
})

test_that("durations are converted, and angles unwrapped", {
  minutes <- transform(long, age = as.difftime(60 * age, units = "mins"))
  expect_equal(quick(minutes, time_unit = "hour")$grid, as.difftime(times, units = "hours"))
  expect_equal(quick(values, as.difftime(60 * times, units = "mins"), time_unit = "hour")$grid,
               as.difftime(times, units = "hours"))
  angles <- quick(transform(long, y = (10 * y) %% 360), unwrap = 360)
  expect_lt(sd(residuals(angles), na.rm = TRUE), 1.5)
})

test_that("several files are one set of curves", {
  files <- file.path(tempdir(), c("odd.csv", "even.csv"))
  for (k in 1:2) utils::write.csv(long[long$id %% 2 == k %% 2, ], files[k], row.names = FALSE)
  expect_equal(means(quick(files)), means(fit), tolerance = 1e-3)
})

test_that("repeated subjects are pointed out", {
  visits <- transform(long, subject = (id - 1) %/% 4, visit = id %% 4)
  visits$y <- visits$y + 10 * visits$subject
  said <- function(result) paste(quietly(result)$summary$warnings, collapse = "\n")
  expect_match(said(quick(y ~ age | subject + visit, visits)), "share a value of 'subject'")
  expect_match(said(quick(y ~ age | id, visits)), "share a value of 'subject'")
  labels <- data.frame(curve = 1:24, label = 1:24 > 12, patient = 0:23 %/% 4)
  expect_match(said(bfda_classify(quick(visits[c("id", "age", "y")]), labels)), "share a value of 'patient'")
})

test_that("covariates come from the rows that are kept", {
  rows <- rbind(transform(long, part = 1, arm = id %% 2), transform(long, part = 2, arm = 5))
  expect_identical(means(quick(y ~ age | id, rows, where = list(part = 1), covariates = ~ arm)),
                   means(quick(y ~ age | id, rows[rows$part == 1, ], covariates = ~ arm)))
})

test_that("a regression prepares its curves and its response", {
  outcome <- c(-999, rowMeans(truth)[-1])
  result <- quietly(bfda_regress(outcome ~ values, missing = -999, exclude = 24))
  expect_equal(c(result$summary$curves, result$summary$predicted), c(22, 1))
  refused(bfda_regress(outcome ~ fit, split = "day"), "no argument for a fit")
})

test_that("a length may be a duration, and codes are not compared with transformed values", {
  hours <- transform(long, age = as.difftime(age, units = "hours"))
  expect_length(quick(hours, split = as.difftime(720, units = "mins"))$names, 48)
  refused(quick(y / 10 ~ age | id, long, missing = -999), "set those values to NA")
})
