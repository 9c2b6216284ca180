\name{bfda_fd}
\alias{bfda_fd}
\alias{as.fd.bfda}
\alias{as_draws.bfda}
\title{Fits for the Packages fda and posterior}
\description{
\code{bfda_fd} gives the smooth curves as B-splines, for \pkg{fda}. Its \code{as.fd} does the same. The bands are not kept,
and dates become days since 1970. The splines are exact, but for a curve that was smoothed alone as unlike the others.
Probabilities, rates and levels under a link are no splines, and are interpolated on finer knots.

\code{as_draws} and the other conversions of \pkg{posterior} give the draws that were monitored for convergence: the noise
variance, the scale of the prior covariance, and the mean and the variance at seven times. The attribute \code{times} of
the result of \code{as_draws} holds those.
}
\usage{
bfda_fd(object)
}
\arguments{
  \item{object}{A fit from \code{\link{bfda}}.}
}
\value{
An object of the class \code{fd}.
}
\examples{
years <- matrix(nottem, ncol = 12, byrow = TRUE, dimnames = list(1920:1939, NULL))
fit <- bfda(years)
dim(bfda_fd(fit)$coefs)
if (requireNamespace("posterior", quietly = TRUE)) summary(posterior::as_draws(fit))
}
