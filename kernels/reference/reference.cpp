#include "reference/reference.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Core>
#include <utility>

#include "common/host_random.hpp"
#include "common/interweaving.hpp"
#include "reference/subjects.hpp"

namespace bfda {
namespace {

using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;

std::vector<double> flatten(const Matrix& matrix) {
  return {matrix.data(), matrix.data() + matrix.size()};
}

Matrix shaped(const std::vector<double>& values, Eigen::Index columns) {
  return Eigen::Map<const Matrix>(values.data(), static_cast<Eigen::Index>(values.size()) / columns, columns);
}

Eigen::LLT<Matrix> cholesky(const Matrix& matrix) {
  Eigen::LLT<Matrix> factor(matrix);
  if (factor.info() != Eigen::Success) throw FactorisationError();
  return factor;
}

Vector normals(const Address& address, std::uint32_t item, int count) {
  Vector z(round_up(count, 4));
  for (int k = 0; k < count; k += 4) {
    const Words bits = Random(address, item).words(k / 4);
    normal_pair(bits.x, bits.y, z[k], z[k + 1]);
    normal_pair(bits.z, bits.w, z[k + 2], z[k + 3]);
  }
  return z.head(count);
}

/// Turns normals into row `row` of Bartlett's factor.
Vector bartlett_row(Vector z, const Random& random, double degrees, int row) {
  z.tail(z.size() - row).setZero();
  z[row] = random.bartlett_diagonal(degrees, static_cast<int>(z.size()), row);
  return z;
}

struct State {
  Matrix root;
  Vector whitened_mean;
  double r = 1;
  double s = 1;

  State() = default;
  explicit State(const Population& population)
      : root(shaped(population.root, static_cast<Eigen::Index>(population.mean.size()))),
        whitened_mean(shaped(population.mean, 1)),
        r(population.noise_precision),
        s(population.scale) {}

  [[nodiscard]] Population population() const { return {flatten(root), flatten(whitened_mean), r, s}; }
  [[nodiscard]] Matrix precision() const { return root.transpose() * root; }
  [[nodiscard]] Vector mean() const { return root.triangularView<Eigen::Lower>().solve(whitened_mean); }
};

struct Curve {
  std::size_t factor;  // index of its G
  Vector h;
  std::uint32_t id;
  double weight = 1;
  double determinants = 1;  // how many curves' determinants it accounts for
  double remainder = 0;     // if positive, its normals are row `row` of Bartlett's factor
  int row = 0;

  [[nodiscard]] Vector normals_at(const Address& address) const {
    const Vector z = normals(address, id, static_cast<int>(h.size()));
    return remainder > 0 ? bartlett_row(z, Random(address.with(Purpose::remainder_diagonal), id), remainder, row) : z;
  }
};

struct CurveList {
  std::vector<Matrix> grams;
  std::vector<Curve> curves;

  explicit CurveList(const CurveStatistics& data) {
    const int rank = data.rank;
    for (std::size_t curve = 0; curve < data.lone.count; ++curve) {
      const auto entry = [&](Eigen::Index i, Eigen::Index j) {
        const int index = packed_index(static_cast<int>(std::max(i, j)), static_cast<int>(std::min(i, j)));
        return data.lone.values[data.lone.offset(curve) + index * LoneCurves<double>::kTile];
      };
      const Matrix bordered = Matrix::NullaryExpr(rank, rank + 1, entry);
      curves.push_back({grams.size(), bordered.col(rank), data.lone.ids[curve]});
      grams.emplace_back(bordered.leftCols(rank));
    }
    for (const CurveGroup& group : data.groups) {
      const Matrix projections = shaped(group.projections, rank);
      for (int member = 0; member < group.members(); ++member) {
        const int row = member - (group.members() - rank);
        curves.push_back({grams.size(), projections.row(member), group.ids[member], group.weights[member],
                          group.curves / group.members(), row >= 0 ? group.remainder : 0, row});
      }
      grams.push_back(shaped(group.gram, rank));
    }
  }
};

/// Of the logarithm of a Gamma variable.
double log_gamma_kernel(double value, double shape, double rate) {
  return shape * std::log(value) - rate * value;
}

/// Each prior's own share of `log_prior`. They define what the other engines' ratios must be.
double log_density(const InverseWishartPrior& covariance_prior, const State& state) {
  const int rank = static_cast<int>(state.root.rows());
  double density =
      rank * covariance_prior.degrees(rank) / 2 * std::log(state.s) - state.s * state.root.squaredNorm() / 2;
  for (int k = 0; k < rank; ++k) density += (covariance_prior.delta + 2 * k) * std::log(state.root(k, k));
  return density + log_gamma_kernel(state.s, covariance_prior.scale_shape, covariance_prior.scale_rate);
}

double log_density(const ScaledKernelPrior& covariance_prior, const State& state) {
  return log_gamma_kernel(1 / state.s, covariance_prior.scale_shape, covariance_prior.scale_rate);
}

double log_density(const DiagonalPrior& covariance_prior, const State& state) {
  return state.precision()
      .diagonal()
      .unaryExpr(
          [&](double x) { return log_gamma_kernel(x, covariance_prior.scale_shape, covariance_prior.scale_rate); })
      .sum();
}

struct Sums : CurveSums {
  Vector residual;  // of h - G zeta
};

class ReferenceEngine final : public Engine {
 public:
  ReferenceEngine(const CurveStatistics& curves, EngineSettings settings)
      : rank_(curves.rank),
        totals_(curves.totals),
        gram_sum_(shaped(curves.gram_sum, rank_)),
        data_(curves),
        settings_(std::move(settings)),
        states_(settings_.chains),
        sums_(settings_.chains),
        records_(settings_.chains) {}

  [[nodiscard]] bool steps_chains_apart() const override { return !settings_.combine; }
  void set_state(int chain, const Population& population) override { states_[chain] = State(population); }
  Population state(int chain) override { return states_[chain].population(); }
  CurveSums sums(int chain) override { return sums_[chain]; }

  void set_moves(const std::vector<Move>& moves) override {
    moves_ = moves;
    for (ChainRecord& record : records_) record.accepted.assign(moves.size(), 0);
  }

  void draw_curves(ChainRange chains, std::uint32_t sweep) override {
    for (int chain = chains.first; chain < chains.first + chains.count; ++chain) {
      sums_[chain] = draw_and_sum(states_[chain], address(chain, sweep));
    }
  }

  void try_move(ChainRange chains, std::uint32_t sweep, int index) override {
    const Move& move = moves_[index];
    for (int chain = chains.first; chain < chains.first + chains.count; ++chain) {
      const double x = draw_move_step<HostPhilox>(address(chain, sweep), index);
      State proposal = states_[chain];
      proposal.root = (x * shaped(move.root, 1)).array().exp().matrix().asDiagonal() * proposal.root;
      proposal.whitened_mean.array() *= (x * shaped(move.mean, 1)).array().exp();
      proposal.r *= std::exp(x * move.noise);
      proposal.s *= std::exp(x * move.scale);
      const Sums sums = draw_and_sum(proposal, address(chain, sweep));
      const double log_ratio = sums.log_likelihood + log_prior(proposal) - sums_[chain].log_likelihood -
                               log_prior(states_[chain]) + x * shaped(move.mean, 1).sum();
      if (accepts_move<HostPhilox>(address(chain, sweep), index, log_ratio)) {
        states_[chain] = proposal;
        sums_[chain] = sums;
        ++records_[chain].accepted[index];
      }
    }
  }

  void draw_population(ChainRange chains, std::uint32_t sweep) override {
    for (int chain = chains.first; chain < chains.first + chains.count; ++chain) {
      const Address at = address(chain, sweep);
      State& state = states_[chain];
      shift_curves(at, state, sums_[chain]);
      const Vector sum = shaped(sums_[chain].sum, 1);
      const double weight = totals_.curves + settings_.prior.mean_weight;
      state.r = draw_noise_precision<HostPhilox>(at, settings_.prior, totals_.observations, sums_[chain].squared_error);
      draw_covariance(at, shaped(sums_[chain].scatter, rank_) - sum * sum.transpose() / weight, state);
      state.whitened_mean = state.root * sum / weight + normals(at.with(Purpose::mean), 0, rank_) / std::sqrt(weight);
    }
  }

  void interweave(ChainRange chains, std::uint32_t sweep) override {
    for (int chain = chains.first; chain < chains.first + chains.count; ++chain) {
      const Address at = address(chain, interweaving_sweep(sweep));
      State& state = states_[chain];
      const Matrix precision = state.precision();
      const Vector mean = state.mean();
      Matrix draws(rank_, std::ssize(data_.curves));
      for (Eigen::Index i = 0; i < draws.cols(); ++i) {
        const Curve& curve = data_.curves[i];
        const Eigen::LLT<Matrix> factor = cholesky(precision + state.r * data_.grams[curve.factor]);
        draws.col(i) = factor.solve(state.r * curve.h + curve.weight * precision * mean) +
                       factor.matrixU().solve(curve.normals_at(at));
      }
      for (int k = 0; k < rank_; ++k) redraw_row(at, k, draws, state);
    }
  }

  void record(ChainRange chains, bool keep) override {
    const Matrix probes = shaped(settings_.probes, rank_);
    for (int chain = chains.first; chain < chains.first + chains.count; ++chain) {
      const State& state = states_[chain];
      const Matrix spread = state.root.transpose().triangularView<Eigen::Upper>().solve(probes.transpose());
      const MonitorLayout at{static_cast<int>(probes.rows())};
      Vector row(at.size());
      row[at(Monitored::noise_variance)] = 1 / state.r;
      row[at(Monitored::scale)] = state.s;
      row.segment(at(Monitored::mean), at.probes) = probes * state.mean();
      row.segment(at(Monitored::variance), at.probes) = spread.colwise().squaredNorm();
      records_[chain].monitors.insert(records_[chain].monitors.end(), row.begin(), row.end());
      if (keep) records_[chain].kept.push_back(state.population());
    }
  }

  std::vector<ChainRecord> collect() override {
    return std::exchange(records_, {records_.size(), ChainRecord{{}, {}, std::vector<double>(moves_.size())}});
  }

 private:
  [[nodiscard]] Address address(int chain, std::uint32_t sweep) const {
    return {settings_.seed, static_cast<std::uint32_t>(chain), sweep, Purpose::curve};
  }

  [[nodiscard]] Sums draw_and_sum(const State& state, const Address& at) const {
    const Matrix precision = state.precision();
    const Vector shift = precision * state.mean();
    Matrix sums = Matrix::Zero(rank_, rank_ + 4);  // the scatter, the sum, two scalars in the first row, the residual
    double& error = sums(0, rank_ + 1);
    double& evidence = sums(0, rank_ + 2);
    for (const Curve& curve : data_.curves) {
      const Matrix& gram = data_.grams[curve.factor];
      const Eigen::LLT<Matrix> factor = cholesky(precision + state.r * gram);
      const Vector y = factor.matrixL().solve(state.r * curve.h + curve.weight * shift);
      const Vector draw = factor.matrixU().solve(y + curve.normals_at(at));
      sums.leftCols(rank_).noalias() += draw * draw.transpose();
      sums.col(rank_) += curve.weight * draw;
      const Vector residual = curve.h - gram * draw;
      sums.col(rank_ + 3) += curve.weight * residual;
      error -= draw.dot(residual + curve.h);
      evidence += y.squaredNorm() / 2 - curve.determinants * factor.matrixLLT().diagonal().array().log().sum();
    }
    if (settings_.combine) settings_.combine({sums.data(), static_cast<std::size_t>(sums.size())});
    evidence += totals_.curves * (state.root.diagonal().array().log().sum() - state.whitened_mean.squaredNorm() / 2) +
                (totals_.observations * std::log(state.r / (2 * kPi)) - state.r * totals_.sum_of_squares) / 2;
    return {{flatten(sums.col(rank_)), flatten(sums.leftCols(rank_)), std::max(0.0, totals_.sum_of_squares + error),
             evidence},
            sums.col(rank_ + 3)};
  }

  /// Adds a draw from its conditional to mu and to every curve.
  void shift_curves(const Address& at, const State& state, Sums& sums) const {
    const Matrix prior = settings_.prior.mean_weight * state.precision();
    const Eigen::LLT<Matrix> factor = cholesky(state.r * gram_sum_ + prior);
    const Vector shift = factor.solve(state.r * sums.residual - prior * state.mean()) +
                         factor.matrixU().solve(normals(at.with(Purpose::shift), 0, rank_));
    const Vector sum = shaped(sums.sum, 1);
    sums.squared_error = std::max(0.0, sums.squared_error + shift.dot(gram_sum_ * shift - 2 * sums.residual));
    sums.scatter = flatten(shaped(sums.scatter, rank_) + sum * shift.transpose() +
                           shift * (sum + totals_.curves * shift).transpose());
    sums.sum = flatten(sum + totals_.curves * shift);
  }

  /// For a move of each curve by its row of `regressors` times some coefficients, along `direction`: the curvature of
  /// the log-likelihood in those, and last its gradient.
  [[nodiscard]] Matrix expand_likelihood(const Matrix& draws, const Vector& direction, const Matrix& regressors,
                                         double r) const {
    Matrix sums = Matrix::Zero(regressors.cols(), regressors.cols() + 1);
    for (Eigen::Index i = 0; i < draws.cols(); ++i) {
      const Curve& curve = data_.curves[i];
      const Vector pushed = data_.grams[curve.factor] * direction, x = regressors.row(i);
      sums.leftCols(x.size()) += r * direction.dot(pushed) * x * x.transpose();
      sums.col(x.size()) += r * (direction.dot(curve.h) - pushed.dot(draws.col(i))) * x;
    }
    if (settings_.combine) settings_.combine({sums.data(), static_cast<std::size_t>(sums.size())});
    return sums;
  }

  /// With eta fixed, a curve is linear in w_k and in the entries of row k of U before the diagonal. Under the prior
  /// those are independent normals, with the precisions c and s.
  void redraw_row(const Address& at, int k, Matrix& draws, State& state) const {
    const Vector direction = state.root.triangularView<Eigen::Lower>().solve(Vector::Unit(rank_, k));
    Matrix regressors(draws.cols(), k + 1);
    for (Eigen::Index i = 0; i < draws.cols(); ++i) regressors(i, 0) = data_.curves[i].weight;
    regressors.rightCols(k) = -draws.topRows(k).transpose();
    Vector old(k + 1), prior = Vector::Constant(k + 1, state.s);
    old << state.whitened_mean[k], state.root.row(k).head(k).transpose();
    prior[0] = settings_.prior.mean_weight;

    const Matrix sums = expand_likelihood(draws, direction, regressors, state.r);
    const Eigen::LLT<Matrix> factor = cholesky(sums.leftCols(k + 1) + Matrix(prior.asDiagonal()));
    const Vector change = factor.solve(sums.col(k + 1) - prior.cwiseProduct(old)) +
                          factor.matrixU().solve(normals(at.with(Purpose::row), k, k + 1));
    state.whitened_mean[k] += change[0];
    state.root.row(k).head(k) += change.tail(k);
    draws += direction * (regressors * change).transpose();

    double& diagonal = state.root(k, k);
    const Vector z = diagonal * draws.row(k);
    const Matrix scalars = expand_likelihood(draws, direction, z, state.r);
    const double x =
        DiagonalConditional{scalars(0), scalars(1), state.s * diagonal * diagonal, settings_.prior.delta + k}
            .draw<HostPhilox>(at, k);
    diagonal *= std::exp(-x);
    draws += std::expm1(x) * direction * z.transpose();
  }

  /// Draws Sigma with mu integrated out, then s.
  void draw_covariance(const Address& at, const Matrix& scatter, State& state) const {
    const Hyperparameters& prior = settings_.prior;
    const Matrix identity = Matrix::Identity(rank_, rank_);
    if (is_correlated(prior)) {
      Matrix bartlett(rank_, rank_);
      for (int k = 0; k < rank_; ++k) {
        bartlett.row(k) =
            bartlett_row(normals(at.with(Purpose::bartlett), k, rank_), Random(at.with(Purpose::bartlett_diagonal), k),
                         prior.degrees(rank_) + totals_.curves, k);
      }
      state.root = bartlett * cholesky(state.s * identity + scatter).matrixL().solve(identity);
    }
    state.s = finish_covariance<HostPhilox>(prior, HostCovariance<Matrix&, const Matrix&>{state.root, scatter}, at,
                                            totals_.curves, rank_);
  }

  /// The log prior density, up to a constant, of w and of the logs of r, s and the lengths of U's rows.
  [[nodiscard]] double log_prior(const State& state) const {
    const Hyperparameters& prior = settings_.prior;
    return log_gamma_kernel(state.r, prior.noise_shape, prior.noise_rate) -
           prior.mean_weight * state.whitened_mean.squaredNorm() / 2 +
           with_covariance_prior(prior,
                                 [&](const auto& covariance_prior) { return log_density(covariance_prior, state); });
  }

  int rank_;
  DataTotals totals_;
  Matrix gram_sum_;
  CurveList data_;
  EngineSettings settings_;
  std::vector<Move> moves_;
  std::vector<State> states_;
  std::vector<Sums> sums_;
  std::vector<ChainRecord> records_;
};

class ReferenceSmoother final : public Smoother {
 public:
  ReferenceSmoother(const std::vector<Population>& populations, std::uint64_t seed)
      : states_(populations.begin(), populations.end()), seed_(seed) {}

  [[nodiscard]] CurveMoments moments(const CurveStatistics& curves) const override {
    const int rank = curves.rank;
    const CurveList data(curves);
    CurveMoments result(curves, states_.size());
    for (std::size_t j = 0; j < states_.size(); ++j) {
      const State& state = states_[j];
      const Matrix precision = state.precision();
      const Vector shift = precision * state.mean();
      std::vector<Eigen::LLT<Matrix>> factors;
      for (const Matrix& gram : data.grams) {
        Eigen::Map<Matrix> covariance(&result.covariances[factors.size() * rank * rank], rank, rank);
        factors.push_back(cholesky(precision + state.r * gram));
        covariance += factors.back().solve(Matrix::Identity(rank, rank)) / static_cast<double>(states_.size());
      }
      for (std::size_t i = 0; i < data.curves.size(); ++i) {
        const Curve& curve = data.curves[i];
        const Vector mean = factors[curve.factor].solve(state.r * curve.h + shift);
        const Vector z = normals(residual_address(seed_, j), curve.id, rank);
        const std::size_t at = (i * states_.size() + j) * rank;
        Eigen::Map<Vector>(&result.means[at], rank) = mean;
        Eigen::Map<Vector>(&result.draws[at], rank) = mean + factors[curve.factor].matrixU().solve(z);
      }
    }
    return result;
  }

 private:
  std::vector<State> states_;
  std::uint64_t seed_;
};

/// A matrix's lower triangle, followed by a vector.
Vector packed(const Matrix& matrix, const Vector& last_row = {}) {
  const int rank = static_cast<int>(matrix.rows());
  Vector entries(packed_index(rank, 0) + last_row.size());
  for (int i = 0; i < rank; ++i) entries.segment(packed_index(i, 0), i + 1) = matrix.row(i).head(i + 1);
  entries.tail(last_row.size()) = last_row;
  return entries;
}

class ReferenceLikelihood final : public Likelihood {
 public:
  explicit ReferenceLikelihood(const CurveStatistics& curves) : rank_(curves.rank), data_(curves) {}

  [[nodiscard]] std::vector<double> sums(std::span<const Population> populations, Derivatives derivatives,
                                         bool /*mixed*/) const override {
    const LikelihoodLayout at{rank_, derivatives};
    std::vector<double> all(populations.size() * at.size());
    for (std::size_t j = 0; j < populations.size(); ++j) add(State(populations[j]), at, &all[j * at.size()]);
    return all;
  }

 private:
  void add(const State& state, const LikelihoodLayout& at, double* sums) const {
    const auto add_to = [&](std::size_t place, const Matrix& terms) {
      Eigen::Map<Matrix>(sums + place, terms.rows(), terms.cols()) += terms;
    };
    const Matrix identity = Matrix::Identity(rank_, rank_);
    const Matrix precision = state.precision();
    const Matrix covariance = precision.llt().solve(identity);
    const Vector mean = state.mean();
    for (const Curve& curve : data_.curves) {
      const Eigen::LLT<Matrix> factor(precision + state.r * data_.grams[curve.factor]);
      if (factor.info() != Eigen::Success) sums[LikelihoodLayout::kDeterminants] = NAN;
      const Vector b = state.r * curve.h + curve.weight * precision * mean;
      const double count = curve.determinants;
      sums[LikelihoodLayout::kDeterminants] +=
          2 * count * (factor.matrixLLT().diagonal().array() / state.root.diagonal().array()).log().sum();
      sums[LikelihoodLayout::kExplained] += b.dot(factor.solve(b)) - count * mean.dot(precision * mean);
      if (at.derivatives == Derivatives::none) continue;
      const Vector d = factor.solve(b) - curve.weight * mean;
      const Vector shrinkage = packed(covariance - factor.solve(identity));
      const Vector scatter = packed(d * d.transpose(), curve.weight * d);
      add_to(LikelihoodLayout::kShrinkage, count * shrinkage);
      add_to(at.scatter(), scatter);
      if (at.derivatives >= Derivatives::expected_information)
        add_to(at.expected(), Matrix(count * shrinkage * shrinkage.transpose()).triangularView<Eigen::Lower>());
      if (at.derivatives == Derivatives::observed_information) add_to(at.observed(), scatter * shrinkage.transpose());
    }
  }

  int rank_;
  CurveList data_;
};

class ReferenceBackend final : public Backend {
 public:
  [[nodiscard]] std::unique_ptr<Engine> engine(const CurveStatistics& curves,
                                               const EngineSettings& settings) const override {
    return std::make_unique<ReferenceEngine>(curves, settings);
  }
  [[nodiscard]] std::unique_ptr<Smoother> smoother(const std::vector<Population>& populations,
                                                   std::uint64_t seed) const override {
    return std::make_unique<ReferenceSmoother>(populations, seed);
  }
  [[nodiscard]] std::unique_ptr<Likelihood> likelihood(const CurveStatistics& curves) const override {
    return std::make_unique<ReferenceLikelihood>(curves);
  }
  [[nodiscard]] std::unique_ptr<SubjectPass> subject_pass(const SubjectStatistics& data) const override {
    return reference::make_subject_pass(data);
  }
};

}  // namespace

std::shared_ptr<const Backend> reference_backend() {
  return std::make_shared<ReferenceBackend>();
}

}  // namespace bfda
