\name{bfda_fpca}
\alias{bfda_fpca}
\alias{plot.bfda_components}
\alias{print.bfda_components}
\title{Principal Components}
\description{
Finds the main ways in which curves differ from their mean, and the score of each curve on each, with bands.
}
\usage{
bfda_fpca(object, components = NULL, explained = 0.99, newdata = NULL,
          times = NULL, covariates = NULL, bands = NULL, ...,
          part = c("total", "between", "within"))
\method{plot}{bfda_components}(x, components = 1:3, ...)
}
\arguments{
  \item{object}{A fit from \code{\link{bfda}}.}
  \item{components}{How many to find, or which to draw.}
  \item{explained}{Without \code{components}, as many are found as explain this share of the variance.}
  \item{newdata, times, covariates, bands}{As for \code{\link{predict.bfda}}. New curves are scored in place of the fitted ones.}
  \item{x}{The components.}
  \item{part}{Of the covariance, in a fit with subjects. The scores of that between subjects are the subjects'.}
  \item{\dots}{The options of \code{\link{bfda}} for reading tables, or those of \code{\link{plot}}.}
}
\value{
A list of the data frames \code{eigenvalues}, \code{eigenfunctions} and \code{scores}.
}
\examples{
years <- matrix(nottem, ncol = 12, byrow = TRUE, dimnames = list(1920:1939, NULL))
fit <- bfda(years)
components <- bfda_fpca(fit, 2)
components
plot(components)
}
