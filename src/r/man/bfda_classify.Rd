\name{bfda_classify}
\alias{bfda_classify}
\alias{fitted.bfda_classification}
\alias{plot.bfda_classification}
\alias{predict.bfda_classification}
\alias{print.bfda_classification}
\alias{summary.bfda_classification}
\title{Classify Curves}
\description{
Learns the classes of the labelled curves, and predicts the others. A labelled curve is predicted without its label.
}
\usage{
bfda_classify(x, labels = NULL, data = NULL, times = NULL, seed = 1, threads = 0,
              progress = interactive(), ...)
\method{predict}{bfda_classification}(object, newdata = NULL, times = NULL,
        type = c("classes", "probabilities"), covariates = NULL, ...)
}
\arguments{
  \item{x}{A fit, or curves as for \code{\link{bfda}}, or a formula \code{label ~ curves}. Further terms, as in
    \code{label ~ curves + age * sex}, are covariates that also predict the label.}
  \item{labels}{A vector with \code{NA} for unknown labels, or a data frame with the columns \code{curve} and \code{label}.}
  \item{data}{A data frame with the variables of the formula. Rows are matched to curves as for \code{\link{bfda}}.}
  \item{times}{As for \code{\link{bfda}}.}
  \item{seed, threads}{As for \code{\link{bfda}}.}
  \item{progress}{Whether to show a bar, or a function of the phase, the work done and the total.}
  \item{object}{A classifier.}
  \item{newdata}{New curves, or a list or data frame with the variables of the formula.}
  \item{covariates}{A data frame with the new curves' covariates, unless \code{newdata} has them.}
  \item{type}{Whether to give the likeliest label, or every label.}
  \item{\dots}{The options of \code{\link{bfda}} for reading and preparing data. With \code{subject}, or a fit
    that has subjects, each subject stays within one fold.}
}
\value{
A classifier, which has \code{print}, \code{summary}, \code{plot} and \code{fitted}. \code{predict} gives a data frame
with the columns \code{curve}, \code{label} and \code{probability}.
}
\examples{
chicks <- bfda(log(weight) ~ Time | Chick, ChickWeight)
diets <- bfda_classify(Diet ~ chicks, ChickWeight)
diets
head(predict(diets))
}
