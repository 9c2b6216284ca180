#include "cpu/groups.hpp"

#include "common/host_random.hpp"
#include "cpu/single_vector.hpp"

namespace bfda::cpu {
namespace {

using ConstMatrix = Eigen::Map<const Eigen::MatrixXd>;
using ConstVector = Eigen::Map<const Eigen::VectorXd>;

struct Workspace {
  Panel factor, solved, normals, transposed, scatter;
  Eigen::VectorXd pull;
};

Workspace& thread_workspace() {
  thread_local Workspace workspace;
  return workspace;
}

/// Leaves the factor of Q = P + r G in `factor`, if there is one.
bool factor_group(const CurveGroup& group, const Precision& precision, Workspace& work) {
  const int rank = precision.matrix.rows();
  if (work.factor.rows() != rank || work.factor.columns() != rank) work.factor.reset(rank, rank);
  add_lower_triangles(precision.matrix, precision.noise_precision, group.gram.data(), work.factor);
  if (factor_in_place(work.factor, Shape::triangular)) return true;
  work.factor.reset(rank, rank);
  return false;
}

/// Factors Q and leaves each member's y and z as rows of `solved` and `normals`.
bool condition(const CurveGroup& group, const Precision& precision, const Address& address, Workspace& work) {
  const int rank = precision.matrix.rows();
  const int members = group.members();
  const double r = precision.noise_precision;
  if (!factor_group(group, precision, work)) return false;
  work.solved.assign(r * ConstMatrix(group.projections.data(), members, rank));
  work.solved.view().noalias() += ConstVector(group.weights.data(), members) * precision.shift.transpose();
  solve_rows_forward(work.factor, work.solved);
  work.normals.reset(members, rank);
  fill_normals(address, group.ids.data(), work.normals);
  return true;
}

/// Turns the last K rows of a collapsed group's normals into Bartlett's factor.
void set_remainder(const CurveGroup& group, const Address& address, Panel& normals) {
  const int rank = normals.columns();
  for (int row = 0; group.remainder > 0 && row < rank; ++row) {
    const int member = group.members() - rank + row;
    const Random random(address.with(Purpose::remainder_diagonal), group.ids[member]);
    normals.view().row(member).tail(rank - row).setZero();
    normals(member, row) = random.bartlett_diagonal(group.remainder, rank, row);
  }
}

/// `draw_group` for one member, as every curve with times of its own is at a large K.
bool draw_alone(const CurveGroup& group, const Precision& precision, const Address& address, double* total) {
  const int rank = precision.matrix.rows();
  const double weight = group.weights[0];
  Workspace& work = thread_workspace();
  if (!factor_group(group, precision, work)) return false;
  work.solved.assign(precision.noise_precision * ConstVector(group.projections.data(), rank) +
                     weight * precision.shift);
  solve_forward(work.factor, work.solved);
  work.normals.reset(1, rank);
  fill_normals(address, group.ids.data(), work.normals);
  work.transposed.assign(work.normals.view().transpose());
  double* factor_sums = total + packed_size(rank);
  factor_sums[0] += 2 * group.curves * log_diagonal_product(work.factor);
  factor_sums[1] += work.solved.view().squaredNorm();
  factor_sums[2] += work.transposed.view().squaredNorm();
  work.normals.reset(rank, 1);
  add_lower_product(work.factor, work.transposed, work.normals);
  Eigen::Map<Eigen::VectorXd>(factor_sums + kFactorSums, rank) += weight * work.normals.view();
  work.solved.view() += work.transposed.view();
  solve_backward(work.factor, work.solved);
  add_packed_scatter(work.solved, weight, total);
  return true;
}

}  // namespace

void Precision::set(const Panel& root, const Eigen::VectorXd& whitened_mean, double r) {
  const int rank = root.rows();
  Panel& upper = thread_workspace().transposed;
  upper.assign(root.view().transpose());
  matrix.reset(rank, rank);
  add_gram(upper, matrix, Shape::triangular);
  shift.noalias() = upper.view() * whitened_mean;
  noise_precision = r;
  packed.resize(packed_size(rank));
  for (int i = 0; i < rank; ++i) {
    for (int j = 0; j <= i; ++j) packed[packed_index(i, j)] = matrix(i, j);
    packed[packed_index(rank, i)] = shift[i];
  }
}

void draw_group(const CurveGroup& group, const Precision& precision, const Address& address, double* total) {
  const int rank = precision.matrix.rows();
  double* factor_sums = total + packed_size(rank);
  if (group.members() == 1 && group.remainder == 0) {
    if (!draw_alone(group, precision, address, total)) factor_sums[1] = NAN;
    return;
  }
  Workspace& work = thread_workspace();
  if (!condition(group, precision, address, work)) {
    factor_sums[1] = NAN;
    return;
  }
  set_remainder(group, address, work.normals);
  factor_sums[0] += 2 * group.curves * log_diagonal_product(work.factor);
  factor_sums[1] += work.solved.view().squaredNorm();
  factor_sums[2] += work.normals.view().squaredNorm();
  work.pull.noalias() = work.normals.view().transpose() * ConstVector(group.weights.data(), group.members());
  Eigen::Map<Eigen::VectorXd> pulls(factor_sums + kFactorSums, rank);
  for (int j = 0; j < rank; ++j) pulls.tail(rank - j) += work.pull[j] * work.factor.view().col(j).tail(rank - j);
  work.solved.view() += work.normals.view();
  solve_rows_backward(work.factor, work.solved);

  work.transposed.reset(rank + 1, group.members());
  work.transposed.view().topRows(rank) = work.solved.view().transpose();
  work.transposed.view().row(rank) = ConstVector(group.weights.data(), group.members());
  if (work.scatter.rows() != rank + 1) work.scatter.reset(rank + 1, rank + 1);
  std::fill_n(work.scatter.data(), work.scatter.stride() * (rank + 1), 0.0);
  add_gram(work.transposed, work.scatter);
  for (int i = 0; i <= rank; ++i) {
    for (int j = 0; j < std::min(i + 1, rank); ++j) total[packed_index(i, j)] += work.scatter(i, j);
  }
}

void draw_members(const CurveGroup& group, const Precision& precision, const Address& address, int first, Panel& draws,
                  Panel& pulls) {
  Workspace& work = thread_workspace();
  auto rows = draws.view().middleRows(first, group.members());
  if (!condition(group, precision, address, work)) {
    rows.fill(NAN);
    return;
  }
  set_remainder(group, address, work.normals);
  multiply_transposed(work.factor, work.normals, work.transposed);
  pulls.view().middleRows(first, group.members()) = work.transposed.view().transpose();
  work.solved.view() += work.normals.view();
  solve_rows_backward(work.factor, work.solved);
  rows = work.solved.view();
}

void group_moments(const CurveGroup& group, const std::vector<Precision>& precisions, std::uint64_t seed,
                   std::size_t factor, std::size_t first, CurveMoments& moments) {
  const Eigen::Index rank = precisions.front().matrix.rows();
  const auto populations = static_cast<Eigen::Index>(precisions.size());
  Workspace& work = thread_workspace();
  Panel covariance(rank, rank);
  for (Eigen::Index j = 0; j < populations; ++j) {
    if (!condition(group, precisions[j], residual_address(seed, j), work)) throw FactorisationError();
    solve_rows_backward(work.factor, work.solved);
    solve_rows_backward(work.factor, work.normals);
    const auto slice = [&](std::vector<double>& all) {
      return Eigen::Map<Eigen::MatrixXd, 0, Eigen::OuterStride<>>(&all[(first * populations + j) * rank], rank,
                                                                  group.members(), {rank * populations});
    };
    slice(moments.means) = work.solved.view().transpose();
    slice(moments.draws) = (work.solved.view() + work.normals.view()).transpose();
    add_inverse(work.factor, work.transposed, covariance);
  }
  covariance.view() /= static_cast<double>(populations);
  Eigen::Map<Eigen::MatrixXd>(&moments.covariances[factor * rank * rank], rank, rank) =
      covariance.view().selfadjointView<Eigen::Lower>();
}

}  // namespace bfda::cpu
