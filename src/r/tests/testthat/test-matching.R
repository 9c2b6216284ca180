# Each of these could give a wrong result unseen.

mice <- sprintf("m%02d", 1:24)
named <- `rownames<-`(values, mice)
order <- c(13:24, 12:1)
group <- subjects$group

effect_of <- function(...) mean(as.data.frame(quick(..., covariates = ~ group), "effects")$mean)

test_that("rows find their curves by whatever names them", {
  right <- effect_of(values, times, subjects)
  expect_identical(effect_of(named, times, data.frame(mouse = mice, group)[order, ]), right)
  expect_identical(effect_of(named, times, data.frame(group, row.names = mice)[order, , drop = FALSE]), right)
  expect_identical(effect_of(`rownames<-`(values, 101:124), times,
                             data.frame(group, row.names = 101:124)[order, , FALSE]),
                   right)
  expect_identical(effect_of(`rownames<-`(values, format(1:24)), times, `rownames<-`(subjects[order, ], NULL)), right)
  expect_identical(effect_of(named, times, data.frame(id = 1001, group, curves = I(named))), right)
  expect_identical(quick(data.frame(values, row.names = 101:124))$names, as.character(101:124))
})

test_that("names that contradict the curves are refused", {
  refused(effect_of(named, times, data.frame(id = toupper(mice), group)[order, ]), "are for 'M13'")
  refused(effect_of(named, times, data.frame(id = replace(mice, 2, "m01"), group)), "changes within curve 'm01'")
  refused(effect_of(`rownames<-`(values, 1:24), times, data.frame(rank = order, group)), "two ways that disagree")
  refused(effect_of(long), "by name")
  refused(quick(merge(long, subjects[-2]), covariates = ~ dose + group), "'group' must have a value for each")
  turned <- setNames(heights, 1:24)[order]
  refused(bfda_regress(turned ~ fit + group, subjects), "two ways that disagree")
})

test_that("a matrix with a column for each curve is recognised or warned of", {
  columns <- `dimnames<-`(t(values), list(1:12, mice))
  expect_match(capture_warnings(bfda(columns)), "may be a time", all = FALSE)
  by_age <- with(datasets::Loblolly, tapply(height, list(age, Seed), c))
  expect_match(capture_warnings(bfda(by_age)), "may be a time", all = FALSE)
  expect_false(any(grepl("may be a time", capture_warnings(bfda(values)))))
  expect_identical(quick(`rownames<-`(columns, format(as.Date("2024-03-01") + times)))$names, mice)
  expect_identical(quick(columns[, 1:12], 1:12)$names, mice[1:12])
})

test_that("every way to call gives the times", {
  by_row <- lapply(1:24, function(i) values[i, ])
  for (other in list(quick(by_row, Lt = rep(list(times), 24)), quick(Ly = by_row, times = times),
                     quick(long, y ~ age | id))) {
    expect_identical(means(other), means(fit))
  }
  expect_identical(range(quick(datasets::CO2)$grid), c(95, 1000))
})

test_that("new data get the formula's transformation, or are refused", {
  pace <- 2
  doubled <- quick(y ~ I(age * pace) | id, long)
  expect_equal(predict(doubled, long[long$id == 1, ])$mean, head(predict(doubled)$mean, 12), tolerance = 1e-6)
  refused(predict(doubled, setNames(long, c("curve", "age", "y"))), "lacks 'id'")
  refused(predict(quick(scale(y) ~ age | id, long), long), "depends on the other rows")
  rows <- data.frame(level = rowMeans(truth), curves = I(values))
  model <- quietly(bfda_regress(level ~ exp(curves[, 1:6] / 9), rows))
  expect_equal(predict(model, rows[1:2, ])$mean, unname(fitted(model)[1:2]), tolerance = 0.01)
})

test_that("what cannot be honoured is refused", {
  hours <- quick(values, as.difftime(times, units = "hours"))
  refused(predict(hours, at = data.frame(curve = 1, t = "10 min")), "counts in minutes")
  zoned <- quick(values, as.POSIXct("2024-03-01", "Asia/Tokyo") + 3600 * times)
  refused(predict(zoned, at = data.frame(curve = 1, t = "2024-03-01 03:00")), "time zone")
  refused(predict(quick(long, align = "start"), long[1:2]), "first point")
  refused(bfda_regress(dose ~ fit + offset(id), subjects), "offset")
  refused(predict(quietly(bfda_regress(dose ~ fit, subjects)), new_data = long), "new_data")
  by_group <- quick(long, data = subjects, covariates = ~ group)
  refused(predict(by_group, data.frame(id = 1, age = 2, group = "b")), "changes the covariates")
  expect_identical(nrow(predict(by_group, data.frame(id = 1:2, age = 2, group = c("a", "b")))), 2L)
  expect_identical(nrow(predict(by_group, data.frame(age = 2, group = "b"))), 1L)
})

test_that("a stored fit takes a matrix or a vector on its own times", {
  stored <- read_bfda(write_bfda(fit, tempfile(), character()))
  expect_equal(predict(stored, values)$mean, predict(fit)$mean, tolerance = 1e-6)
  expect_equal(predict(stored, values[1, ])$mean, head(predict(fit)$mean, 12), tolerance = 1e-6)
})
