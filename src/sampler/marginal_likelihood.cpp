#include "sampler/marginal_likelihood.hpp"

#include <utility>

#include "common/parallel.hpp"
#include "core/processes.hpp"

namespace bfda {
namespace {

LikelihoodTerms terms_of(const double* sums, const LikelihoodLayout& at, const DataTotals& totals, double r) {
  LikelihoodTerms terms{0, r * totals.sum_of_squares - sums[LikelihoodLayout::kExplained], totals.observations};
  terms.value =
      (totals.observations * std::log(r / (2 * kPi)) - terms.distance - sums[LikelihoodLayout::kDeterminants]) / 2;
  if (at.derivatives == Derivatives::none) return terms;
  const auto triangle = static_cast<Index>(at.triangle());
  terms.shrinkage = unpack_symmetric(sums + LikelihoodLayout::kShrinkage, at.rank);
  terms.scatter = unpack_symmetric(sums + at.scatter(), at.rank);
  terms.deviation = Eigen::Map<const Vector>(sums + at.scatter() + triangle, at.rank);
  if (at.derivatives >= Derivatives::expected_information)
    terms.expected = Eigen::Map<const Matrix>(sums + at.expected(), triangle, triangle).selfadjointView<Eigen::Lower>();
  if (at.derivatives == Derivatives::observed_information)
    terms.observed = Eigen::Map<const Matrix>(sums + at.observed(), triangle + at.rank, triangle);
  return terms;
}

}  // namespace

std::vector<double> MarginalLikelihood::own_sums(const Backend& backend, std::span<const Population> populations,
                                                 const LikelihoodLayout& at, bool mixed) const {
  if (&backend != std::exchange(backend_, &backend)) {
    resident_.reset();
    if (processor_.on_gpu() || !source_.streams())
      resident_ = backend.likelihood(source_.on(backend, [&] { processor_.agree(); }));
  }
  std::vector<double> sums = resident_ ? resident_->sums(populations, at.derivatives, mixed) : std::vector<double>();
  sums.resize(populations.size() * at.size() + 1);
  const auto of_block = [&](std::size_t index, std::size_t /*end*/) {
    if (control_.stop.stop_requested()) return std::vector<double>();
    const CurveStatistics block = source_.block(index);
    std::vector<double> part = backend.likelihood(block)->sums(populations, at.derivatives, mixed);
    part.push_back(block.totals.sum_of_squares);
    return part;
  };
  parallel_stream(resident_ ? 0 : source_.blocks(), 1, of_block, [&](std::vector<double>& part, std::size_t /*end*/) {
    std::ranges::transform(std::exchange(part, {}), sums, sums.begin(), std::plus<>());
  });
  return sums;
}

std::vector<LikelihoodTerms> MarginalLikelihood::evaluate(std::span<const Population> populations,
                                                          Derivatives derivatives, bool mixed) const {
  const LikelihoodLayout at{static_cast<int>(std::ssize(populations[0].mean)), derivatives};
  const std::size_t size = populations.size() * at.size();
  std::vector<double> sums;
  processor_.together(
      [&](const Backend& backend) { sums = own_sums(backend, populations, at, mixed && !processor_.has_left_gpu()); });
  sums.push_back(control_.stop.stop_requested() ? 1 : 0);
  processes::sum(sums);
  if (sums.back() > 0) throw Interrupted("interrupted");

  DataTotals totals = source_.totals();
  if (!resident_) totals.sum_of_squares = sums[size];
  std::vector<LikelihoodTerms> terms;
  for (std::size_t j = 0; j < populations.size(); ++j)
    terms.push_back(terms_of(&sums[j * at.size()], at, totals, populations[j].noise_precision));
  return terms;
}

Vector MarginalLikelihood::values(std::span<const Population> populations, bool mixed) const {
  const std::vector<LikelihoodTerms> terms = evaluate(populations, Derivatives::none, mixed);
  return Vector::NullaryExpr(std::ssize(terms), [&](Index j) { return terms[j].value; });
}

}  // namespace bfda
