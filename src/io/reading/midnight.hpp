// Clock times without a date that run past midnight.
#pragma once

#include <array>
#include <unordered_map>

#include "io/reading/layout.hpp"

namespace bfda {

/// A clock that jumps back may have passed midnight, or the rows may be in no order. It is taken for midnight only if
/// every curve of the table's first rows runs one way round the clock, and the step across is like the others.
class Midnights {
 public:
  Midnights(const Table& table, const TableLayout& layout);

  [[nodiscard]] bool watches() const { return watches_; }
  /// Takes a curve's next times, in hours, and counts those of later days on from 24.
  void unwrap(const std::string& curve, std::span<double> times);
  /// Says what was done, or warns of times that look like a night but could not be put in order.
  void explain(DataNotes& notes) const;

 private:
  struct Course {
    double last;
    double offset;
  };

  void learn(const std::vector<std::vector<double>>& curves);

  bool watches_ = false, crossed_ = false, in_doubt_ = false;
  double direction_ = 0;     // 1 or -1 if the times are in order
  double longest_step_ = 0;  // across midnight
  double morning_ = 0;       // a curve that starts before it starts on the second day
  std::unordered_map<std::string, Course> courses_;
  std::array<bool, 24> hours_{};  // which have a point
};

}  // namespace bfda
