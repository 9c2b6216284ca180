# Uses every released name of the R package. It is only ever added to.
library(bfda)
grDevices::pdf(NULL)
has <- function(table, ...) stopifnot(identical(names(table)[seq_len(...length())], c(...)))
band <- c("mean", "lower", "upper")

months <- matrix(nottem, ncol = 12, byrow = TRUE, dimnames = list(1920:1939, NULL))
years <- data.frame(curve = 1920:1939, late = 1920:1939 > 1929, autumn = rowMeans(months[, 9:11]))
long <- data.frame(year = 1919 + c(row(months)), month = c(col(months)), heat = c(months))

fit <- bfda(x = months, times = 1:12, level = 0.9, seed = 2, threads = 1, progress = FALSE)
trend <- bfda(heat ~ month | year, data = merge(long, years, by = 1), covariates = ~ late, bands = "simultaneous")
listed <- bfda(Ly = split(long$heat, long$year), Lt = split(long$month, long$year))
stopifnot(length(fit$names) == 20, length(listed$grid) == 12, nobs(fit) == 240, summary(fit)$diagnostics$converged)
stopifnot(identical(dim(fitted(fit)), dim(residuals(fit))))
columns <- list(fitted = c("curve", "t", "y", band), curves = c("curve", "t", band), mean = c("t", band),
                covariance = c("s", "t", band), checks = c("curve", "observations", "p_value", "misfit_rank"),
                noise = c("curve", "t", "sd", "outlier"), effects = c("term", "t", band), tests = c("term", "p_value"))
for (name in names(columns)) do.call(has, c(list(as.data.frame(trend, table = name)), columns[[name]]))
has(coef(trend), "term", "t")
has(predict(fit, newdata = months[1:2, ], times = 1:12, grid = 5, derivative = 1, bands = "pointwise"), "curve", "t")
has(predict(trend, at = data.frame(curve = 1920, t = 2.5)), "curve", "t", "mean", "lower", "upper")
has(predict(trend, covariates = data.frame(late = TRUE)), "curve", "t")
for (which in c("curves", "mean", "covariance", "effects")) plot(trend, which = which, curves = "1925")

components <- bfda_fpca(object = fit, components = 2, explained = 0.9, newdata = months, times = 1:12)
has(components, "eigenvalues", "eigenfunctions", "scores")
plot(components, components = 1)

regression <- bfda_regress(formula = autumn ~ fit + late, data = years, model = "linear", level = 0.9,
                           bands = "pointwise", seed = 1, threads = 1, progress = FALSE)
has(predict(regression, newdata = months, times = 1:12, covariates = years), "curve", "y", "mean", "lower", "upper",
    "new_lower", "new_upper")
has(coef(regression), "term", "t")
stopifnot(length(fitted(regression)) == length(residuals(regression)), summary(regression)$r_squared > 0)

classifier <- bfda_classify(x = fit, labels = years$late, data = years, seed = 1, threads = 1, progress = FALSE)
has(predict(classifier, newdata = months, type = "probabilities"), "curve", "label", "probability")
stopifnot(is.factor(fitted(classifier)), summary(classifier)$accuracy > 0)

for (object in list(fit, regression, classifier)) {
  folder <- write_bfda(object = object, directory = tempfile(), write = "csv")
  plot(print(read_bfda(directory = folder, threads = 1)))
}
stopifnot(inherits(bfda_fd(fit), "fd"), inherits(posterior::as_draws(fit), "draws"))
stopifnot(inherits(tryCatch(bfda(1), error = identity), "bfda_input_error"))
stopifnot(inherits(tryCatch(bfda(months, draws = 20), warning = identity), "bfda_warning"))
