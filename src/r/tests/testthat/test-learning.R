study <- function() {
  set.seed(1)
  frame <- data.frame(score = stats::rnorm(70), age = stats::rnorm(70), site = rep(c("a", "b"), 35))
  frame$curves <- outer(frame$score, sin(1:12 / 4)) + stats::rnorm(70 * 12, 0, 0.2)
  frame$y <- frame$score + 2 * frame$age + stats::rnorm(70, 0, 0.3)
  frame$class <- factor(frame$y > 0)
  frame
}

test_that("a classifier takes covariates from its formula", {
  frame <- study()
  model <- suppressWarnings(bfda_classify(class ~ curves + age * site, frame[1:50, ]))
  expect_gt(model$summary$accuracy, 0.85)
  found <- predict(model, frame[51:70, ])
  expect_gt(mean(found$label == frame$class[51:70]), 0.8)
  expect_equal(predict(model, frame$curves[51:70, ], covariates = frame[51:70, c("age", "site")])$probability,
               found$probability)
  expect_equal(predict(unserialize(serialize(model, NULL)), frame[51:70, ]), found)
  expect_error(predict(model, frame$curves[51:70, ]), "has covariates")
  expect_error(bfda_classify(class ~ age + site, frame), "one set of curves")
})

test_that("a regression tests each term, or says why it cannot", {
  frame <- study()
  model <- suppressWarnings(bfda_regress(y ~ curves + age + site, frame))
  expect_equal(model$tests$term, c("curves", "age", "site"))
  expect_equal(model$tests$p_value < 1e-6, c(TRUE, TRUE, FALSE))
  expect_output(print(model), "p_value")
  folder <- tempfile()
  write_bfda(model, folder)
  expect_equal(read_bfda(folder)$tests, model$tests)
  expect_output(print(suppressWarnings(bfda_regress(y ~ curves, frame, "gp"))), "no p-values")
})
