through_rds <- function(object) {
  file <- tempfile()
  saveRDS(object, file)
  readRDS(file)
}

through_folder <- function(object) read_bfda(write_bfda(object, tempfile()))

test_that("fits and models survive saveRDS and the command line's folders", {
  by_group <- quick(long, data = subjects, covariates = ~ group + dose)
  regression <- quietly(bfda_regress(dose ~ fit + group, subjects))
  classifier <- quietly(bfda_classify(group ~ fit, subjects))
  few <- merge(long[long$id %in% c(2, 4), ], subjects)
  for (copy in list(through_rds, through_folder)) {
    expect_identical(as.data.frame(copy(fit)), as.data.frame(fit))
    for (object in list(by_group, regression, classifier)) {
      expect_identical(quietly(predict(copy(object), few)), quietly(predict(object, few)))
    }
    expect_identical(coef(through_folder(copy(regression))), coef(regression))
  }
  expect_identical(fitted(through_rds(fit)), fitted(fit))
})

test_that("fits are made, used and returned by forked children", {
  results <- parallel::mclapply(1:2, function(seed) list(quick(long, seed = seed), means(fit)), mc.cores = 2)
  expect_identical(means(results[[1]][[1]]), means(fit))
  expect_identical(results[[2]][[2]], means(fit))
  expect_false(identical(means(results[[2]][[1]]), means(fit)))
})

test_that("a run reports its progress, and stops on an interrupt", {
  interrupt <- function(phase, done, total) if (phase == "sample") tools::pskill(Sys.getpid(), tools::SIGINT)
  outcome <- tryCatch(bfda(long, burnin = 1e7, progress = interrupt), interrupt = function(signal) "stopped")
  expect_identical(outcome, "stopped")
  expect_error(bfda(long, burnin = 1e7, progress = function(...) stop("enough")), "enough")
  expect_identical(means(quick(long)), means(fit))
})

test_that("warnings reach the user, with the arguments' names", {
  expect_warning(bfda(long, draws = 20), "not converged.*`draws`", class = "bfda_warning")
})

test_that("saving never replaces the data", {
  folder <- tempfile()
  dir.create(folder)
  write.csv(long, file.path(folder, "curves.csv"), row.names = FALSE)
  refused(write_bfda(quick(file.path(folder, "curves.csv")), folder), "curves.csv")
})
