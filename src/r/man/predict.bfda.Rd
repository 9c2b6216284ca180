\name{predict.bfda}
\alias{predict.bfda}
\title{Curves at Other Times, and New Curves}
\description{
Evaluates the fitted curves or their derivatives, or smooths new curves without sampling again.
}
\usage{
\method{predict}{bfda}(object, newdata = NULL, times = NULL, grid = NULL, at = NULL,
        derivative = 0, covariates = NULL, bands = NULL, ...,
        link_scale = FALSE, type = NULL)
}
\arguments{
  \item{object}{A fit from \code{\link{bfda}}.}
  \item{newdata}{New curves, in any form that \code{bfda} takes. A data frame that has the curve and the time but no
    value is taken for \code{at}. One that has only the covariates, and perhaps the time, asks for expected curves.}
  \item{times}{The times of new curves, as for \code{\link{bfda}}. By default a matrix has those of the fitted one.}
  \item{grid}{The times for every curve, or how many. By default the fit's.}
  \item{at}{A data frame with the columns \code{curve} and \code{t}, or those that the data had. It is answered row for row.}
  \item{derivative}{0, 1 or 2.}
  \item{covariates}{A data frame with those of the new curves, unless \code{newdata} has them. Without \code{newdata},
    each row's expected curve is predicted.}
  \item{bands}{\code{"pointwise"} or \code{"simultaneous"}. By default the fit's.}
  \item{\dots}{The options of \code{\link{bfda}} for reading tables.}
  \item{link_scale, type}{With \code{link_scale = TRUE} or \code{type = "link"}, the result is on the link's scale. By
    default it is on that of the fit's curves. \code{type = "response"} insists on the data's.}
}
\value{
A data frame with the columns \code{curve}, \code{t}, \code{mean}, \code{lower} and \code{upper}.
}
\examples{
years <- matrix(nottem, ncol = 12, byrow = TRUE, dimnames = list(1920:1939, NULL))
fit <- bfda(years)
head(predict(fit, derivative = 1))
predict(fit, data.frame(curve = "new", t = 1:3, y = c(42, 43, 46)), grid = c(6, 9))
}
