#pragma once

#include <bfda/analysis.hpp>

#include "analysis/features.hpp"

namespace bfda {

/// Throws InputError for labels that cannot be used.
Classification classify_curves(const SmoothedPredictor& predictor, const Labels& labels, const Grouping& subjects,
                               const Control& control, Learned& learned);

/// For curves without labels.
Classification apply_classifier(const SmoothedPredictor& predictor, const Learned& learned, const Control& control);

}  // namespace bfda
