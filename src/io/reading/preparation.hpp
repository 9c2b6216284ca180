// What is done to whole curves once they are read.
#pragma once

#include <bfda/read.hpp>
#include <set>

namespace bfda {

/// Throws InputError for options that are senseless whatever the data.
void validate(const ReadOptions& options);

/// Whether dates are to be read on their own time zone's clock, and not converted to UTC.
bool keeps_local_time(const ReadOptions& options);

/// Whether a curve's preparation depends on the other curves, or changes its name.
bool needs_all_curves(const ReadOptions& options);

/// Prepares curves, which may come in batches. What the first batch settles holds for the others.
class Preparer {
 public:
  explicit Preparer(const ReadOptions& options);

  /// The result may be empty.
  [[nodiscard]] Curves apply(Curves curves);
  /// Throws InputError if --exclude named a curve that no batch had.
  void finish() const;

 private:
  [[nodiscard]] Curves without_codes(Curves curves) const;
  [[nodiscard]] Curves without_excluded(Curves curves);
  [[nodiscard]] Curves in_time_unit(Curves curves);

  ReadOptions options_;
  Preparation plan_;
  bool unwrap_is_settled_ = false;
  std::set<std::string> excluded_, unmatched_;
};

}  // namespace bfda
