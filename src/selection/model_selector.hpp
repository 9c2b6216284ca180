#pragma once

#include "selection/averaging.hpp"

namespace bfda {

/// Among the models that the options allow.
Selection select_model(const DataSummary& data, const PriorSettings& options, const Control& control);

}  // namespace bfda
