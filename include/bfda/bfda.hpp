// Bayesian functional data analysis: the whole public interface.
#pragma once

#include <bfda/analysis.hpp>
#include <bfda/errors.hpp>
#include <bfda/fit.hpp>
#include <bfda/info.hpp>
#include <bfda/read.hpp>
#include <bfda/simulate.hpp>
