\name{as.data.frame.bfda}
\alias{as.data.frame.bfda}
\alias{coef.bfda}
\alias{fitted.bfda}
\alias{residuals.bfda}
\alias{nobs.bfda}
\alias{summary.bfda}
\alias{print.bfda}
\alias{print.summary.bfda}
\title{The Results of a Fit}
\description{
The tables of a fit, with the columns of the command line's files. The columns \code{mean}, \code{lower} and \code{upper}
hold a posterior mean and its band. A curve's band is for the underlying curve, without the noise.
}
\usage{
\method{as.data.frame}{bfda}(x, row.names = NULL, optional = FALSE, ..., table = "fitted")
\method{coef}{bfda}(object, ...)
\method{fitted}{bfda}(object, ...)
\method{residuals}{bfda}(object, ...)
\method{summary}{bfda}(object, ...)
}
\arguments{
  \item{x, object}{A fit from \code{\link{bfda}}.}
  \item{row.names, optional}{Those of the generic. A table's name may stand in the place of the first.}
  \item{\dots}{Not used.}
  \item{table}{One of these.
    \describe{
      \item{\code{"fitted"}}{Each observation, with its smooth value.}
      \item{\code{"curves"}}{Each curve on the grid.}
      \item{\code{"mean"}, \code{"covariance"}}{The mean and covariance functions. Under a link the first is a typical curve,
        and the second is on the link's scale.}
      \item{\code{"average"}}{The population's average curve, on the data's scale.}
      \item{\code{"effects"}, \code{"tests"}}{What one unit of each covariate adds to the mean, and the test that it adds
        nothing at any time.}
      \item{\code{"anova"}, \code{"groups"}, \code{"contrasts"}, \code{"significant_times"}}{A joint test for each term, each
        level's mean curve, their pairwise differences, and the times at which each test leaves out zero.}
      \item{\code{"subjects"}, \code{"covariance_between"}, \code{"covariance_within"}}{Each subject's curve, and the two
        parts of the covariance.}
      \item{\code{"checks"}}{Each curve's test of fit, and its rank among the suspects.}
      \item{\code{"noise"}}{Each observation's standard deviation, and the probability that it is an outlier.}
    }}
}
\value{
\code{as.data.frame} gives the table, sorted by curve and time. \code{coef} gives the mean function, as the term
\code{intercept}, and then the effects. Both are on the link's scale.

\code{fitted} and \code{residuals} have the shape of the data: a vector with an entry for each row of a long data frame,
a matrix for a matrix, and a list for a list. They have \code{NA} for points that were left out. With trials or
exposures, both are per trial or per unit of exposure. A censored value has no residual. For a file, a wide data
frame or a fit from \code{\link{read_bfda}}, they give a vector in the order of the table \code{"fitted"}, named by curve.

\code{summary} gives a list with all that \file{summary.json} holds, and the tests.
}
\examples{
years <- matrix(nottem, ncol = 12, byrow = TRUE, dimnames = list(1920:1939, NULL))
fit <- bfda(years)
head(as.data.frame(fit, "mean"))
round(residuals(fit)[1:3, ], 1)
}
