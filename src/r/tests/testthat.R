library(testthat)
library(bfda)

test_check("bfda")
