\name{write_bfda}
\alias{write_bfda}
\alias{read_bfda}
\title{The Command Line's Folders}
\description{
Writes a fit, a regression or a classifier as the command line does, or opens what it or Python wrote.
}
\usage{
write_bfda(object, directory, write = c("csv", "report"))
read_bfda(directory, threads = 0)
}
\arguments{
  \item{object}{A fit, a regression or a classifier.}
  \item{directory}{The folder. Its files are written all or none.}
  \item{write}{For a fit, which files to write beside \file{fit.nc} and \file{summary.json}: any of \code{"csv"}, \code{"report"}, \code{"nc"} (the tables as arrays, in \file{results.nc}) and \code{"mat"}.}
  \item{threads}{Zero for all cores.}
}
\details{
A folder keeps the names of the terms, but no formula. So after \code{read_bfda}, a covariate such as \code{log(dose)} must
be given as a column of that name. \code{\link{saveRDS}} keeps the formulas too.
}
\value{
\code{read_bfda} gives the object, and \code{write_bfda} the folder's path, invisibly.
}
\examples{
years <- matrix(nottem, ncol = 12, byrow = TRUE, dimnames = list(1920:1939, NULL))
fit <- bfda(years)
folder <- tempfile()
write_bfda(fit, folder)
list.files(folder)
read_bfda(folder)
}
