#pragma once

#include <bfda/analysis.hpp>

namespace bfda {

/// The text of `summary.json`. Throws Error if a number is not finite.
std::string summary_json(const Summary& summary, const DataNotes& notes);
std::string summary_json(const Regression& regression);
std::string summary_json(const Classification& classification);

/// Reads it back. Throws InputError if it is damaged.
std::pair<Summary, DataNotes> parse_summary_json(const std::string& text);

/// For a front end that keeps it apart from the fit.
std::string preparation_text(const Preparation& preparation);
Preparation parse_preparation(const std::string& text);

}  // namespace bfda
