#pragma once

#include "prior/process_fit.hpp"

namespace bfda {

/// How many curves a kernel is worth: the weight against the data's own covariance that predicts held-out curves best.
/// `root` is F with F F' the kernel's covariance of the spline coefficients.
double choose_kernel_weight(const Survey& survey, const ProcessFit& process, const Matrix& root, double noise_variance,
                            const Control& control);

}  // namespace bfda
