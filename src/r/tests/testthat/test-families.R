set.seed(2)
chances <- stats::plogis(truth - 1.5)
tries <- matrix(sample(5:14, length(truth), TRUE), nrow(truth))
hits <- matrix(stats::rbinom(length(truth), tries, chances), nrow(truth))
counted <- data.frame(id = c(row(hits)), age = times[col(hits)], hits = c(hits), n = c(tries))[sample(length(hits)), ]
binary <- quick(counted, family = "binary", trials = "n")

test_that("families and trials are given as for glm, or as numbers", {
  by_row <- function(x) unname(split(x, row(x)))
  for (other in list(quick(cbind(hits, n - hits) ~ age | id, counted, family = binomial()),
                     quick(hits ~ age | id, counted, family = binomial, trials = counted$n),
                     quick(hits, times, family = "binomial", trials = tries),
                     quick(t(hits), times, family = "binary", trials = t(tries)),
                     quick(by_row(hits), times, family = "binary", trials = by_row(tries)))) {
    expect_identical(means(other), means(binary))
  }
  expect_identical(means(quick(long, family = gaussian())), means(fit))
  expect_identical(quick(hits, times, family = poisson(), exposure = 2)$summary$link, "log")
  expect_identical(means(quick(hits > 3 ~ age | id, counted, family = binomial)),
                   means(quick(hits > 3, times, family = binomial)))
  refused(quick(long, family = gaussian(link = "log")), "lognormal")
  refused(quick(counted, family = binomial("probit")), "only the link 'logit'")
  refused(quick(counted, family = quasipoisson), "cannot be 'quasipoisson'")
  refused(quick(hits, times, family = binomial, trials = t(tries)), "shape")
  refused(quick(hits, times, family = binomial, trials = "n"), "is for tables")
  refused(predict(binary, counted[1:3]), "lack that column")
})

test_that("residuals are per trial", {
  expect_equal(residuals(binary), counted$hits / counted$n - fitted(binary))
  wide <- quick(hits, times, family = binomial, trials = tries)
  expect_equal(residuals(wide), hits / tries - fitted(wide))
  expect_lt(abs(mean(residuals(wide))), 0.02)
  folder <- tempfile()
  write_bfda(binary, folder)
  expect_equal(sort(unname(residuals(read_bfda(folder)))), sort(residuals(binary)))
})

test_that("the link's scale is named and can be asked for", {
  logits <- quick(counted, family = "binary", trials = "n", link_scale = TRUE)
  expect_identical(predict(binary, type = "link"), predict(logits))
  expect_equal(coef(binary), coef(logits))
  expect_identical(names(as.data.frame(binary, "average")), names(as.data.frame(binary, "mean")))
  expect_output(print(binary), "logit")
  expect_output(print(bfda_fpca(binary, 2)), "logit scale")
  refused(predict(logits, type = "response"), "contradicts")
  refused(residuals(logits), "link's scale")
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  for (which in c("mean", "covariance", "average", "curves")) plot(binary, which)
  expect_lt(graphics::par("usr")[4], 1.1)
  plot(logits)
})

test_that("censored values are fitted, but have no residuals", {
  low <- long$y <= -1 & !is.na(long$y)
  limited <- quick(long, limits = c(-1, NA))
  written <- quick(transform(long, y = ifelse(low, "<-1", ifelse(is.na(y), NA, sprintf("%.17g", y)))))
  expect_identical(means(written), means(limited))
  expect_equal(limited$summary$censored, sum(low))
  for (own in list(limited, written)) {
    expect_identical(is.na(fitted(own)), is.na(long$y))
    expect_identical(is.na(residuals(own)), is.na(long$y) | low)
  }
  expect_output(print(limited), "are censored")
  refused(quick(long, limits = 1), "c\\(low, high\\)")
})
