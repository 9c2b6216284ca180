test_that("covariates come by formula, from any table", {
  by_group <- quick(long, data = subjects[24:1, ], covariates = ~ group)
  effect <- as.data.frame(by_group, "effects")
  expect_identical(unique(effect$term), "group=b")
  expect_true(all(effect$lower < 3 & effect$upper > 3 & effect$lower > 1))
  expect_identical(unique(coef(by_group)$term), c("intercept", "group=b"))
  whole <- merge(long, subjects)
  alike <- list(quick(whole, covariates = ~ group), quick(y ~ age | id, whole, covariates = ~ group),
                quick(values, times, subjects, ~ group), quick(long, covariates = subjects[1:2]))
  for (other in alike) expect_identical(coef(other), coef(by_group))
  turned <- quick(long, data = transform(subjects, group = ordered(group, c("b", "a"))), covariates = ~ group)
  expect_equal(as.data.frame(turned, "effects")$mean, -effect$mean, tolerance = 0.05)

  refused(quick(long, covariates = ~ age), "'age' changes within curve")
  refused(quick(long, data = subjects[-1], covariates = ~ group), "by name")
  refused(quick(values, times, subjects[24:1, ], ~ group), "another order")
  refused(quick(long, data = subjects[-3, ], covariates = ~ group), "no row for curve '3'")
})

test_that("new covariates are coded as the fitted ones were", {
  rich <- quick(long, data = subjects, covariates = ~ group * scale(dose))
  expect_identical(rich$terms, c("group=b", "scale(dose)", "group=b:scale(dose)"))
  terms <- split(coef(rich)$mean, coef(rich)$term)
  expected <- predict(rich, covariates = data.frame(group = "b", dose = mean(subjects$dose)))
  expect_equal(expected$mean, terms$intercept + terms$`group=b`, tolerance = 0.01)
  again <- predict(rich, merge(long[long$id == 4, ], subjects))
  expect_equal(again$mean, subset(predict(rich), curve == "4")$mean, tolerance = 1e-6)
  refused(predict(rich, covariates = data.frame(group = "c", dose = 1)), "a level that no fitted curve had")
  refused(predict(rich, values, times), "covariates")
})

test_that("the slope of rough curves comes with a warning, unless their roughness is noise", {
  set.seed(1)
  rough <- t(replicate(20, rnorm(1) + stats::filter(rnorm(60, 0, 0.2), 0.7, "recursive")))
  expect_warning(predict(suppressWarnings(quick(rough, 1:60)), derivative = 1), "too rough to have a slope")
  smooth <- quick(rough, 1:60, noise = "correlated")
  expect_identical(smooth$summary$noise, "correlated")
  expect_no_warning(predict(smooth, derivative = 1))
})

test_that("predict answers grids, points and new curves", {
  expect_identical(predict(fit, grid = 3)$t, rep(c(0, 11, 22), 24))
  expect_equal(predict(fit, long[c("id", "age")])$mean[!is.na(long$y)], na.omit(fitted(fit)), ignore_attr = TRUE)
  slopes <- predict(fit, at = data.frame(curve = 5, t = 6), derivative = 1)$mean
  expect_equal(slopes, diff(predict(fit, at = data.frame(curve = 5, t = 6 + c(-1, 1) / 1000))$mean) * 500,
               tolerance = 1e-3)
  expect_equal(predict(quick(values, times), values[1:2, ])$mean, head(predict(fit)$mean, 24), tolerance = 1e-6)
})

test_that("components rebuild the curves", {
  parts <- bfda_fpca(fit, 2)
  rebuilt <- as.data.frame(fit, "mean")$mean + matrix(parts$eigenfunctions$mean, 12) %*% matrix(parts$scores$mean, 2)
  expect_lt(max(abs(t(rebuilt) - truth)), 0.3)
})

test_that("a regression finds its responses, however they are matched", {
  rows <- transform(subjects, level = rowMeans(truth) + 2 * log(dose))
  shuffled <- rows[c(13:24, 1:10), ]
  by_name <- quietly(bfda_regress(level ~ fit + log(dose), shuffled))
  expect_equal(subset(coef(by_name), term == "log(dose)")$mean, 2, tolerance = 0.02)
  expect_lt(max(abs(fitted(by_name) - shuffled$level)), 0.15)
  refused(bfda_regress(rows$level ~ fit), "by name")

  rows$curves <- `colnames<-`(values, times)
  by_place <- quietly(bfda_regress(level ~ curves + log(dose), rows[20:3, -1]))
  expect_lt(max(abs(predict(by_place, rows[c(24, 1, 22), -1])$mean - rows$level[c(24, 1, 22)])), 0.2)

  doubled <- `colnames<-`(2 * truth + rnorm(length(truth), sd = 0.05), times)
  concurrent <- quietly(bfda_regress(doubled ~ fit))
  expect_equal(subset(coef(concurrent), term == "fit")$mean |> mean(), 2, tolerance = 0.02)
})

test_that("a classifier finds its labels", {
  high <- factor(ifelse(heights > median(heights), "high", "low"), c("low", "high"))
  learned <- quietly(bfda_classify(values, replace(high, 1:2, NA), times = times))
  expect_identical(levels(fitted(learned)), levels(high))
  expect_gt(mean(fitted(learned) == high), 0.8)
  ends <- c(which.max(heights), which.min(heights))
  expect_identical(as.character(predict(learned, values[ends, ])$label), c("high", "low"))
  by_formula <- quietly(bfda_classify(high ~ fit, data.frame(id = 24:1, high = rev(high))))
  expect_gt(mean(fitted(by_formula) == rev(high)), 0.8)
  expect_output(print(by_formula), "accuracy")
})

test_that("fda's splines are the fit's curves", {
  between <- c(0.3, 7.1, 21.2)
  for (one in list(fit, quick(long, basis_size = 7), quick(long, period = 25), quick(long, method = "css"))) {
    splines <- bfda_fd(one)
    basis <- splines$basis
    order <- basis$nbasis - length(basis$params)
    design <- splines::splineDesign(sort(c(rep(basis$rangeval, order), basis$params)), between, order)
    expect_equal(c(design %*% splines$coefs), predict(one, grid = between)$mean, tolerance = 1e-8)
  }
})

test_that("posterior finds the chains as they ran", {
  skip_if_not_installed("posterior")
  found <- posterior::summarise_draws(posterior::as_draws_df(fit), "mean", "rhat")
  expect_equal(as.double(found$rhat), fit$summary$diagnostics$quantities$rhat, tolerance = 1e-6)
  expect_equal(as.double(found$mean[1]), fit$summary$noise_variance$mean)
})

test_that("plots cover their bands, and summaries print", {
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  plot(fit, "mean")
  band <- as.data.frame(fit, "mean")
  expect_equal(graphics::par("usr")[3:4], grDevices::extendrange(c(band$lower, band$upper), f = 0.04))
  dated <- quick(values, as.Date("2024-03-01") + times, subjects, ~ group + dose)
  for (which in c("curves", "covariance", "effects")) expect_silent(plot(dated, which, main = which))
  expect_silent(plot(quick(values, as.difftime(times, units = "hours"))))
  expect_output(print(summary(dated)), "against group=a")
})
