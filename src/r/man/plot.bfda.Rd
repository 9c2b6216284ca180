\name{plot.bfda}
\alias{plot.bfda}
\title{Plot a Fit}
\description{
Draws some curves with their points and bands, the mean, the covariance, the effects or the population's average.
Points are divided by their trials or exposures, and a censored one is a triangle. Curves on the link's scale have none.
}
\usage{
\method{plot}{bfda}(x, which = c("curves", "mean", "covariance", "effects", "average"),
     curves = utils::head(x$names, 4), ...)
}
\arguments{
  \item{x}{A fit from \code{\link{bfda}}.}
  \item{which}{What to draw.}
  \item{curves}{The names of the curves to draw.}
  \item{\dots}{Passed to \code{\link{plot}}.}
}
\value{
The fit, invisibly.
}
\examples{
years <- matrix(nottem, ncol = 12, byrow = TRUE, dimnames = list(1920:1939, NULL))
fit <- bfda(years)
plot(fit, curves = c(1921, 1929))
plot(fit, "covariance")
}
