\name{anova.bfda}
\alias{anova.bfda}
\alias{confint.bfda}
\alias{update.bfda}
\title{Tests, Bands and Changes of a Fit with Covariates}
\description{
\code{anova} tests each factor, number and interaction for no effect at any time, given all the others. \code{confint}
gives the bands of the mean and the effects, and \code{update} fits again with other arguments.
}
\usage{
\method{anova}{bfda}(object, \dots)
\method{confint}{bfda}(object, parm, level = object$summary$level, \dots)
\method{update}{bfda}(object, covariates, \dots, evaluate = TRUE)
}
\arguments{
\item{object}{A fit.}
\item{parm}{Terms as \code{coef} names them, or their positions. All by default.}
\item{level}{It must be the fit's own.}
\item{covariates}{A change of the covariates, such as \code{~ . + age}. A formula with a bar replaces that of the curves.}
\item{\dots}{For \code{update}, arguments of \code{\link{bfda}} that replace the fit's.}
\item{evaluate}{If false, the new call is returned.}
}
\value{
\code{anova} gives a data frame with \code{term} and \code{p_value}, and prints the times at which each term has an
effect. \code{confint} gives one with \code{term}, \code{t}, \code{lower} and \code{upper}.
}
\seealso{\code{\link{as.data.frame.bfda}} for the groups' means and their contrasts.}
\examples{
fit <- bfda(weight ~ Time | Chick, ChickWeight, covariates = ~ Diet, noise = "constant", draws = 200)
anova(fit)
head(confint(fit, "Diet=3"))
}
