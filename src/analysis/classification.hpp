#pragma once

#include <bfda/analysis.hpp>

#include "analysis/features.hpp"

namespace bfda {

/// Throws InputError for labels or covariates that cannot be used.
Classification classify_curves(const SmoothedPredictor& predictor, const Labels& labels, const Variables& covariates,
                               const Grouping& subjects, const Control& control, Learned& learned);

/// For curves without labels. The covariates must be coded as in training.
Classification apply_classifier(const SmoothedPredictor& predictor, const Variables& covariates, const Learned& learned,
                                const Control& control);

}  // namespace bfda
