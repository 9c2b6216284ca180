quietly <- function(result) suppressWarnings(result, classes = "bfda_warning")

quick <- function(...) quietly(bfda(..., chains = 2, draws = 60, burnin = 40))

refused <- function(result, message) testthat::expect_error(result, message, class = "bfda_input_error")

means <- function(fit) as.data.frame(fit)$mean

# Curves that lie far apart, so that a value in the wrong place shows. Group b is higher by 3.
set.seed(1)
times <- seq(0, 22, by = 2)
subjects <- data.frame(id = 1:24, group = rep(c("a", "b"), 12), dose = exp(rnorm(24)))
heights <- rnorm(24) + 3 * (subjects$group == "b")
truth <- outer(heights, sin(times / 4), `+`) + outer(rnorm(24), times / 22)
values <- truth + rnorm(length(truth), sd = 0.1)
values[sample(length(values), 30)] <- NA
long <- data.frame(id = c(row(values)), age = times[col(values)], y = c(values))[sample(length(values)), ]
fit <- quick(long)
