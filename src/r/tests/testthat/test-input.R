test_that("every form of the same curves gives the same fit", {
  by_row <- lapply(1:24, function(i) values[i, !is.na(values[i, ])])
  own_times <- lapply(1:24, function(i) times[!is.na(values[i, ])])
  headed <- `colnames<-`(values, paste0("day_", times))
  file <- tempfile(fileext = ".csv")
  write.csv(transform(long, y = sprintf("%.17g", y)), file)
  fits <- list(
    quick(y ~ age | id, long), quick(y ~ age | id, data = long), quick(data = long), quick(as.matrix(long)),
    quick(file),
    quick(transform(long, id = factor(id, 24:1), age = factor(age))),
    quick(setNames(long, c("p", "q", "r"))[3:1], columns = c("p", "q", "r")),
    quick(values, times), quick(t(values), times), quick(headed), quick(I(values), factor(times)),
    quick(values, matrix(times, 24, 12, byrow = TRUE)), quick(data.frame(id = 1:24, headed)),
    quick(by_row, own_times), quick(Ly = by_row, Lt = own_times),
    quick(list(Lid = as.list(24:1), Ly = rev(by_row), Lt = rev(own_times)))
  )
  for (other in fits) expect_identical(means(other), means(fit))
})

test_that("fitted values and residuals keep the shape and order of the data", {
  expect_identical(is.na(fitted(fit)), is.na(long$y))
  expect_equal(fitted(fit) + residuals(fit), long$y)
  expect_lt(max(abs(fitted(fit) - truth[cbind(long$id, long$age / 2 + 1)]), na.rm = TRUE), 0.3)
  by_row <- fitted(quick(values, times))
  expect_equal(by_row[cbind(long$id, long$age / 2 + 1)], fitted(fit))
  expect_equal(fitted(quick(t(values), times)), t(by_row))
  expect_equal(do.call(rbind, fitted(quick(lapply(1:24, function(i) values[i, ]), times))), by_row)
  expect_identical(is.na(fitted(quick(long, domain = c(0, 15)))), is.na(long$y) | long$age > 15)
  shifted <- transform(long, age = age + 100 * id)
  expect_lt(sd(residuals(quick(shifted, align = "start")), na.rm = TRUE), 0.2)
  expect_false(anyNA(fitted(quick(transform(na.omit(long), age = age + 24 * id), period = 24))))
})

test_that("dates, date-times and durations come back as they went in", {
  start <- as.Date("2024-03-01")
  dated <- quick(transform(long, age = start + age), grid = start + c(1, 5))
  expect_identical(dated$grid, start + c(1, 5))
  expect_equal(means(dated), means(fit), tolerance = 0.01)
  expect_identical(quick(values, format(start + times))$grid, start + times)

  moments <- as.POSIXct("2024-03-01 08:00", "Asia/Tokyo") + 3600 * times
  expect_identical(quick(values, moments)$grid, moments)

  hours <- quick(transform(long, age = as.difftime(age, units = "hours")))
  expect_identical(means(hours), means(fit))
  expect_identical(hours$grid, as.difftime(times, units = "hours"))
  in_minutes <- transform(long, age = as.difftime(60 * age, units = "mins"))
  expect_equal(predict(hours, in_minutes)$mean, predict(fit, long)$mean)
  refused(predict(fit, grid = start), "has dates")
})

test_that("names survive", {
  expect_true("100000" %in% quick(transform(long, id = id * 1e5))$names)
  latin <- iconv("Jos\u00e9", "UTF-8", "latin1")
  expect_true("Jos\u00e91" %in% quick(transform(long, id = paste0(latin, id)))$names)
  trials <- quick(y ~ age | subject + trial, transform(long, subject = (id + 1) %/% 2, trial = id %% 2))
  expect_identical(head(trials$names, 2), c("1+0", "1+1"))
  expect_equal(fitted(trials), fitted(fit), tolerance = 0.01)
})

test_that("bad input is refused with its cause", {
  refused(bfda(values, 1:5), "5 times for a matrix of 24 rows and 12 columns")
  refused(bfda(list(1:3, 1:4), list(1:3, 1:3)), "curve 2 has 4 values but 3 times")
  refused(bfda(`rownames<-`(values, rep(1:12, 2))), "several curves are named")
  refused(bfda(y ~ age, long), "value ~ time")
  refused(bfda(long, drws = 5), "no argument `drws`")
  refused(bfda(long, draws = 2.5), "`draws` must be a whole number")
  refused(bfda(long, basis_size = 2), "`basis_size`")
  refused(bfda(long, method = "best"), "babf")
  refused(bfda(replace(values, 1, Inf)), "curve")
  refused(predict(fit, gird = 5), "gird")
})
