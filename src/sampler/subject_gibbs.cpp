#include "sampler/subject_gibbs.hpp"

#include "common/host_random.hpp"
#include "common/parallel.hpp"
#include "condition/statistics.hpp"
#include "core/processes.hpp"

namespace bfda {
namespace {

/// The two levels draw from one Purpose each, so the second has an address of its own.
Address second_level(Address address) {
  address.sweep |= 1U << 30U;
  return address;
}

Vector draw_given_score(const Matrix& precision, const Vector& score, const Vector& normals) {
  const dense::Cholesky factor = nearest_factor(precision);
  dense::Panel solved = factor.forward(dense::Panel(score.transpose()));
  solved.view() += normals.transpose();
  return factor.backward(std::move(solved)).view().transpose();
}

}  // namespace

SubjectParameters SubjectState::parameters() const {
  const Index rank = within_root.rows();
  const Matrix within = dense::gram(within_root.triangularView<Eigen::Lower>().solve(Matrix::Identity(rank, rank)));
  return {to_list(within), to_list(dense::gram(within_root.transpose())),
          to_list(dense::gram(dense::product(within, between_root.transpose()))), to_list(coefficients),
          noise_precision};
}

SubjectGibbs::SubjectGibbs(const SubjectData& data, const SubjectLevels& levels, const Hyperparameters& hyper)
    : data_(data),
      levels_(levels),
      hyper_(hyper),
      at_(data.statistics),
      subject_design_(decompose_symmetric(data.subject_scatter)),
      curve_design_(decompose_symmetric(data.curve_scatter)) {}

void SubjectGibbs::sweep(SubjectPass& pass, std::span<SubjectState> chains, std::uint64_t seed, std::uint32_t index,
                         const std::function<void()>& agree) const {
  std::vector<SubjectParameters> parameters(chains.size());
  parallel_for(chains.size(), [&](std::size_t c) { parameters[c] = chains[c].parameters(); });
  std::vector<double> sums = pass.draw(parameters, seed, index);
  agree();
  processes::sum(sums);
  if (!as_vector(sums).allFinite()) throw FactorisationError();
  parallel_for(chains.size(), [&](std::size_t c) {
    draw_parameters(&sums[c * at_.size()], {seed, static_cast<std::uint32_t>(c), index, Purpose::curve}, chains[c]);
  });
}

/// The mean is drawn three times: with the subjects' and the curves' terms fixed, and then against each of them. One
/// of those mixes well in any direction, whichever of the noise and the two levels is the largest there.
void SubjectGibbs::draw_parameters(const double* sums, const Address& address, SubjectState& state) const {
  const Index rank = at_.rank;
  const Eigen::Map<const Vector> residual(sums + at_.residual(), rank);
  const double r = state.noise_precision;
  const Vector shift = draw_given_score(r * data_.gram_sum + hyper_.mean_weight * Matrix::Identity(rank, rank),
                                        r * residual - hyper_.mean_weight * state.coefficients.col(0),
                                        dense::normals(address.with(Purpose::shift), 1, rank).transpose());
  state.coefficients.col(0) += shift;
  const double error =
      data_.totals.sum_of_squares - sums[at_.explained()] + shift.dot(data_.gram_sum * shift - 2 * residual);
  state.noise_precision =
      draw_noise_precision<HostPhilox>(address, hyper_, data_.totals.observations, std::max(0.0, error));
  draw_level(levels_.between, sums + SubjectSumsLayout::between(), data_.subjects, subject_design_, address,
             state.between_root, state.coefficients);
  draw_level(levels_.within, sums + at_.within(), data_.totals.curves, curve_design_, second_level(address),
             state.within_root, state.coefficients);
}

/// With each e + Theta x fixed, the change in Theta has the precision X' X (x) Sigma^-1 + c I. That falls into blocks
/// along the eigenvectors of X' X.
void SubjectGibbs::draw_level(const Level& level, const double* sums, double units, const Spectrum& design,
                              const Address& address, Matrix& root, Matrix& coefficients) const {
  const int rank = at_.rank;
  Matrix bartlett = dense::normals(address.with(Purpose::bartlett), rank, rank).triangularView<Eigen::StrictlyLower>();
  for (int k = 0; k < rank; ++k) {
    bartlett(k, k) =
        Random(address.with(Purpose::bartlett_diagonal), k).bartlett_diagonal(level.weight + rank + 1 + units, rank, k);
  }
  const dense::Cholesky scale = nearest_factor(level.weight * level.kernel + unpack_symmetric(sums, rank));
  root = scale.backward(dense::Panel(bartlett)).view().triangularView<Eigen::Lower>();

  const Index terms = design.values.size();
  const Matrix precision = dense::gram(root.transpose());
  const Matrix scores = (precision * Eigen::Map<const Matrix>(sums + at_.triangle(), rank, terms) -
                         hyper_.mean_weight * coefficients.leftCols(terms)) *
                        design.vectors;
  Matrix changes = dense::normals(address.with(Purpose::mean), terms, rank).transpose();
  for (Index j = 0; j < terms; ++j) {
    changes.col(j) = draw_given_score(
        std::max(0.0, design.values[j]) * precision + hyper_.mean_weight * Matrix::Identity(rank, rank), scores.col(j),
        changes.col(j));
  }
  coefficients.leftCols(terms) += changes * design.vectors.transpose();
}

}  // namespace bfda
