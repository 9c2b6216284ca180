\name{bfda_regress}
\alias{bfda_regress}
\alias{coef.bfda_regression}
\alias{fitted.bfda_regression}
\alias{plot.bfda_regression}
\alias{predict.bfda_regression}
\alias{print.bfda_regression}
\alias{residuals.bfda_regression}
\alias{summary.bfda_regression}
\title{Regress on Curves}
\description{
Predicts a number from whole curves, or a curve from the values of other curves at the same time. Curves without a
response are predicted.
}
\usage{
bfda_regress(formula, data = NULL, model = c("linear", "gp"), level = 0.95,
             bands = "pointwise", seed = 1, threads = 0, progress = interactive(), ...)
\method{predict}{bfda_regression}(object, newdata = NULL, times = NULL, covariates = NULL, ...)
}
\arguments{
  \item{formula}{Such as \code{fat ~ spectra + age}. A term that is a fit, a matrix, a list or a data frame is a set of
    curves, and raw ones are first smoothed with the defaults. The response is a number for each curve, or a set of curves.}
  \item{data}{A data frame or list with the variables. Its rows are matched to curves as for \code{\link{bfda}}.}
  \item{model}{\code{"gp"} is a Gaussian process, which allows any smooth dependence of a number on the curves.}
  \item{level, bands}{As for \code{\link{bfda}}.}
  \item{seed, threads}{As for \code{\link{bfda}}.}
  \item{progress}{Whether to show a bar, or a function of the phase, the work done and the total.}
  \item{object}{A regression.}
  \item{newdata}{New curves, or a list or data frame with an entry for each set of curves in the formula.}
  \item{times}{The times of new curves, as for \code{\link{bfda}}. By default a matrix has those of the fitted one.}
  \item{covariates}{A data frame with the new curves' other variables, unless \code{newdata} has them.}
  \item{\dots}{The options of \code{\link{bfda}} for reading and preparing raw curves. With \code{subject}, or a fit
    that has subjects, each subject stays within one fold.}
}
\value{
A regression, which has \code{print}, \code{summary}, \code{plot}, \code{coef}, \code{fitted} and \code{residuals}. The
last two are named by curve, and for a number as the response they follow the rows of the data.

Its \code{tests} has a \code{p_value} for each \code{term}, given the others. A set of curves or a factor is tested as a
whole. A Gaussian process has no tests.

\code{predict} gives a data frame. Its \code{mean}, \code{lower} and \code{upper} are for the expected response, and
\code{new_lower} and \code{new_upper} for a new one with its noise.
}
\examples{
months <- matrix(nottem, ncol = 12, byrow = TRUE)
years <- data.frame(autumn = rowMeans(months[, 9:11]))
years$earlier <- months[, 1:8]
model <- bfda_regress(autumn ~ earlier, years[1:17, ])
model
predict(model, years[18:20, ])
}
