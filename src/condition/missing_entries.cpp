#include "condition/missing_entries.hpp"

namespace bfda {
namespace {

Matrix lower_triangle_among(const dense::Panel& matrix, const std::vector<Index>& places) {
  const Index count = std::ssize(places);
  Matrix block = Matrix::Zero(count, count);
  for (Index j = 0; j < count; ++j) {
    for (Index i = j; i < count; ++i) block(i, j) = matrix(places[i], places[j]);
  }
  return block;
}

}  // namespace

MissingEntries::MissingEntries(const dense::Panel& precision, std::vector<Index> places)
    : precision_(precision),
      places_(std::move(places)),
      factor_(nearest_factor(lower_triangle_among(precision, places_))) {}

dense::Panel MissingEntries::expected(const Eigen::Ref<const Matrix>& scores) const {
  return factor_.backward(factor_.forward(dense::Panel(-scores(places_, Eigen::indexing::all).transpose())));
}

Matrix MissingEntries::solve(const Matrix& values) const {
  if (values.cols() > 1) {
    const Matrix scores = dense::product(precision_, values);
    return scores + dense::times_transposed(columns(precision_), expected(scores)).view();
  }
  // One column takes as long as W takes to read, so as little of that is read as can be.
  Vector scores = precision_.view().selfadjointView<Eigen::Lower>() * values.col(0);
  const dense::Panel filled = expected(scores);
  for (Index j = 0; j < filled.columns(); ++j) scores += filled(0, j) * precision_.view().col(places_[j]);
  return scores;
}

dense::Panel MissingEntries::columns(const dense::Panel& matrix) const {
  dense::Panel chosen(matrix.rows(), std::ssize(places_));
  for (Index j = 0; j < chosen.columns(); ++j) chosen.view().col(j) = matrix.view().col(places_[j]);
  return chosen;
}

std::optional<std::vector<Index>> places_among(std::span<const double> sites, std::span<const double> times) {
  const double rounding = 2e-9 * (sites.back() - sites.front());
  std::vector<Index> places;
  auto site = sites.begin();
  for (const double time : times) {
    while (site != sites.end() && *site < time - rounding) ++site;
    if (site == sites.end() || *site > time + rounding) return std::nullopt;
    places.push_back(site++ - sites.begin());
  }
  return places;
}

std::vector<Index> other_places(const std::vector<Index>& places, Index count) {
  std::vector<Index> others;
  auto next = places.begin();
  for (Index place = 0; place < count; ++place) {
    if (next != places.end() && *next == place)
      ++next;
    else
      others.push_back(place);
  }
  return others;
}

}  // namespace bfda
