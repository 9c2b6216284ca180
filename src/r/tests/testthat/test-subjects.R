visits <- local({
  set.seed(1)
  rows <- expand.grid(t = seq(0, 1, length.out = 12), visit = 1:3, id = 1:12)
  rows$arm <- c("a", "b", "c")[rows$id %% 3 + 1]
  rows$dose <- c(0, 1, 5)[rows$visit]
  rows$y <- rnorm(12)[rows$id] + rows$dose * rows$t + 0.3 * rnorm(36)[3 * rows$id + rows$visit - 3] + 0.1 * rnorm(432)
  rows
})
nested <- bfda(y ~ t | id / visit, visits, covariates = ~ arm + dose, grid = 5)

test_that("a nested formula, a column and a vector give the same subjects", {
  expect_equal(nested$summary$subjects, 12)
  subjects <- as.data.frame(nested, "subjects")
  named <- bfda(y ~ t | id + visit, visits, covariates = ~ arm + dose, grid = 5, subject = "id")
  expect_identical(as.data.frame(named, "subjects"), subjects)
  rows <- visits[visits$t == 0, ]
  wide <- bfda(matrix(visits$y, ncol = 12, byrow = TRUE), unique(visits$t), subject = rows$id,
               covariates = data.frame(arm = rows$arm, dose = rows$dose), grid = 5)
  expect_equal(as.data.frame(wide, "subjects"), subjects, tolerance = 0.1)
  expect_named(bfda_fpca(nested, 1, part = "between")$scores, c("subject", "component", "mean", "lower", "upper"))
  expect_equal(predict(nested, visits[1:12, ])$mean, predict(nested)$mean[1:5], tolerance = 1e-6)
  expect_output(print(nested), "between the 12\\s+subjects")
})

test_that("a nested formula still only names the curves where subjects cannot be modelled", {
  warnings <- capture_warnings(plain <- bfda(y ~ t | id / visit, visits, method = "css"))
  expect_match(warnings, "taken as independent, since", all = FALSE)
  expect_null(plain$summary$subjects)
})

test_that("the generics of a linear model answer", {
  tests <- anova(nested)
  expect_equal(tests$term, c("arm", "dose"))
  expect_equal(tests$p_value < 0.01, c(FALSE, TRUE))
  expect_output(print(tests), "dose +< 0.0005")
  expect_equal(unique(as.data.frame(nested, "contrasts")$contrast), c("b - a", "c - a", "c - b"))
  expect_equal(unique(as.data.frame(nested, "significant_times")$term), "dose")
  expect_equal(confint(nested, "dose")$lower, subset(coef(nested), term == "dose")$lower)
  expect_error(confint(nested, level = 0.5), "update")

  changed <- update(nested, ~ . - dose + factor(dose), baseline = c(dose = 5))
  expect_equal(changed$terms, c("arm=b", "arm=c", "factor(dose)=0", "factor(dose)=1"))
  expect_equal(update(changed, ~ arm)$terms, c("arm=b", "arm=c"))
  expect_equal(update(nested, 2 * y ~ t | id / visit)$summary$noise_variance$mean,
               4 * nested$summary$noise_variance$mean, tolerance = 0.05)
  expected <- predict(nested, data.frame(arm = "b", dose = 2, remark = "typical"))
  expect_equal(expected$mean, subset(as.data.frame(nested, "groups"), level == "b")$mean)
  expect_equal(predict(nested, data.frame(arm = "b", dose = 2, t = c(0, 1)))$mean, expected$mean[c(1, 5)])
})
