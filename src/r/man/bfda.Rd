\name{bfda}
\alias{bfda}
\alias{bfda-package}
\title{Smooth Noisy Curves}
\description{
Smooths each curve, and estimates the mean and covariance functions of all, with credible bands. The prior is chosen from
the data, and the chains run until they have converged.
}
\usage{
bfda(x, times = NULL, data = NULL, covariates = NULL, ...,
     progress = interactive())
}
\arguments{
  \item{x}{The curves, in one of these forms.
    \itemize{
      \item A formula \code{value ~ time | curve} for the long data frame \code{data}. Where several columns together name a
        curve, join them by \code{+}. \code{value ~ time | subject/visit} also models the subjects.
      \item A data frame, long or wide. Usual headings, such as \code{id}, \code{age} and \code{value}, are recognised, and
        so is the formula of \pkg{nlme}'s grouped data.
      \item A matrix with a row for each curve and \code{NA} for gaps. Its columns are the curves if \code{times} has one
        entry for each row and not for each column, or with \code{layout = "wide-columns"}.
      \item A list with the values of each curve, such as \pkg{fdapace}'s \code{Ly}, or a list of \code{Ly} and \code{Lt}.
      \item The paths of one or more files: text, Excel, MATLAB or NumPy.
    }}
  \item{times}{For a matrix or a list, the times: one vector, or a list such as \code{Lt}, or a matrix like \code{x}. They are
    numbers, dates, date-times or durations. By default a matrix has the times that its column names state, or else 1, 2 and
    so on.}
  \item{data}{A data frame with the variables of the formulas. For \code{covariates} it has a row for each point or for each curve.}
  \item{covariates}{A formula such as \code{~ sex + log(dose)}, a data frame whose columns all count, or the path of such a
    table. Each covariate has one value for a curve, and moves its mean. A factor's first level is its baseline.}
  \item{\dots}{The options below.}
  \item{progress}{Whether to show a bar, or a function of the phase, the work done and the total.}
}
\details{
Curves without names are numbered from 1. Rows of covariates are matched to curves by a column of the curves' names, or by
row names. A column \code{curve} settles any doubt. If nothing names them, rows are matched by position to the rows of a
matrix or the entries of a list. Every factor has treatment contrasts.

Dates and date-times count in days, and durations in their own unit. That is the unit of \code{period}, of \code{rho} and
of derivatives.

The random numbers come from \code{seed}, not from \code{\link{set.seed}}. For one seed, the results are those of the
command line and of Python. A fit can be kept with \code{\link{saveRDS}} and made or used in
\code{\link[parallel]{mclapply}}, where \code{threads = 1} is best. An interrupt stops the run.

Unusable input gives an error of the class \code{bfda_input_error}. Doubts about the fit give warnings of the class
\code{bfda_warning}, which printing the fit repeats.
}
\section{Options}{
Each is a flag of the command \command{bfda fit}, with underscores for hyphens. Few are ever needed.
\describe{
  \item{\code{level}, \code{bands}}{The bands' probability (0.95), and whether they are \code{"pointwise"} or
    \code{"simultaneous"}, which hold the whole function at once.}
  \item{\code{grid}, \code{domain}}{Where to report the curves, as a count or as times; and the first and last time to model.}
  \item{\code{subject}}{Whose each curve is: the name of a column, or a vector with an entry for each curve. A curve is then
    its subject's curve plus its own.}
  \item{\code{baseline}, \code{drop_unmatched}}{The levels from which factors' effects count, as in \code{c(dose = 0)}; and
    whether to leave out the curves that lack covariates.}
  \item{\code{family}, \code{link_scale}}{The distribution of the values: \code{"normal"}, \code{"lognormal"},
    \code{"binary"}, \code{"poisson"} or \code{"negative-binomial"}; or \code{gaussian()}, \code{binomial()} or
    \code{poisson()} with the default link. Curves are then probabilities, rates or levels, unless \code{link_scale} is
    \code{TRUE}. The covariance, its components and the effects are always on the link's scale.}
  \item{\code{period}}{The time after which every curve repeats.}
  \item{\code{noise}}{\code{"auto"}, \code{"constant"}, or any of \code{"robust"}, \code{"by-curve"}, \code{"by-time"} and
    \code{"by-level"}. \code{"correlated"} adds autoregressive errors to those, and by itself leaves the rest automatic.}
  \item{\code{seed}, \code{threads}, \code{device}, \code{precision}}{The random seed (1), and the hardware. By default all
    cores are used.}
  \item{\code{chains}, \code{draws}, \code{burnin}, \code{residual_thin}, \code{route}, \code{sampler}}{The chains.}
  \item{\code{checkpoint}, \code{checkpoint_every}, \code{resume}}{A folder in which to save the run, the seconds between
    saves, and whether to continue from there.}
  \item{\code{method}, \code{basis_size}, \code{working_grid}}{The smoother and its splines.}
  \item{\code{prior}, \code{kernel}, \code{rho}, \code{nu}, \code{delta}, \code{mean_prior_weight},
    \code{noise_prior_spread}, \code{scale_prior_spread}, \code{precision_prior}, \code{css_range}, \code{pilot},
    \code{pilot_mean}, \code{pilot_covariance}}{The prior, in place of the one that is chosen from the data.}
  \item{\code{columns}}{The curve, time and value columns of a long table. A fourth holds known standard deviations.}
  \item{\code{trials}, \code{exposure}}{The number of trials of which each value counts the successes, or the exposure of
    each count: the name of a column, one number, or numbers in the shape of the values. The formula
    \code{cbind(successes, failures) ~ time | curve} gives the trials too.}
  \item{\code{limits}}{As in \code{c(0.5, NA)}. Numbers at or beyond a limit are censored at it, and so are words such as
    \code{"BQL"} and \code{"High"}. Text such as \code{"<2"} needs no limit.}
  \item{\code{align}}{With \code{"start"}, each curve's time counts from its first point.}
  \item{\code{where}, \code{exclude}, \code{missing}}{The rows to keep, as in \code{list(EVID = 0)} or \code{"site!=b"};
    the curves to leave out; and further words or numbers that stand for a missing value.}
  \item{\code{split}}{\code{"day"}, \code{"week"}, \code{"year"} or a length. Each such period of a series becomes a curve,
    whose time counts from the period's start in the data's own time zone.}
  \item{\code{time_unit}, \code{unwrap}}{The unit to which times are converted, such as \code{"hour"}; and the period of
    values that are angles, such as 360. \code{predict} prepares new curves as the fitted ones were.}
  \item{\code{table}, \code{layout}, \code{curves}, \code{ignore}, \code{skip}, \code{decimal}, \code{date_order}, \code{sheet},
    \code{variable}}{How to read a table that is not recognised. The error or warning names the one that is needed.}
}
}
\value{
A fit, of the class \code{bfda}. Its entries \code{names} and \code{grid} hold the curves' names and the times at which
results are reported.
}
\references{
Jingjing Yang and Peng Ren, \emph{BFDA: A MATLAB Toolbox for Bayesian Functional Data Analysis}.
}
\seealso{
\code{\link{as.data.frame.bfda}}, \code{\link{predict.bfda}}, \code{\link{plot.bfda}}, \code{\link{bfda_fpca}},
\code{\link{bfda_regress}}, \code{\link{bfda_classify}}, \code{\link{write_bfda}}, \code{\link{bfda_fd}}, and
\code{vignette("bfda")}.
}
\examples{
fit <- bfda(log(weight) ~ Time | Chick, ChickWeight, covariates = ~ Diet)
summary(fit)
plot(fit)

years <- matrix(nottem, ncol = 12, byrow = TRUE, dimnames = list(1920:1939, NULL))
years["1925", 4:7] <- NA
plot(bfda(years, times = 1:12), curves = "1925")
}
