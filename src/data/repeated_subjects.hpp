// Signs that several curves come from one subject, though the model takes all as independent.
#pragma once

#include <bfda/curves.hpp>

namespace bfda {

/// A warning if a part of the curves' names, a grouping in their notes, or one of `others` groups curves that are more
/// alike than the `design` explains. That has the variables whose effects the analysis models. All processes must call.
std::optional<std::string> repeated_subjects_warning(const Curves& curves, std::span<const Variables> design,
                                                     std::span<const Grouping> others = {});

bool is_repeated_subjects_warning(std::string_view warning);

/// An indicator for each class.
Variables as_variables(const Labels& labels);

}  // namespace bfda
